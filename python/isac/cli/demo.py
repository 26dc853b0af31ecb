"""gr_isac demo."""

import os
from pathlib import Path

import click

from ._report import json_option, report

_DURATION_S = 3.0
_SNR_DB, _BEAMS_SNR_DB, _UDP_SNR_DB = 0.0, 10.0, 20.0


@click.command()
@click.option("--live", is_flag=True, help="Watch a moving scene in a window, with sliders.")
@click.option(
    "--scene",
    type=click.Choice(["room", "street"]),
    default="room",
    help="Three people in a room, or two cars and a walker in a street.",
)
@click.option(
    "--beams",
    is_flag=True,
    help="Scan 19 beams through one receive chain, and point others at a user who moves.",
)
@click.option("--waveform", "scheme", type=click.Choice(["ofdm", "otfs"]), default="ofdm")
@click.option(
    "--constellation",
    type=click.Choice(["qpsk", "16qam", "64qam", "256qam", "auto"], case_sensitive=False),
    default="qpsk",
    help="What the data is sent in; auto follows the user's reports. QAM needs OFDM, and pays "
    "only at a high --snr-db.",
)
@click.option("--alpha", default=0.5, help="From 0, for ranging alone, to 1, for data alone.")
@click.option("--max-variance", default=0.35, help="How uneven the power may be; 0 is flat.")
@click.option(
    "--max-psl-db", default=-9.0, help="The highest range sidelobe; flat power has -13.26."
)
@click.option(
    "--snr-db",
    type=click.FloatRange(-20, 50),
    help="The user's SNR at flat power, as a mean over the band. By default 0, "
    "and 20 with --udp. With --beams it is 10, at the start and in the peak of a beam.",
)
@click.option(
    "--duration",
    type=click.FloatRange(0.1, 1e6),
    metavar="SECONDS",
    help="Of signal. By default 3, and no end with --live or --udp.",
)
@click.option(
    "--udp",
    type=(click.IntRange(1, 65535),) * 2,
    metavar="IN OUT",
    help="Carry the datagrams that come to loopback port IN, to port OUT. To keep up with the "
    "clock, the radio then works at 6 GHz, with two antennas, unless it has --beams.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seeds the data and the noise.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="demo.png",
    metavar="IMAGE",
    help="Where to save the picture: .png, .pdf or .svg.",
)
@json_option
def demo(
    live: bool,
    scene: str,
    beams: bool,
    scheme: str,
    constellation: str,
    alpha: float,
    max_variance: float,
    max_psl_db: float,
    snr_db: float | None,
    duration: float | None,
    udp: tuple[int, int] | None,
    seed: int,
    output: Path,
    as_json: bool,
) -> None:
    """Sense a simulated scene while sending data.

    A simulated X410 at 28 GHz sends data to a user, and shapes its power by the user's reports.
    In the echoes of the same bursts it tracks what moves, and ranges a fixed reflector. It needs no
    radio, and without --live no display.

    In the room, one person stops after 10 s. Give --duration 40 to see their breathing.
    """
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "warn")  # the blocks' notes would bury the table
    if scheme == "otfs" and constellation != "qpsk":
        raise ValueError(f"--constellation {constellation} needs --waveform ofdm")
    if udp and udp[0] == udp[1]:
        raise ValueError("--udp needs two different ports, or datagrams would go round for ever")
    if live and as_json:
        raise ValueError("--live shows a window and has no result to print: leave out --json")
    from ._demo_flowgraph import Settings, Shaping
    from ._demo_scenes import SCENES

    chosen = SCENES[scene].with_scheme(scheme)
    settings = Settings(
        chosen.scanned() if beams else chosen.in_real_time() if udp else chosen,
        constellation,
        Shaping(alpha, max_variance, max_psl_db),
        (_UDP_SNR_DB if udp else _BEAMS_SNR_DB if beams else _SNR_DB) if snr_db is None else snr_db,
        seed,
        duration or (None if live or udp else _DURATION_S),
        udp or (),
    )
    if live:
        from ..gui.controls import run_window
        from ._demo_live import LiveDemo

        run_window(lambda: LiveDemo(scene, settings))
    else:
        from ..figures.canvas import check_figure
        from ._demo_run import run
        from ._demo_text import summary

        check_figure(output)
        result = run(settings, output)
        report(result, summary(settings, result), as_json)
