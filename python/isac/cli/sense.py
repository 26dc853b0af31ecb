"""gr_isac sense."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..io.output import check_output, whole_file
from ..io.printable import printable
from ._numbers import comma_numbers
from ._recordings import format_option, recording_path
from ._report import json_option, report

if TYPE_CHECKING:
    from ..api.result import SensingResult

_OWN = "For gr-isac's recordings and NR"


@click.command()
@click.argument("reference", type=recording_path)
@click.argument("received", type=recording_path, required=False)
@click.option(
    "--waveform",
    type=click.Choice(["nr"]),
    help="Demodulate the recordings as 5G NR. With only one, sense by its cell's pilots.",
)
@click.option(
    "--subcarrier-spacing",
    type=float,
    metavar="HZ",
    help="NR's: 15e3, 30e3, 60e3 or 120e3.  [default: as found]",
)
@click.option(
    "--resource-blocks", type=int, metavar="N", help="The NR carrier's.  [default: as found]"
)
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
    "--cfar-only",
    is_flag=True,
    help="Switch CLEAN off: every peak that passes CFAR is a target, as in a textbook.",
)
@click.option(
    "--target-model",
    type=click.Choice(["people", "vehicles", "drones"]),
    multiple=True,
    help="What is being watched, for objects and tracks. It may be given more than once.  "
    "[default: people and vehicles]",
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
    help=f"{_OWN}: frames in a map, which for NR are 0.5 ms.  "
    "[default: enough for 0.25 m/s, unless a target is too fast]",
)
@click.option(
    "--filter",
    type=click.Choice(["matched", "reciprocal", "regularised"]),
    help=f"{_OWN}: reciprocal trades SNR for lower sidelobes, and regularised does so as far as "
    "the SNR allows.  [default: matched]",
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
@click.option(
    "--align",
    is_flag=True,
    help="Find range 0 on the leakage, frame by frame, for a radio whose latency is unknown or "
    "jumps. Without frames, the earliest path is taken for the leakage.",
)
@format_option
@click.option(
    "--num-channels",
    type=(click.IntRange(min=1), click.IntRange(min=1)),
    default=(1, 1),
    metavar="N N",
    help="How many channels are interleaved in REFERENCE and in RECEIVED, if they are raw.",
)
@click.option(
    "--channels",
    type=(click.IntRange(min=0), click.IntRange(min=0)),
    default=(0, 0),
    metavar="N N",
    help="The channels to read of REFERENCE and of RECEIVED, which may be one file.",
)
@click.option(
    "--antennas",
    "antennas_m",
    callback=comma_numbers,
    metavar="M,M,...",
    help=f"{_OWN}: where RECEIVED's channels stand along a line.  [default: as recorded]",
)
@click.option(
    "--reflector",
    type=(float, float),
    metavar="M DEG",
    help="Calibrate the antennas' phases on a fixed reflector at this range and azimuth.",
)
@click.option(
    "--leakage-phases",
    "leakage_phases_deg",
    callback=comma_numbers,
    metavar="DEG,DEG,...",
    help="What --reflector gave for the same set-up.  [default: as recorded]",
)
@click.option(
    "--spectrogram",
    "spectrograms",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="FILE",
    help=f"{_OWN}: save the micro-Doppler as .png, .pdf or .svg, or as arrays in .npz. It may be "
    "given twice.",
)
@click.option(
    "--track",
    type=click.IntRange(min=1),
    metavar="ID",
    help="The spectrogram's track.  [default: the longest]",
)
@click.option(
    "--gate",
    "gate_m",
    type=(float, float),
    metavar="M M",
    help="The spectrogram's nearest and farthest range, in place of a track.",
)
@click.option(
    "--breathing",
    is_flag=True,
    help=f"{_OWN}: find the breathing rate of all who keep still for 20 s. Not for medical use.",
)
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="IMAGE",
    help="Save the map with the most targets, and any range-azimuth image, as .png, .pdf or .svg.",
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
    received: Path | None,
    background: Path | None,
    sample_rate: float | None,
    format: str | None,
    num_channels: tuple[int, int],
    channels: tuple[int, int],
    spectrograms: tuple[Path, ...],
    plot: Path | None,
    csv: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find targets, objects and tracks: the echoes of REFERENCE in RECEIVED.

    Both start at the same instant, unless --align is given. gr-isac's own recordings are processed
    as the radar blocks do it, with the waveform in their metadata. 5G NR takes --waveform nr. Any
    other signal, such as a chirp, a pulse train or noise, goes through the cross-ambiguity
    function. The log of a Wi-Fi card is given alone.
    """
    from ..api.result import SensingResult
    from ..io.detections import columns, csv_text
    from ..io.recordings import open_recordings
    from ..sensing.methods import survey
    from ..sensing.survey import Request
    from ._sense_csi import survey_log
    from ._sense_text import summary as summarise

    request = Request(spectrogram=bool(spectrograms) or None, **options)
    if received is None and request.waveform is None:
        _check_outputs(plot, csv, spectrograms, [reference])
        found = survey_log(request, reference)
    else:
        sent, received = (None, reference) if received is None else (reference, received)
        paths = [path for path in (sent, received, background) if path is not None]
        first = int(sent is None)
        recordings = open_recordings(
            paths,
            (*channels, channels[1])[first:][: len(paths)],
            (*num_channels, num_channels[1])[first:][: len(paths)],
            format=format,
            sample_rate=sample_rate,
        )
        _check_outputs(
            plot, csv, spectrograms, [file for recording in recordings for file in recording.files]
        )
        found = survey(request, None if sent is None else recordings.pop(0), *recordings)
    result, summary, micro_doppler = SensingResult(found), summarise(found), None
    if spectrograms:
        id, spectrogram = found.spectrogram(request.track)
        micro_doppler = {"track": id, "gait_cycle_s": spectrogram.gait_cycle_s()}
        if gait_s := micro_doppler["gait_cycle_s"]:
            summary += f"\ngait cycle: {gait_s:.2f} s"
        for path in spectrograms:
            _save_spectrogram(result, id, path)
            summary += f"\nsaved {path}"
    if plot:
        title = f"{printable((received or reference).name)} at {found.fullest.time_s:.6g} s"
        _save_plot(result, title, found.fullest.range_azimuth is not None, plot)
        summary += f"\nsaved {plot}"
    if csv:
        with whole_file(csv) as draft:
            keys = columns(found.limits.beamwidth_deg is not None, found.method == "bistatic")
            draft.write_text(csv_text(found.targets, keys))
        summary += f"\nsaved {csv}"
    document = {
        **found.to_dict(),
        "micro_doppler": micro_doppler,
        "breathing": found.breathing and [person.to_dict() for person in found.breathing],
        "leakage_phases_deg": list(found.leakage_phases_deg) or None,
        "cell_id": found.cell_id,
        "method": found.method,
        "notes": found.notes,
    }
    report(document, summary, as_json)


def _check_outputs(
    plot: Path | None, csv: Path | None, spectrograms: tuple[Path, ...], inputs: list[Path]
) -> None:
    paths = [path for path in (plot, csv, *spectrograms) if path]
    for path in paths:
        if path == csv or (path in spectrograms and _is_arrays(path)):
            check_output(path, inputs)
        else:
            from ..figures.canvas import check_figure

            check_figure(path, inputs)
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("--csv, --plot and --spectrogram must be different files")


def _is_arrays(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def _save_spectrogram(result: "SensingResult", track: int | None, path: Path) -> None:
    if _is_arrays(path):
        import numpy as np

        with whole_file(path) as draft, draft.open("wb") as file:
            np.savez(file, **vars(result.spectrogram(track)))
        return
    from ..figures.canvas import new_figure, save_figure

    figure = new_figure(9)
    result.plot_spectrogram(track, figure.add_subplot())
    save_figure(figure, path)


def _save_plot(result: "SensingResult", title: str, has_image: bool, path: Path) -> None:
    from ..figures.canvas import new_figure, save_figure

    figure = new_figure(12) if has_image else new_figure()
    result.plot_map(axes=figure.add_subplot(1, 1 + has_image, 1)).set_title(title, parse_math=False)
    if has_image:
        result.plot_range_azimuth(axes=figure.add_subplot(1, 2, 2))
    save_figure(figure, path)
