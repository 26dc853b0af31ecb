"""gr_isac plan."""

import warnings
from dataclasses import asdict, replace
from typing import Any

import click

from ._report import json_option, report

# A longer frame carries as much in a symbol, and would take seconds to lay out.
_LAID_OUT_SYMBOLS = 576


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
@json_option
def plan(scene: str, as_json: bool, **wishes: Any) -> None:
    """Derive the waveform and the processing from a scene.

    It prints what they achieve, with the data rate of frame format 3, or which wish cannot be met.
    """
    from ..dsp import link, radar

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        processing = radar.plan(scene, **wishes)
    notes = [str(each.message) for each in caught if each.category is UserWarning]
    waveform = processing.waveform
    settings = {n: getattr(processing, n) for n in ("frames", "max_range_m", "max_velocity_mps")}
    maps_per_s = waveform.frame_rate / processing.frames
    mean_rate = waveform.frame_len * waveform.frame_rate
    symbols = min(waveform.symbols_per_frame, _LAID_OUT_SYMBOLS)
    fastest = link.LinkTransmitter(replace(waveform, symbols_per_frame=symbols), 1, version=3)
    per_symbol = 8 * fastest.capacity() / fastest.frames_per_superframe / symbols
    throughput_bps = per_symbol * waveform.symbols_per_frame * waveform.frame_rate

    def call(name: str, arguments: dict[str, Any], *first: str) -> str:
        listed = [*first, *(f"{key}={value!r}" for key, value in arguments.items())]
        return f"isac.{name}(\n" + "".join(f"    {argument},\n" for argument in listed) + ")"

    lines = [
        str(waveform).splitlines()[0],
        str(processing.limits),
        f"{maps_per_s:.3g} maps a second, from {mean_rate / 1e6:.3g} MS/s on average",
        f"data: up to {throughput_bps / 1e6:.3g} Mbit/s",
        *(f"note: {note}" for note in notes),
        "",
        "waveform = " + call("Waveform", waveform.to_dict()),
        "radar = " + call("range_doppler", settings, "waveform"),
        "transmitter = isac.link_transmitter(waveform, code_rate='auto', version=3)",
    ]
    result = {
        "waveform": waveform.to_dict(),
        "processing": settings,
        "limits": asdict(processing.limits),
        "maps_per_s": maps_per_s,
        "mean_sample_rate": mean_rate,
        "throughput_bps": throughput_bps,
        "notes": notes,
    }
    report(result, "\n".join(lines), as_json)
