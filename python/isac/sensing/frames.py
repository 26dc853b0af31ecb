"""How `sense` takes our own recordings through the radar, frame by frame."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace

import numpy as np

from ..dsp.calibration.frame_search import tail_len
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import Integrator, Measurement, Processing
from ..dsp.radar.cpi.processing import Unsummed
from ..dsp.radar.cpi.turn_integrator import TurnIntegrator, frames_in_map
from ..io.recording import ONE_ANTENNA, Antennas, Recording
from ..io.timeline import overlaps
from . import latency
from .interval import across, fastest_mps, frames_per_map, hides_walkers, scanned
from .survey import Request, Survey, survey_maps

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
) -> Survey:
    locate = _aligned if request.align else _as_recorded
    pairs, correction = locate(waveform, sent, received, "RECEIVED")
    empty = None if background is None else locate(waveform, sent, background, "--background")
    invalid: set[Pair] = set()
    marked = sent if sent.beams else received
    beams, tags = request.beams or marked.beams, marked.beams_of_frames()
    antennas = antennas_of(request, received, beams)

    def at_burst(integrator: Integrator, number: int) -> None:
        if isinstance(integrator, TurnIntegrator):
            integrator.frame = number
            integrator.skipped = number - tags[number][2] if number in tags else 0

    def heard(recording: Recording, start: int) -> np.ndarray:
        count = len(antennas.antennas_m) or 1
        return recording.read_channels(start, waveform.frame_len, count)

    def measurements(integrator: Integrator, chosen: Iterable[Pair]) -> Iterator[Measurement]:
        if background is not None and empty is not None:
            for number, there, here in empty[0]:
                at_burst(integrator, number)
                integrator.set_correction(empty[1](here))
                x = sent.read(there, waveform.frame_len)
                integrator.learn_background(x, heard(background, here))
        for number, there, here in chosen:
            integrator.set_correction(correction(here))
            at_burst(integrator, number)
            x, y = sent.read(there, waveform.frame_len), heard(received, here)
            if not all(np.any(z.any(axis=-1) & np.isfinite(z).all(axis=-1)) for z in (x, y)):
                invalid.add((number, there, here))
            elif measurement := integrator.add(number, x, y):
                yield measurement
        if measurement := integrator.flush():
            yield measurement

    settings: dict = {**request.settings, **antennas._asdict(), "remove": "leakage"}
    if beams:  # they are those of a virtual array
        del settings["leakage_phases_deg"]
    single = Processing(waveform, **settings)
    has_own_axes = request.integrator(single).processing != single  # by a user's modem
    whole_m = None if has_own_axes else single.unambiguous_range_m
    if request.max_range_m is None:
        single = replace(single, max_range_m=whole_m, relies_on_prefix=True)
    else:
        single = replace(single, max_range_m=request.max_range_m)
    frames, fastest, span = request.frames, 0.0, max(pairs)[0] - min(pairs)[0] + 1
    is_open = frames != 1 and not beams
    for first in measurements(request.integrator(single), pairs[:1]) if is_open else ():
        if first.pattern.has_blind_speeds:
            single = Unsummed(
                **{field.name: getattr(single, field.name) for field in fields(single)}
            )
        if frames is None:
            fastest = fastest_mps(
                request.own_detector(first.power.size).find_targets(first).targets
            )
    if beams:
        cpi = scanned(request, single, beams, span, antennas.leakage_phases_deg)
        frames = frames_in_map(cpi)
    else:
        frames = frames or frames_per_map(request, single, span, fastest)
        cpi = across(request, single, frames, fastest)
    is_paced = request.frames is None and single.layout.has_gaps
    is_brief = cpi.frames == 1 and (cpi.rows == 1 or is_paced) and hides_walkers(request, cpi)
    found = survey_maps(
        request,
        replace(cpi, remove=request.removal(is_brief and span > 1)),
        lambda integrator: measurements(integrator, pairs),
        f"{waveform.scheme.upper()}: {len(pairs):,} frame{'s' * (len(pairs) > 1)}, "
        f"{frames} to a map",
        -(-span // frames),
        is_brief,
    )
    _note_latency(found, request, waveform, sent, received, pairs)
    prefix_m = found.limits.prefix_range_m
    if prefix_m and any(target.range_m > 1.5 * prefix_m for target in found.targets):
        found.note("some echoes lie far beyond the prefix: --max-range restores their SNR")
    if invalid:
        found.notes.append(f"frames left out as all zeros or not finite: {len(invalid):,}")
    return found


def antennas_of(request: Request, received: Recording, beams: BeamSchedule | None) -> Antennas:
    """Those that were given, or else those that were recorded, unless one channel was chosen."""
    positions, phases = received.antennas if received.channel == 0 else ONE_ANTENNA
    if request.antennas_m is not None:
        positions, phases = request.antennas_m, phases * (len(request.antennas_m) == len(phases))
    return Antennas.checked(positions, request.leakage_phases_deg or phases, beams)


def _aligned(
    waveform: Waveform, sent: Recording, other: Recording, name: str
) -> tuple[list[Pair], Corrections]:
    if not sent.frames():
        raise ValueError(
            "--align needs the frames marked in REFERENCE: to align on the earliest path alone, "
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
    jumps, missing = int(np.sum(abs(np.diff(latencies)) > 1)), len(sent.frames()) - len(pairs)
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
