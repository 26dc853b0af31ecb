"""How `sense` chooses its method, and takes any waveform through the cross-ambiguity function."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..dsp import checks
from ..dsp.radar import CrossAmbiguity
from ..dsp.units import delay_from_range
from ..io.progress import progress_bar
from ..io.recordings import Recording
from .frames import survey_frames
from .survey import Request, Survey

# A longer reference is cut into pieces.
_PIECE_LEN = 2**20
_USUAL_LAGS, _MOST_LAGS = 2**12, 2**22
_OWN_OPTIONS = ("remove", "frames", "filter", "window")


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
        stated = [r.carrier for r in waveforms or recordings]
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
        return survey_frames(request, waveform, sent, received, background)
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


def _reach(request: Request, rate: float, surplus: int) -> int:
    """The received samples to read past the end of a piece of the reference."""
    if request.max_range_m is None:
        return min(max(surplus, _USUAL_LAGS), _MOST_LAGS)
    range_m = checks.positive("max_range_m", request.max_range_m)
    delay_s = delay_from_range(range_m, checks.positive("wave_speed", request.speed))
    return math.ceil(min(delay_s * rate, _MOST_LAGS)) + _USUAL_LAGS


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
    reach = _reach(request, rate, len(received) - length)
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
