"""gr_isac demo."""

import os
from pathlib import Path

import click

from ._report import json_option, report


@click.command()
@click.option("--live", is_flag=True, help="Watch a moving scene in a window, with sliders.")
@click.option(
    "--scene",
    type=click.Choice(["room", "street"]),
    default="room",
    help="Three people in a room, or two cars and a walker in a street.",
)
@click.option("--waveform", "scheme", type=click.Choice(["ofdm", "otfs"]), default="ofdm")
@click.option(
    "--constellation",
    type=click.Choice(["qpsk", "16qam", "64qam"], case_sensitive=False),
    default="qpsk",
    help="Only QPSK carries data. The others, on OFDM, are for comparing sidelobes.",
)
@click.option("--alpha", default=0.5, help="From 0, for ranging alone, to 1, for data alone.")
@click.option("--max-variance", default=0.2, help="How uneven the power may be; 0 is flat.")
@click.option(
    "--max-psl-db", default=-13.0, help="The highest range sidelobe; flat power has -13.26."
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
    scheme: str,
    constellation: str,
    alpha: float,
    max_variance: float,
    max_psl_db: float,
    seed: int,
    output: Path,
    as_json: bool,
) -> None:
    """Sense a simulated scene while sending data.

    A flowgraph shapes the power for a fading channel, sends packets, and tracks what moves in the
    echoes of the same frames, by a simulated X410 with four antennas. It needs no radio, and
    without --live no display.
    """
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "warn")  # the blocks' notes would bury the table
    if scheme == "otfs" and constellation != "qpsk":
        raise ValueError(f"--constellation {constellation} needs --waveform ofdm")
    from ._demo_flowgraph import Shaping

    shaping = Shaping(alpha, max_variance, max_psl_db)
    if live:
        if as_json:
            raise ValueError("--live shows a window and has no result to print: leave out --json")
        from ..gui.controls import run_window
        from ._demo_live import LiveDemo

        run_window(lambda: LiveDemo(scene, scheme, constellation, shaping, seed))
    else:
        from ..figures.canvas import check_figure
        from ._demo_run import run, summary
        from ._demo_scenes import SCENES

        check_figure(output)
        chosen = SCENES[scene].with_scheme(scheme)
        result = run(chosen, constellation, shaping, seed, output)
        report(result, summary(chosen, result), as_json)
