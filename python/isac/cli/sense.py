"""gr_isac sense."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..io.output import check_output, whole_file
from ._recordings import format_option, recording_path
from ._report import advice_lines, json_option, report, table

if TYPE_CHECKING:
    from ..dsp.radar import Detection
    from ..sensing.survey import Survey

_OWN = "For gr-isac's recordings"


@click.command()
@click.argument("reference", type=recording_path)
@click.argument("received", type=recording_path)
@click.option(
    "--sample-rate", type=float, metavar="HZ", help="Samples a second.  [default: as recorded]"
)
@click.option(
    "--carrier",
    type=float,
    metavar="HZ",
    help="The frequency on the air, which turns Doppler into velocity.  [default: as recorded]",
)
@click.option(
    "--wave-speed", type=float, metavar="M/S", help="Such as 343 for sound.  [default: light's]"
)
@click.option("--max-range", "max_range_m", type=float, metavar="M", help="How far to search.")
@click.option(
    "--max-velocity",
    "max_velocity_mps",
    type=float,
    metavar="M/S",
    help="The highest speed to search, in either direction.",
)
@click.option(
    "--pfa",
    type=float,
    metavar="P",
    help="False alarms for each cell of the map.  [default: one in 100 maps, or fewer]",
)
@click.option(
    "--cfar",
    type=click.Choice(["ordered_statistic", "cell_averaging"]),
    default="ordered_statistic",
    help="How the threshold follows from the cells around.",
)
@click.option(
    "--max-targets",
    type=click.IntRange(min=1),
    default=64,
    metavar="N",
    help="Stop after the N strongest echoes of a map.",
)
@click.option(
    "--background",
    type=recording_path,
    metavar="FILE",
    help="What the empty scene returned for the same REFERENCE. It is subtracted.",
)
@click.option(
    "--remove",
    type=click.Choice(["static", "leakage", "nothing"]),
    help=f"{_OWN}: static removes all that does not move.  [default: leakage]",
)
@click.option(
    "--frames",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"{_OWN}: frames in a map.  [default: enough for 0.25 m/s, unless a target is too fast]",
)
@click.option(
    "--filter",
    type=click.Choice(["matched", "reciprocal"]),
    help=f"{_OWN}: reciprocal trades SNR for lower sidelobes.  [default: matched]",
)
@click.option(
    "--window",
    type=click.Choice(["auto", "rectangular", "hamming", "hann", "blackman_harris"]),
    help=f"{_OWN}: the map's window.  [default: auto, which suits the power allocation]",
)
@click.option(
    "--clean-up/--no-clean-up",
    default=None,
    help=f"{_OWN}: correct phase noise, compression, IQ image and interference.  [default: on]",
)
@click.option(
    "--cross-ambiguity",
    is_flag=True,
    help="Treat even gr-isac's recordings as any waveform, which needs no prefix.",
)
@format_option
@click.option(
    "--channels",
    type=(click.IntRange(min=0), click.IntRange(min=0)),
    default=(0, 0),
    metavar="N N",
    help="The channels to read of REFERENCE and of RECEIVED, which may be one file.",
)
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="IMAGE",
    help="Save the map with the most targets as .png, .pdf or .svg.",
)
@click.option(
    "--csv",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the detections as CSV; - is standard output.",
)
@json_option
def sense(
    reference: Path,
    received: Path,
    background: Path | None,
    sample_rate: float | None,
    format: str | None,
    channels: tuple[int, int],
    plot: Path | None,
    csv: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find targets: the echoes of REFERENCE, as it was sent, in RECEIVED.

    Both start at the same instant. gr-isac's own recordings are processed as the radar blocks do
    it, with the waveform in their metadata. Any other signal, such as a chirp, a pulse train or
    noise, goes through the cross-ambiguity function.
    """
    from ..io.detections import CSV_HEADER, csv_lines
    from ..io.recordings import open_recordings
    from ..sensing.methods import survey
    from ..sensing.survey import Request

    paths = [path for path in (reference, received, background) if path is not None]
    recordings = open_recordings(
        paths, (*channels, channels[1])[: len(paths)], format=format, sample_rate=sample_rate
    )
    _check_outputs(plot, csv, [file for recording in recordings for file in recording.files])
    found = survey(Request(**options), *recordings)
    found.notes += dict.fromkeys(note for recording in recordings for note in recording.notes)
    summary = _summary(found)
    if plot:
        _save_plot(found, plot, received)
        summary += f"\nsaved {plot}"
    if csv:
        with whole_file(csv) as draft:
            draft.write_text(CSV_HEADER + csv_lines(found.targets))
        summary += f"\nsaved {csv}"
    result = {
        "targets": [asdict(target) for target in found.targets],
        "maps": found.maps,
        "method": found.method,
        "limits": asdict(found.limits),
        "notes": found.notes,
        "clean_up": found.clean_up and asdict(found.clean_up),
    }
    report(result, summary, as_json)


def _check_outputs(plot: Path | None, csv: Path | None, inputs: list[Path]) -> None:
    if plot:
        from ..figures.canvas import check_figure

        check_figure(plot, inputs)
    if csv:
        check_output(csv, inputs)
    if plot and csv and plot.resolve() == csv.resolve():
        raise ValueError("--csv and --plot must be different files")


def _summary(found: "Survey") -> str:
    count = len(found.targets)
    tally = f"{count or 'no'} target{'s' * (count != 1)}"
    if found.maps > 1:
        tally = f"{count or 'no'} detection{'s' * (count != 1)} in {found.maps} maps"
    lines = [
        found.description,
        str(found.limits),
        *found.notes,
        *advice_lines(found.clean_up),
        "",
        tally,
    ]
    if count:
        columns = [_columns(target) for target in found.targets]
        header = [name for name in columns[0] if found.maps > 1 or name != "time (s)"]
        lines.append(table(header, [[row.get(name, "") for name in header] for row in columns]))
    return "\n".join(lines)


def _columns(target: "Detection") -> dict[str, str]:
    columns = {
        "time (s)": f"{target.time_s:.6f}",
        "range (m)": _with_deviation(target.range_m, target.range_std_m),
    }
    if target.velocity_mps is not None and target.velocity_std_mps is not None:
        columns["velocity (m/s)"] = _with_deviation(target.velocity_mps, target.velocity_std_mps)
    elif target.doppler_hz is not None:
        columns["Doppler (Hz)"] = f"{target.doppler_hz:.2f}"
    return {**columns, "SNR (dB)": f"{target.snr_db:.1f}"}


def _with_deviation(value: float, deviation: float) -> str:
    return f"{round(value, 4) + 0.0:.4f} ± {deviation:.4f}"


def _save_plot(found: "Survey", path: Path, received: Path) -> None:
    from ..figures.canvas import new_figure, save_figure
    from ..figures.radar_map import draw_map

    figure = new_figure()
    axes = figure.add_subplot()
    draw_map(axes, found.fullest)
    axes.set_title(f"{received.name} at {found.fullest.time_s:.6g} s", parse_math=False)
    save_figure(figure, path)
