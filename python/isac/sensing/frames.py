"""How `sense` takes our own recordings through the radar, frame by frame."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..dsp.radar import Detection, Integrator, Processing, RadarMap
from ..dsp.waveform import Waveform
from ..io.progress import progress_bar
from ..io.recordings import Recording
from ..io.timeline import overlaps
from .survey import Request, Survey

# Across frames: the resolution to reach, the speeds that must not alias, and the largest grid.
_WANTED_RESOLUTION_MPS = 0.25
_WALKING_MPS = 1.5
_DRIVING_MPS = 200.0
_MOST_CELLS = 2**23
_REMOVED = {
    "static": "all that does not move is left out: --remove leakage keeps fixed reflectors",
    "leakage": "leakage, a fixed echo within one range cell of 0, is left out: see --remove",
}

# A frame's number, and its first sample in the reference and in the other recording.
Pair = tuple[int, int, int]


def survey_frames(
    request: Request,
    waveform: Waveform,
    sent: Recording,
    received: Recording,
    background: Recording | None,
) -> Survey:
    pairs = _pairs(waveform, sent, received, "RECEIVED")
    invalid: set[Pair] = set()

    def maps(processing: Processing, chosen: Iterable[Pair]) -> Iterator[RadarMap]:
        integrator = Integrator(processing)
        detector = request.detector(processing.rate_axis.count * processing.delay_axis.count)
        if background is not None:
            for _, there, here in _pairs(waveform, sent, background, "--background"):
                integrator.set_correction(background.correction(here))
                integrator.learn_background(
                    sent.read(there, waveform.frame_len), background.read(here, waveform.frame_len)
                )
        for number, there, here in chosen:
            integrator.set_correction(received.correction(here))
            x, y = sent.read(there, waveform.frame_len), received.read(here, waveform.frame_len)
            if not (x.any() and y.any() and np.isfinite([x, y]).all()):
                invalid.add((number, there, here))
            elif measurement := integrator.add(number, x, y):
                yield detector.detect(measurement)
        if measurement := integrator.flush():
            yield detector.detect(measurement)

    single = Processing(
        waveform,
        filter=request.filter or Processing.filter,
        window=request.window or Processing.window,
        remove="leakage",
        wave_speed=request.speed,
        clean_up=request.clean_up is not False,
    )
    reach = single.unambiguous_range_m if request.max_range_m is None else request.max_range_m
    single = replace(single, max_range_m=reach)
    frames = request.frames
    if frames is None:
        glimpse = (target for result in maps(single, pairs[:1]) for target in result.targets)
        frames = _frames_per_map(single, pairs, glimpse, request.max_velocity_mps or 0.0)
    processing = replace(
        _across(single, frames, request.max_velocity_mps), remove=request.remove or single.remove
    )

    found = Survey(
        method="range_doppler",
        description=f"{waveform.scheme.upper()}: {len(pairs):,} frame{'s' * (len(pairs) > 1)}, "
        f"{frames} to a map",
        limits=processing.limits,
        notes=[_REMOVED[processing.remove]] if processing.remove in _REMOVED else [],
    )
    with progress_bar(len(pairs), "sense", "frame") as bar:
        for result in maps(processing, pairs):
            found.add(result)
            bar.update(min(frames, bar.total - bar.n))
    if not found.maps:
        raise ValueError("there is no signal: every frame is all zeros, or holds NaN or infinity")
    if invalid:
        found.notes.append(f"frames left out as all zeros or not finite: {len(invalid):,}")
    return found


def _pairs(waveform: Waveform, sent: Recording, other: Recording, name: str) -> list[Pair]:
    """The frames that both hold: by number if both are marked, and else by time."""
    ours, theirs = sent.frames(), other.frames()
    if ours and theirs and [n for _, n in ours] != [n for _, n in theirs]:
        places = {number: first for first, number in ours}
        pairs = [(number, places[number], first) for first, number in theirs if number in places]
    elif ours and theirs:
        pairs = [(n, there, here) for (there, n), (here, _) in zip(ours, theirs, strict=True)]
    else:
        marked, side, pairs = ours or theirs, 0 if ours else 1, []
        for _, starts, counts in overlaps([sent, other]):
            first, last = starts[side], starts[side] + min(counts) - waveform.frame_len
            inside = marked[bisect_left(marked, (first,)) : bisect_left(marked, (last + 1,))]
            pairs += [(n, starts[0] + at - first, starts[1] + at - first) for at, n in inside]
    if not pairs:
        raise ValueError(
            f"REFERENCE and {name} have no whole frame of {waveform.frame_len} samples in common: "
            "to correlate what there is, give --cross-ambiguity"
        )
    return pairs


def _across(single: Processing, frames: int, max_velocity_mps: float | None) -> Processing:
    """The same processing for that many frames. Symbols are summed, but no car aliases."""
    has_gaps = single.waveform.period_len > single.waveform.frame_len
    if max_velocity_mps is None and frames > 1 and not has_gaps:
        max_velocity_mps = min(_DRIVING_MPS, single.unambiguous_velocity_mps * (1 - 1e-9))
    return replace(single, frames=frames, max_velocity_mps=max_velocity_mps)


def _frames_per_map(
    single: Processing, pairs: list[Pair], glimpse: Iterable[Detection], wanted_mps: float
) -> int:
    """Enough for fine velocities, unless a target of the first frame would then smear or alias."""
    waveform, numbers = single.waveform, [number for number, _, _ in pairs]
    span = max(numbers) - min(numbers) + 1
    if span == 1:
        return 1
    two = replace(single, frames=2)
    needed = math.ceil(2 * two.velocity_resolution_mps / _WANTED_RESOLUTION_MPS)
    speeds = [abs(t.velocity_mps or 0) - 3 * (t.velocity_std_mps or 0) for t in glimpse]
    fastest = max([*speeds, 0.0])
    has_gaps = waveform.period_len > waveform.frame_len
    if has_gaps and two.unambiguous_velocity_mps < max(fastest, wanted_mps or _WALKING_MPS):
        return 1
    most: float = _MOST_CELLS / (waveform.fft_len * (1 if has_gaps else single.rows))
    if fastest:
        most = min(most, single.limits.range_resolution_m * waveform.frame_rate / fastest)
    maps = max(span // needed, math.ceil(span / max(int(most), 1)))
    return math.ceil(span / maps)
