"""How `sense` takes a pair of recordings through the radar, a piece at a time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from ..dsp import checks
from ..dsp.radar import (
    CrossAmbiguity,
    Detection,
    Detector,
    Integrator,
    Limits,
    Processing,
    RadarMap,
)
from ..dsp.units import SPEED_OF_LIGHT
from ..dsp.waveform import Waveform
from ..io.progress import progress_bar
from ..io.recordings import Recording

# Across frames: the resolution to reach, the speeds that must not alias, and the largest grid.
_WANTED_RESOLUTION_MPS = 0.25
_WALKING_MPS = 1.5
_DRIVING_MPS = 200.0
_MOST_CELLS = 2**23
# A longer reference is cut into pieces, and no echo is searched for later than this, in samples.
_PIECE_LEN = 2**20
_MOST_LAGS = 2**22
_FALSE_ALARMS_PER_MAP = 0.01
_HIGHEST_PFA = 1e-6
_OWN_OPTIONS = ("remove", "frames", "filter", "window")
_REMOVED = {
    "static": "all that does not move is left out: --remove leakage keeps fixed reflectors",
    "leakage": "leakage, a fixed echo within one range cell of 0, is left out: see --remove",
}

# A frame's number, and its first sample in the reference and in the other recording.
Pair = tuple[int, int, int]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options. None leaves the choice to it."""

    carrier: float | None
    wave_speed: float | None
    max_range_m: float | None
    max_velocity_mps: float | None
    pfa: float | None
    cfar: str
    max_targets: int
    remove: str | None
    frames: int | None
    filter: str | None
    window: str | None
    cross_ambiguity: bool

    @property
    def speed(self) -> float:
        return SPEED_OF_LIGHT if self.wave_speed is None else self.wave_speed

    def detector(self, cells: int) -> Detector:
        pfa = min(_FALSE_ALARMS_PER_MAP / cells, _HIGHEST_PFA) if self.pfa is None else self.pfa
        return Detector(pfa=pfa, method=self.cfar, max_targets=self.max_targets)


@dataclass(kw_only=True)
class Survey:
    """What all maps showed. Only the one with the most targets is kept."""

    method: str
    description: str
    limits: Limits
    notes: list[str]
    targets: list[Detection] = field(default_factory=list)
    maps: int = 0
    fullest: RadarMap = field(init=False)

    def add(self, result: RadarMap) -> None:
        if not self.maps or len(result.targets) > len(self.fullest.targets):
            self.fullest = result
        self.maps += 1
        self.targets += result.targets
        note = "the search stopped at --max-targets: the weakest echoes are left out"
        if not result.is_complete and note not in self.notes:
            self.notes.append(note)


def survey(
    request: Request, sent: Recording, received: Recording, background: Recording | None = None
) -> Survey:
    recordings = [sent, received] if background is None else [sent, received, background]
    rate = _agreed("sample rates", "--sample-rate", [r.sample_rate for r in recordings])
    waveforms = {r.waveform for r in recordings if r.waveform}
    if rate is None and waveforms:
        rate = min(waveform.sample_rate for waveform in waveforms)
    if rate is None:
        raise ValueError("neither recording states its sample rate: give --sample-rate")
    carrier = request.carrier
    if carrier is None:
        stated = [w.carrier for w in waveforms] or [r.carrier for r in recordings]
        carrier = _agreed("carriers", "--carrier", stated)
    if not request.cross_ambiguity and len(waveforms) > 1:
        raise ValueError(
            "the recordings were made with different waveforms: to correlate them all the same, "
            "give --cross-ambiguity"
        )
    if not request.cross_ambiguity and waveforms and (sent.frames() or received.frames()):
        (waveform,) = waveforms
        period_s = waveform.period_len / rate if waveform.frame_period_s else 0.0
        carrier = checks.positive("carrier", carrier)
        waveform = replace(waveform, sample_rate=rate, carrier=carrier, frame_period_s=period_s)
        return _survey_frames(request, waveform, sent, received, background)
    for name in _OWN_OPTIONS:
        if getattr(request, name) is not None:
            raise ValueError(
                f"--{name} needs a recording whose metadata marks gr-isac's frames, "
                "and does not go with --cross-ambiguity"
            )
    return _survey_samples(request, rate, carrier, sent, received, background)


def _agreed(what: str, option: str, stated: Iterable[float | None]) -> float | None:
    values = [value for value in stated if value is not None]
    if values and not math.isclose(min(values), max(values), rel_tol=1e-6):
        raise ValueError(
            f"the recordings state different {what}, {min(values):.9g} and {max(values):.9g}: "
            f"if one is wrong, give {option}"
        )
    return values[0] if values else None


def _survey_samples(
    request: Request,
    rate: float,
    carrier: float | None,
    sent: Recording,
    received: Recording,
    background: Recording | None,
) -> Survey:
    length = min(len(sent), len(received))
    piece = math.ceil(length / math.ceil(length / _PIECE_LEN))
    reach = _MOST_LAGS if piece == length else piece
    if background is not None and len(background) < len(received):
        raise ValueError(f"--background must be as long as RECEIVED, {len(received)} samples")
    found = None
    with progress_bar(length, "sense") as bar:
        for start in range(0, length, piece):
            x, y = sent.read(start, piece), received.read(start, piece + reach)
            if background is not None:
                y -= background.read(start, len(y))
            bar.update(len(x))
            if piece < length and not (x.any() and y.any()):
                continue
            search = CrossAmbiguity(
                x,
                y,
                rate,
                carrier=carrier,
                wave_speed=request.speed,
                max_range_m=request.max_range_m,
                max_velocity_mps=request.max_velocity_mps,
            )
            found = found or Survey(
                method="cross_ambiguity",
                description=f"cross-ambiguity of {len(sent):,} and {len(received):,} samples",
                limits=search.limits,
                notes=[f"no velocity: {search.why_no_velocity}"] if search.why_no_velocity else [],
            )
            found.add(search.detect(request.detector(search.cells), start_s=start / rate))
    if found is None:
        raise ValueError("there is no signal: REFERENCE or RECEIVED is all zeros")
    return found


def _survey_frames(
    request: Request,
    waveform: Waveform,
    sent: Recording,
    received: Recording,
    background: Recording | None,
) -> Survey:
    pairs = _pairs(waveform, sent, received, "RECEIVED")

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
            if measurement := integrator.add(number, x, y):
                yield detector.detect(measurement)
        if measurement := integrator.flush():
            yield detector.detect(measurement)

    single = Processing(
        waveform,
        filter=request.filter or Processing.filter,
        window=request.window or Processing.window,
        remove="leakage",
        wave_speed=request.speed,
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
            if result.power.max() > 0:
                found.add(result)
            bar.update(min(frames, bar.total - bar.n))
    if not found.maps:
        raise ValueError("there is no signal: every frame is all zeros, or holds NaN or infinity")
    return found


def _pairs(waveform: Waveform, sent: Recording, other: Recording, name: str) -> list[Pair]:
    """The frames that both hold: by number if both are marked, and else by place."""
    ours, theirs = sent.frames(), other.frames()
    if ours and theirs and [n for _, n in ours] != [n for _, n in theirs]:
        places = {number: first for first, number in ours}
        pairs = [(number, places[number], first) for first, number in theirs if number in places]
    else:
        both = zip(ours or theirs, theirs or ours, strict=True)
        pairs = [
            (number, there, here)
            for (there, number), (here, _) in both
            if there + waveform.frame_len <= len(sent) and here + waveform.frame_len <= len(other)
        ]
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
