"""How `sense` takes our own recordings through the radar, frame by frame."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..dsp.calibration.frame_search import tail_len
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import (
    Integrator,
    MicroDoppler,
    Processing,
    RadarMap,
    Spectrogram,
    Track,
)
from ..dsp.radar.cpi.measurement import Measurement
from ..io.progress import progress_bar
from ..io.recording import ONE_ANTENNA, Antennas, Recording
from ..io.timeline import overlaps
from . import latency
from .interval import across, fastest_mps, frames_per_map
from .survey import Request, Survey

_REMOVED = {
    "static": "all that does not move is left out: --remove leakage keeps fixed reflectors",
    "leakage": "leakage, a fixed echo within one range cell of 0, is left out: see --remove",
}

# A frame's number, and its first sample in the reference and in the other recording.
Pair = tuple[int, int, int]
# The correction for the frame that starts at a sample.
Corrections = Callable[[int], np.ndarray | None]


def survey_frames(
    request: Request,
    waveform: Waveform,
    sent: Recording,
    received: Recording,
    background: Recording | None,
    may_be_late: bool = True,
) -> Survey:
    """`may_be_late` says that the samples came through a radio, whose latency may be unknown."""
    locate = _aligned if request.align else _as_recorded
    pairs, correction = locate(waveform, sent, received, "RECEIVED")
    empty = None if background is None else locate(waveform, sent, background, "--background")
    invalid: set[Pair] = set()

    antennas = _antennas(request, received)

    def detect(measurement: Measurement) -> RadarMap:
        return request.detector(measurement.power.size).detect(measurement)

    def heard(recording: Recording, start: int) -> np.ndarray:
        count = len(antennas.antennas_m) or 1
        return recording.read_channels(start, waveform.frame_len, count)

    def measurements(integrator: Integrator, chosen: Iterable[Pair]) -> Iterator[Measurement]:
        if background is not None and empty is not None:
            for _, there, here in empty[0]:
                integrator.set_correction(empty[1](here))
                x = sent.read(there, waveform.frame_len)
                integrator.learn_background(x, heard(background, here))
        for number, there, here in chosen:
            integrator.set_correction(correction(here))
            x, y = sent.read(there, waveform.frame_len), heard(received, here)
            if not (x.any() and y.any() and np.isfinite(x).all() and np.isfinite(y).all()):
                invalid.add((number, there, here))
            elif measurement := integrator.add(number, x, y):
                yield measurement
        if measurement := integrator.flush():
            yield measurement

    single = Processing(
        waveform,
        filter=request.filter or Processing.filter,
        window=request.window or Processing.window,
        remove="leakage",
        wave_speed=request.speed,
        clean_up=request.clean_up is not False,
        **antennas._asdict(),
    )
    reach = single.unambiguous_range_m if request.max_range_m is None else request.max_range_m
    single = replace(single, max_range_m=reach)
    frames, fastest = request.frames, 0.0
    if frames is None:
        first = map(detect, measurements(Integrator(single), pairs[:1]))
        fastest = fastest_mps(target for result in first for target in result.targets)
        span = max(pairs)[0] - min(pairs)[0] + 1
        frames = frames_per_map(single, span, fastest, request.max_velocity_mps or 0.0)
    processing = replace(
        across(single, frames, request.max_velocity_mps, fastest),
        remove=request.remove or single.remove,
    )
    if request.reflector:
        calibrating = Integrator(processing)
        next(measurements(calibrating, pairs), None)
        calibrating.calibrate_antennas(*request.reflector)
        processing = calibrating.processing

    found = Survey(
        method="range_doppler",
        description=f"{waveform.scheme.upper()}: {len(pairs):,} frame{'s' * (len(pairs) > 1)}, "
        f"{frames} to a map",
        limits=processing.limits,
        request=request,
        notes=[_REMOVED[processing.remove]] if processing.remove in _REMOVED else [],
        leakage_phases_deg=processing.leakage_phases_deg,
    )
    if may_be_late:
        _note_latency(found, request, waveform, sent, received, pairs)
    if request.reflector:
        phases = ",".join(f"{phase:g}" for phase in processing.leakage_phases_deg)
        found.note(
            f"calibrated: for other recordings of this set-up, give --leakage-phases {phases}"
        )
    elif processing.array and not processing.leakage_phases_deg:
        found.note("the antennas are taken to be in phase: if they are not, give --reflector")
    integrator, micro_doppler = Integrator(processing), MicroDoppler()
    with progress_bar(len(pairs), "sense", "frame") as bar:
        for measurement in measurements(integrator, pairs):
            tracks = found.add(detect(measurement))
            if request.spectrogram:
                micro_doppler.add(measurement)
                for id, part in _columns(request, micro_doppler, tracks):
                    found.spectrograms.setdefault(id, []).append(part)
            if integrator.has_lost_leakage:
                found.note("an antenna heard no leakage to hold its phase: azimuths may be wrong")
            bar.update(min(frames, bar.total - bar.n))
    if not found.maps:
        raise ValueError("there is no signal: every frame is all zeros, or holds NaN or infinity")
    if invalid:
        found.notes.append(f"frames left out as all zeros or not finite: {len(invalid):,}")
    return found


def _antennas(request: Request, received: Recording) -> Antennas:
    """Those that were given, or else those that were recorded, unless one channel was chosen."""
    positions, phases = received.antennas if received.channel == 0 else ONE_ANTENNA
    if request.antennas_m is not None:
        positions, phases = request.antennas_m, phases * (len(request.antennas_m) == len(phases))
    return Antennas.checked(positions, request.leakage_phases_deg or phases)


def _columns(
    request: Request, micro_doppler: MicroDoppler, tracks: Iterable[Track]
) -> list[tuple[int | None, Spectrogram]]:
    """The last map's part of each spectrogram that may be wanted."""
    if request.gate_m:
        return [(None, micro_doppler.in_gate(*request.gate_m))]
    return [(t.id, micro_doppler.of_track(t)) for t in tracks if request.track in (None, t.id)]


def _aligned(
    waveform: Waveform, sent: Recording, other: Recording, name: str
) -> tuple[list[Pair], Corrections]:
    if not sent.frames():
        raise ValueError(
            "--align needs the frames marked in REFERENCE: to align on the strongest path alone, "
            "give --cross-ambiguity"
        )
    pairs, corrections, latest = [], {}, None
    for echo in latency.echoes(waveform, sent, other):
        pairs.append((echo.number, echo.position, echo.arrival))
        corrections[echo.arrival] = latest = latest if echo.correction is None else echo.correction
    if not pairs:
        raise ValueError(
            f"--align found no whole frame of REFERENCE in {name}: it needs a path that stands "
            "out from the noise, and a latency of at most 0.5 s"
        )
    return pairs, corrections.get


def _as_recorded(
    waveform: Waveform, sent: Recording, other: Recording, name: str
) -> tuple[list[Pair], Corrections]:
    return _pairs(waveform, sent, other, name), other.correction


def _note_latency(
    found: Survey,
    request: Request,
    waveform: Waveform,
    sent: Recording,
    received: Recording,
    pairs: list[Pair],
) -> None:
    if not request.align:
        _, there, here = pairs[0]
        skipped = waveform.frame_len - tail_len(waveform)
        tail = sent.read(there + skipped, tail_len(waveform))
        latency.note_stray_path(
            found, request, tail, received, here + skipped, waveform.sample_rate
        )
        return
    latencies = [here - there for _, there, here in pairs]
    jumps, missing = np.count_nonzero(abs(np.diff(latencies)) > 1), len(sent.frames()) - len(pairs)
    found.note(
        f"aligned on the leakage: the latency is {latencies[0]:,} samples"
        + f", and jumps {jumps:,} time{'s' * (jumps > 1)}" * (jumps > 0)
        + f"; frames left out as damaged or missing: {missing:,}" * (missing > 0)
    )
    if received.corrections is not None:
        found.note("--align takes the place of the calibration that was recorded")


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
