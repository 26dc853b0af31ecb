"""The radar on recordings, on arrays, on resource grids and on measured channels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.grid import ResourceGrid, cells, on_the_air
from ..dsp.phy.waveform import Waveform
from ..io.memory import as_recording
from ..io.recording import Capture, Recording
from ..io.recordings import open_recordings
from ..sensing.grids import survey_grid
from ..sensing.methods import survey
from ..sensing.packets import survey_packets
from ..sensing.survey import Request
from ..sensing.turns import survey_turns
from .result import SensingResult
from .terms import errors_with_keywords

Signal = str | PathLike | Recording | ArrayLike

_OPTIONS = {field.name for field in fields(Request)} - {"keeps_maps"}
_FOR_GRIDS_ONLY = {"beams_deg", "beamwidth_deg"}
_FOR_SAMPLES_ONLY = {"align", "carrier", "cross_ambiguity", "modem"}
_FOR_SAMPLES_ONLY |= {"waveform", "subcarrier_spacing", "resource_blocks"}


def sense(
    reference: Signal | None,
    received: Signal,
    *,
    waveform: Waveform | str | None = None,
    sample_rate: float | None = None,
    background: Signal | None = None,
    format: str | None = None,
    channels: tuple[int, int] = (0, 0),
    num_channels: tuple[int, int] | None = None,
    **options: Any,
) -> SensingResult:
    """Finds the echoes of `reference` in `received`, as `gr_isac sense` does.

    Frames of a `Waveform` get the range-Doppler processing of the radar blocks. Any other signal
    goes through the cross-ambiguity function.

    Args:
        reference: What was sent: a path, an open recording or an array. An array is a stream or,
            with a waveform, it may be [frame, sample] without the gaps between the frames.
            With None, an NR cell is found in `received`, and its pilots stand in.
        received: What came back, from the same instant on. With `antennas_m`, an array has a first
            axis for the antennas.
        waveform: For samples that do not state it. The first frame starts at the first sample.
            "nr" is 5G NR with any timing, and the options `subcarrier_spacing` and
            `resource_blocks`.
        sample_rate: Samples a second, in place of what the recordings or the waveform state.
        background: What the empty scene returned for the same reference. It is subtracted.
        format: The datatype of raw files whose suffix does not give it.
        channels: The channels to read of the two paths, which may name one file.
        num_channels: How many channels are interleaved in each of them, if it is raw.
        **options: The command's other options: `carrier`, `wave_speed`, `max_range_m`,
            `max_velocity_mps`, `pfa`, `cfar`, `cfar_only`, `max_targets`, `target_model`, `remove`,
            `frames`, `filter`, `window`, `clean_up`, `cross_ambiguity`, `align`, `antennas_m`,
            `reflector` and `leakage_phases_deg`. `spectrogram=True` keeps the micro-Doppler of
            every track, `track` that of one, and `gate_m` that of the ranges between two ends.
            `slow_time` keeps their complex samples, and `breathing` finds who breathes.
            `modem`, `compensator`, `detector`, `object_finder` and `tracker` replace those stages.
            `beams` is the BeamSchedule of frames that do not state theirs.

    Returns:
        The `RadarMap` of each coherent processing interval, with the tracks through them.
    """
    with errors_with_keywords():
        if isinstance(waveform, str):
            options["waveform"], waveform = waveform, None
        request = _request(options, _OPTIONS - _FOR_GRIDS_ONLY)
        if waveform is not None:
            checks.instance("waveform", waveform, Waveform)
        picks = (
            checks.pair("channels", channels),
            checks.pair("num_channels", num_channels or (1, 1)),
        )
        first, second = zip(*picks, strict=True)
        antennas_m = request.antennas_m or ()
        signals = [
            *[("reference", reference, first, ())] * (reference is not None),
            ("received", received, second, antennas_m),
            *[("background", background, second, antennas_m)] * (background is not None),
        ]
        recordings = [
            _described(each, waveform, sample_rate) for each in _opened(signals, waveform, format)
        ]
        if waveform and not (request.cross_ambiguity or recordings[0].frames()):
            raise ValueError(f"reference holds no whole frame of {waveform.frame_len} samples")
        found = survey(request, None if reference is None else recordings.pop(0), *recordings)
        if format and not any(isinstance(each[1], str | PathLike) for each in signals):
            found.note("format is not used: it is for paths of raw files")
        return SensingResult(found)


def sense_grid(
    sent: ArrayLike,
    received: ArrayLike,
    frequencies: ArrayLike,
    times_s: ArrayLike,
    *,
    background: ArrayLike | None = None,
    **options: Any,
) -> SensingResult:
    """Runs the radar on a resource grid, with any pattern of holes.

    An echo with the delay τ and the Doppler shift ν multiplies a cell by exp(2πj·(ν·t − f·τ)), and
    its range is c·τ/2.

    Args:
        sent: [symbol, subcarrier], with 0 where nothing was sent.
        received: The same, or [antenna, symbol, subcarrier] with `antennas_m`. NaN is a hole.
        frequencies: Each subcarrier's on the air, in Hz, ascending in any steps.
        times_s: Each symbol's, ascending in any steps.
        background: What the empty scene returned for the same `sent`, or else its channel as a
            single row. It is subtracted.
        **options: Those of `sense`, without `align`, `carrier`, `cross_ambiguity` and `modem`.
            `frames` is the rows in a map. For a scan, `beams_deg` gives the direction of each
            row, in any order, and `beamwidth_deg` the width of the two-way pattern at broadside,
            between its −3 dB points. In place of those two, `beams` is a BeamSchedule whose bursts
            are the rows. A background must then have the same beams.
    """
    with errors_with_keywords():
        request = _request(options, _OPTIONS - _FOR_SAMPLES_ONLY)
        if np.ndim(sent) > 2:
            raise ValueError(f"sent must be [symbol, subcarrier], not of shape {np.shape(sent)}")
        grid, empty = ResourceGrid(sent, received, frequencies, times_s), None
        if background is not None:
            heard = cells("background", background, None, len(grid.frequencies))
            if heard.shape[1] not in (1, len(grid.times_s)):
                raise ValueError(f"background must have one row, or {len(grid.times_s)} like sent")
            is_channel = heard.shape[1] < len(grid.times_s)
            empty = (
                _as_grid(heard, frequencies)
                if is_channel
                else ResourceGrid(sent, heard, frequencies, times_s)
            )
        return _result(request, grid, empty, "symbol")


def sense_channel(
    channel: ArrayLike,
    frequencies: ArrayLike,
    interval_s: float | None = None,
    *,
    times_s: ArrayLike | None = None,
    coherent: bool = True,
    background: ArrayLike | None = None,
    **options: Any,
) -> SensingResult:
    """Runs the radar on a measured channel, such as a channel sounder's or a network analyser's.

    An echo with the delay τ and the Doppler shift ν is exp(2πj·(ν·t − f·τ)), and its range c·τ/2.

    Args:
        channel: The frequency response H[antenna, time, frequency]. It may be H[time, frequency]
            for one antenna, and H[frequency] for one snapshot. NaN is a hole.
        frequencies: On the air, in Hz, ascending in any steps.
        interval_s: The time from one snapshot to the next. One snapshot needs none.
        times_s: In place of that, the time of each snapshot.
        coherent: False takes out each snapshot's own phase, delay and gain, as a Wi-Fi card's need.
            Ranges are then half of the excess path, and what is static is removed by default.
        background: The empty scene's channel, with any number of snapshots. It is subtracted.
        **options: Those of `sense_grid`. Several coherent antennas need `antennas_m`.
    """
    with errors_with_keywords():
        request = _request(options, _OPTIONS - _FOR_SAMPLES_ONLY)
        count, empty = len(on_the_air(frequencies)), None
        snapshots = cells("channel", channel, None if times_s is None else np.size(times_s), count)
        rows = snapshots.shape[1]
        if interval_s is not None:
            if times_s is not None:
                raise ValueError("times_s stands in for interval_s: give only one of them")
            times_s = checks.positive("interval_s", interval_s) * np.arange(rows)
        elif times_s is None and rows > 1:
            raise ValueError(f"{rows} snapshots need interval_s, or times_s with the time of each")
        if background is not None:
            empty = _as_grid(cells("background", background, None, count), frequencies)
        grid = _as_grid(snapshots, frequencies, times_s)
        if not checks.choice("coherent", coherent, [True, False]):
            return SensingResult(survey_packets(request, grid, empty))
        return _result(request, grid, empty, "snapshot")


def _result(
    request: Request, grid: ResourceGrid, empty: ResourceGrid | None, row: str
) -> SensingResult:
    has_beams = any(getattr(request, name) is not None for name in ("beams", *_FOR_GRIDS_ONLY))
    return SensingResult((survey_turns if has_beams else survey_grid)(request, grid, empty, row))


def _as_grid(
    channel: np.ndarray, frequencies: ArrayLike, times_s: ArrayLike | None = None
) -> ResourceGrid:
    """A channel is what comes back where 1 was sent."""
    sent = np.broadcast_to(np.complex64(1), channel.shape[1:])
    times_s = np.arange(len(sent)) if times_s is None else times_s
    return ResourceGrid(sent, channel, frequencies, times_s)


def _request(options: Mapping[str, Any], known: Collection[str]) -> Request:
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"there is no option {unknown[0]!r}, only {', '.join(sorted(known))}")
    is_chosen = any(options.get(name) is not None for name in ("track", "gate_m"))
    is_wanted = options.get("spectrogram") or (is_chosen and not options.get("slow_time"))
    return Request(**{**options, "spectrogram": bool(is_wanted) or None}, keeps_maps=True)


def _opened(
    signals: Sequence[tuple[str, Any, Any, Sequence[float]]],
    waveform: Waveform | None,
    format: str | None,
) -> list[Recording]:
    """Takes the name, the signal, the channel with their number, and the antennas of each."""
    files = [(Path(s), *pick) for _, s, pick, _ in signals if isinstance(s, str | PathLike)]
    paths, channels, counts = zip(*files, strict=True) if files else ((), (), ())
    opened = open_recordings(paths, channels, counts, format=format)
    recordings = []
    for name, signal, (channel, count), antennas_m in signals:
        if isinstance(signal, str | PathLike):
            recordings.append(opened.pop(0))
        elif channel:
            raise ValueError(f"channels picks a channel of a path, which {name} is not")
        elif count != 1:
            raise ValueError(f"num_channels describes a raw file, which {name} is not")
        elif isinstance(signal, Recording):
            recordings.append(signal)
        else:
            recordings.append(as_recording(name, signal, waveform, antennas_m))
    return recordings


def _described(
    recording: Recording, waveform: Waveform | None, sample_rate: float | None
) -> Recording:
    """With what the caller knows about it."""
    if sample_rate is not None:
        recording = replace(recording, sample_rate=checks.positive("sample_rate", sample_rate))
    if waveform is None or recording.waveform == waveform:
        return recording
    if recording.waveform is not None:
        raise ValueError(f"{recording.files[0]} states another waveform: leave waveform out")
    if len(recording.stretches()) > 1:
        raise ValueError(
            f"{recording.files[0]} has gaps, which hide its frames: leave waveform out"
        )
    return replace(recording, waveform=waveform, captures=[Capture(0, 0)])
