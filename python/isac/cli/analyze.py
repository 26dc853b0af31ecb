"""gr_isac analyze."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..io.printable import printable
from ._recordings import channel_option, format_option, num_channels_option, recording_path
from ._report import json_option, report

if TYPE_CHECKING:
    from ..dsp.survey import SidelobeSurvey
    from ..io.recordings import Recording

MAX_FRAME_LEN = 2**25
_PIECE_LEN = 2**19


@click.command()
@click.argument("file", type=recording_path)
@click.option(
    "--frame-len",
    type=click.IntRange(1, MAX_FRAME_LEN),
    metavar="N",
    help="Cut the recording into frames of N samples.  [default: it is one frame]",
)
@click.option("--periodic", is_flag=True, help="Use the periodic autocorrelation.")
@click.option(
    "--max-lag",
    type=click.IntRange(min=1),
    metavar="L",
    help="Count only the sidelobes up to lag L.  [default: all]",
)
@click.option(
    "--min-lag",
    type=click.IntRange(min=1),
    default=1,
    metavar="L",
    help="Count them from lag L on. The sample rate over the bandwidth, rounded up, leaves out the "
    "main lobe.",
)
@click.option(
    "--squelch-db",
    type=float,
    metavar="DBFS",
    help="Leave out frames of a lower mean power, such as the noise between bursts.",
)
@format_option
@num_channels_option
@channel_option
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="IMAGE",
    help="Save the mean autocorrelation as .png, .pdf or .svg.",
)
@json_option
def analyze(
    file: Path,
    frame_len: int | None,
    periodic: bool,
    max_lag: int | None,
    min_lag: int,
    squelch_db: float | None,
    format: str | None,
    num_channels: int,
    channel: int | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Measure a recording's sidelobe levels, ISL and PSL.

    FILE is SigMF, raw samples, WAV, File Meta, .npy, .mat or a table of I and Q; - is standard
    input. The levels are means over its frames, without those that are all zero or not finite.
    """
    from ..dsp.correlation import counted_lags
    from ..dsp.survey import SidelobeSurvey
    from ..io.recordings import open_recording

    recording = open_recording(
        file, format=format, channel=channel, num_channels=num_channels, verify=False
    )
    frame_len = frame_len or len(recording)
    _check_lengths(file, len(recording), frame_len, max_lag)
    lags = counted_lags(frame_len, periodic, max_lag, min_lag)
    if plot:
        from ..figures.canvas import check_figure

        check_figure(plot, recording.files)
    survey = SidelobeSurvey(periodic, max_lag, squelch_db, plot is not None, min_lag)
    recording.verify()  # last, since it reads the whole file

    _feed(survey, recording, frame_len)
    if survey.counted == 0:
        silent = "all zero" if squelch_db is None else "below --squelch-db"
        raise ValueError(f"{file} has no signal: every frame is {silent}, or holds NaN or infinity")
    result = _result(survey, recording, frame_len)
    result.update(periodic=periodic, lags=lags)
    result["notes"] += _main_lobe_hint(recording, min_lag)
    summary = _summary(file, result, periodic, lags)
    if plot:
        _save_plot(survey, plot, file, result)
        summary += f"\nsaved {plot}"
    report(result, summary, as_json)


def _check_lengths(file: Path, length: int, frame_len: int, max_lag: int | None) -> None:
    if frame_len > MAX_FRAME_LEN:
        raise ValueError(
            f"{file} has {length} samples, and a frame may have {MAX_FRAME_LEN} at most: "
            "cut it into frames with --frame-len"
        )
    if frame_len > length:
        raise ValueError(f"--frame-len {frame_len} is more than the {length} samples of {file}")
    if max_lag is not None and max_lag >= frame_len:
        raise ValueError(f"--max-lag {max_lag} must be less than a frame's {frame_len} samples")


def _feed(survey: "SidelobeSurvey", recording: "Recording", frame_len: int) -> None:
    from ..io.progress import progress_bar

    end = len(recording) // frame_len * frame_len
    step = max(_PIECE_LEN // frame_len, 1) * frame_len
    with progress_bar(end, "analyze") as bar:
        for start in range(0, end, step):
            piece = recording.read(start, min(step, end - start))
            survey.add(piece.reshape(-1, frame_len))
            bar.update(len(piece))


def _result(survey: "SidelobeSurvey", recording: "Recording", frame_len: int) -> dict[str, Any]:
    from ..dsp.units import to_db

    notes = list(recording.notes)
    if survey.skipped:
        notes.append(f"left out: {survey.skipped:,} frames, silent or not finite")
    if spare := len(recording) % frame_len:
        notes.append(f"left out: the last {spare:,} samples, which fill no frame")
    return {
        "samples": len(recording),
        "sample_rate": recording.sample_rate,
        "channel": recording.channel,
        "channels": recording.samples.channels,
        "frame_len": frame_len,
        "frames": survey.counted,
        "frames_skipped": survey.skipped,
        "isl": survey.isl,
        "isl_db": to_db(survey.isl),
        "psl": survey.psl,
        "psl_db": to_db(survey.psl),
        "notes": notes,
    }


def _summary(file: Path, result: dict[str, Any], periodic: bool, lags: tuple[int, int]) -> str:
    rate, frame_len, frames = result["sample_rate"], result["frame_len"], result["frames"]
    source = f"{file}: {result['samples']:,} samples"
    if rate is None:
        source += ", sample rate unknown"
    else:
        source += f" at {rate / 1e6:.9g} MS/s" if rate >= 1e6 else f" at {rate / 1e3:.9g} kS/s"
    if result["channels"] > 1:
        source += f", channel {result['channel']} of {result['channels']} (see --channel)"
    lines = [
        source,
        f"{frames:,} frame{'s' * (frames > 1)} of {frame_len:,} samples, "
        f"{'periodic' if periodic else 'aperiodic'}, lags {lags[0]:,} to {lags[1]:,}",
    ]
    lines += [f"{k.upper()} {result[k]:.6g} ({result[k + '_db']:.2f} dB)" for k in ("isl", "psl")]
    return "\n".join(lines + result["notes"])


def _main_lobe_hint(recording: "Recording", min_lag: int) -> list[str]:
    from ..dsp.sidelobes import first_sidelobe_lag

    if recording.waveform and min_lag < (first := first_sidelobe_lag(recording.waveform)):
        return [f"these count a part of the waveform's main lobe: --min-lag {first} leaves it out"]
    return []


def _save_plot(survey: "SidelobeSurvey", path: Path, file: Path, result: dict[str, Any]) -> None:
    from ..figures.autocorrelation import draw_autocorrelation
    from ..figures.canvas import new_figure, save_figure

    figure = new_figure()
    axes = figure.add_subplot()
    draw_autocorrelation(axes, survey.levels)
    levels = f"ISL {result['isl_db']:.1f} dB, PSL {result['psl_db']:.1f} dB"
    axes.set_title(f"{printable(file.name)}\n{levels}", parse_math=False)
    save_figure(figure, path)
