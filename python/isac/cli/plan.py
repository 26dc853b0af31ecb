"""gr_isac plan."""

import math
import warnings
from dataclasses import asdict, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import click

from . import _network
from ._report import json_option, report, table

if TYPE_CHECKING:
    from ..dsp.radar import Processing

# A longer frame carries as much in a symbol, and would take seconds to lay out.
_LAID_OUT_SYMBOLS = 576
_SCHEDULE = """codebook = isac.Codebook.of_array(numpy.linspace(-45, 45, {}), elements=8)
beams = isac.BeamSchedule(codebook, codebook, dwell={}, user_bursts={})"""


def _wish(flag: str, name: str, unit: str, text: str) -> Any:
    return click.option(flag, name, type=float, metavar=unit, help=text)


@click.command()
@click.argument("scene", type=click.Choice(["people", "vehicles", "drones"]), default="people")
@_wish(
    "--max-range", "max_range_m", "M", "How far to see.  [people: 20; vehicles: 150; drones: 300]"
)
@_wish("--max-velocity", "max_velocity_mps", "M/S", "What must not alias.  [6; 50; 25]")
@_wish("--range-resolution", "range_resolution_m", "M", "The coarsest.  [0.8; 1.6; 1.6]")
@_wish("--velocity-resolution", "velocity_resolution_mps", "M/S", "Likewise.  [0.25; 1; 0.5]")
@click.option("--maps-per-s", default=10.0, help="A note says if that cannot be met.")
@click.option("--carrier", default=28e9, metavar="HZ", help="The frequency on the air.")
@_wish("--sample-rate", "sample_rate", "HZ", "[default: the lowest of the X410's that will do]")
@click.option("--beams", default=1, metavar="N", help="The positions of a scan, which share a map.")
@click.option(
    "--pause",
    "pause_s",
    default=0.0,
    metavar="SECONDS",
    help="After each beam's dwell: for settling, and for a user's bursts.",
)
@json_option
def plan(scene: str, as_json: bool, **wishes: Any) -> None:
    """Derive the waveform and the processing from a scene.

    It prints what they achieve, with the data rate of frame format 3, or which wish cannot be met.
    A short trial tells whether this computer keeps up.
    """
    from ..dsp import link, radar
    from . import _capacity

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        processing = radar.plan(scene, **wishes)
    notes = [str(each.message) for each in caught if each.category is UserWarning]
    waveform = processing.waveform
    settings = {n: getattr(processing, n) for n in ("frames", "max_range_m", "max_velocity_mps")}
    beams, pause = wishes["beams"], math.ceil(wishes["pause_s"] * waveform.frame_rate - 1e-9)
    maps_per_s = waveform.frame_rate / (beams * (processing.frames + pause))
    scans = _scans(processing, beams, pause) if beams > 1 else []
    mean_rate = waveform.frame_len * waveform.frame_rate
    symbols = min(waveform.symbols_per_frame, _LAID_OUT_SYMBOLS)
    fastest = link.LinkTransmitter(replace(waveform, symbols_per_frame=symbols), 1, version=3)
    per_symbol = 8 * fastest.capacity() / fastest.frames_per_superframe / symbols
    throughput_bps = per_symbol * waveform.symbols_per_frame * waveform.frame_rate
    rate, duty = _capacity.radar_rate(processing), mean_rate / waveform.sample_rate
    most_duty, cpu = None, "the frames are too long for a short trial"
    if rate:
        most_duty = _capacity.duty_cycle(rate, waveform.sample_rate)
        cpu = f"{_capacity.described(rate, waveform.sample_rate)}. This has {duty:.0%}"
        cpu += ": shorten the frames, or let a live radar skip maps" * (duty > most_duty)

    def call(name: str, arguments: dict[str, Any], *first: str) -> str:
        listed = [*first, *(f"{key}={value!r}" for key, value in arguments.items())]
        return f"isac.{name}(\n" + "".join(f"    {argument},\n" for argument in listed) + ")"

    lines = [
        str(waveform).splitlines()[0],
        str(processing.limits),
        f"{maps_per_s:.3g} maps a second, from {mean_rate / 1e6:.3g} MS/s on average",
        f"data: up to {throughput_bps / 1e6:.3g} Mbit/s"
        + ", if every burst reaches the user" * bool(scans),
        f"link: {_network.holds(waveform.sample_rate)}",
        f"CPU: {cpu}",
        *(f"note: {note}" for note in notes),
        *(["", _scan_table(scans)] if scans else []),
        "",
        "waveform = " + call("Waveform", waveform.to_dict()),
        *([_SCHEDULE.format(beams, processing.frames, pause)] if scans else []),
        "radar = " + call("range_doppler", settings, "waveform", *["beams=beams"] * bool(scans)),
        "transmitter = isac.link_transmitter(waveform, code_rate='auto', version=3)",
    ]
    result = {
        "waveform": waveform.to_dict(),
        "processing": settings,
        "limits": asdict(processing.limits),
        "maps_per_s": maps_per_s,
        "mean_sample_rate": mean_rate,
        "throughput_bps": throughput_bps,
        "duty_cycle": duty,
        "computer": {
            "link_sample_rate": _network.most_sample_rate(),
            "radar_sample_rate": rate,
            "max_duty_cycle": most_duty,
        },
        "scans": scans,
        "notes": notes,
    }
    report(result, "\n".join(lines), as_json)


def _scans(processing: "Processing", beams: int, pause: int) -> list[dict[str, Any]]:
    """The same bursts in half and twice as many beams, and with a new beam for each burst."""
    frames, rate, limits = processing.frames, processing.waveform.frame_rate, processing.limits
    resolution, fastest = limits.velocity_resolution_mps or 0, limits.unambiguous_velocity_mps or 0
    scans = []
    for dwell, count in product(dict.fromkeys([frames, 1]), [(beams + 1) // 2, beams, 2 * beams]):
        stride = 1 if dwell == frames else count * (1 + pause)
        visits = frames if dwell == frames else max(count * (frames + pause) // stride, 1)
        scans.append(
            {
                "beams": count,
                "dwell": dwell,
                "maps_per_s": rate / (visits // dwell * count * (dwell + pause)),
                "velocity_resolution_mps": resolution * frames / (visits * stride),
                "unambiguous_velocity_mps": fastest / stride,
            }
        )
    return scans


def _scan_table(scans: list[dict[str, Any]]) -> str:
    header = ["beams", "dwell", "maps a second", "velocity resolution (m/s)", "unambiguous (±m/s)"]
    return table(header, [[f"{value:.3g}" for value in scan.values()] for scan in scans])
