"""How `sense` chooses its method, and takes any waveform through the cross-ambiguity function."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..dsp import checks
from ..dsp.calibration import slips
from ..dsp.radar import CrossAmbiguity
from ..dsp.radar.detector import within
from ..dsp.units import delay_from_range, doubts_about, range_from_delay
from ..io.progress import progress_bar
from ..io.recordings import Recording
from ..io.timeline import Overlap, overlaps
from . import latency
from .frames import survey_frames
from .nr import survey_nr
from .nr_passive import survey_cell
from .survey import Request, Survey

# A longer reference is cut into pieces.
_PIECE_LEN = 2**20
# Between gaps, a stretch is searched if it has this share of the longest.
_LEAST_SHARE = 1 / 16
_USUAL_LAGS, _MOST_LAGS = 2**12, 2**22
_PLAUSIBLE = 1e-6, 1e16  # in SI units. Far beyond, their products overflow
_NR_RATES = 1.92e6, 4e9
_OWN_OPTIONS = {
    **{name: name for name in ("remove", "frames", "filter", "window", "reflector", "spectrogram")},
    "breathing": "breathing",
    "slow_time": "slow-time",
    "clean_up": "clean-up",
    "antennas_m": "antennas",
    "leakage_phases_deg": "leakage-phases",
}


def survey(
    request: Request,
    sent: Recording | None,
    received: Recording,
    background: Recording | None = None,
) -> Survey:
    """An NR cell needs no recording of what was `sent`."""
    recordings = [each for each in (sent, received, background) if each is not None]
    found = _by_method(request, recordings, sent, received, background)
    for recording in recordings:
        for note in recording.notes:
            found.note(note)
    return found


def _by_method(
    request: Request,
    recordings: list[Recording],
    sent: Recording | None,
    received: Recording,
    background: Recording | None,
) -> Survey:
    if sent is None and not request.waveform:
        raise ValueError("sense needs REFERENCE and RECEIVED: only --waveform nr does with one")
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
    for name, value in ("sample_rate", rate), ("carrier", carrier), ("wave_speed", request.speed):
        if value is not None:
            checks.number(name, checks.positive(name, value), *_PLAUSIBLE)
    if request.waveform or sent is None:
        return _survey_nr(request, rate, carrier, sent, received, background)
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
    for name, flag in _OWN_OPTIONS.items():
        if getattr(request, name) is not None:
            raise ValueError(
                f"--{flag} needs a recording whose metadata marks gr-isac's "
                "frames, and does not go with --cross-ambiguity"
            )
    for name in "beams", "modem", "compensator", "detector", "object_finder":
        if getattr(request, name) is not None:
            raise ValueError(f"{name} works on frames: give a waveform, and not --cross-ambiguity")
    return _survey_samples(request, rate, carrier, sent, received, background)


def _survey_nr(
    request: Request,
    rate: float,
    carrier: float | None,
    sent: Recording | None,
    received: Recording,
    background: Recording | None,
) -> Survey:
    if carrier is None:
        raise ValueError("no recording states its carrier, which NR needs: give --carrier")
    if not _NR_RATES[0] <= rate <= _NR_RATES[1]:
        likely = f": is it {rate:g}e6?" * (_NR_RATES[0] <= 1e6 * rate <= _NR_RATES[1])
        raise ValueError(f"NR needs a --sample-rate from 1.92e6 to 4e9, not {rate:g}{likely}")
    if request.cross_ambiguity or request.beams or request.modem:
        raise ValueError("--waveform nr goes with no --cross-ambiguity, beams or modem")
    if sent is not None:
        return survey_nr(request, rate, carrier, sent, received, background)
    antennas = request.antennas_m, request.reflector, request.leakage_phases_deg
    if background is not None or request.align or any(antennas):
        raise ValueError("--background, --align and several antennas need REFERENCE")
    return survey_cell(request, rate, carrier, received)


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
    is_short = background is not None and len(background) < len(received)
    if background is not None and is_short and len(background.stretches()) == 1:
        raise ValueError(f"--background must be as long as RECEIVED, {len(received)} samples")
    unbroken = overlaps([sent, received] if background is None else [sent, received, background])
    least = _LEAST_SHARE * max((min(part.counts) for part in unbroken), default=0)
    searched = [part for part in unbroken if min(part.counts) >= least]
    pieces = [piece for part in searched for piece in _pieces(request, rate, part)]
    found, notes = None, doubts_about(carrier, rate, request.speed)
    with progress_bar(sum(piece.counts[0] for piece in pieces), "sense") as bar:
        for time, starts, counts in pieces:
            x = sent.read(starts[0], counts[0])
            (y,) = latency.heard(request, rate, x, received, starts[1], counts[1])
            if background is not None:
                y -= latency.heard(request, rate, x, background, starts[2], len(y))[0]
            bar.update(len(x))
            if len(pieces) > 1 and not (x.any() and y.any()):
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
                request=request,
                notes=[f"no velocity: {search.why_no_velocity}"] if search.why_no_velocity else [],
            )
            if not (found.maps or request.align):
                latency.note_stray_path(found, request, x, received, starts[1], rate)
            if slip := slips.slip_in_samples(x, y):
                shift_m = slip.lag and range_from_delay(slip.lag / rate, request.speed)
                notes += [slips.described(shift_m, (time + slip.before) / rate)]
            detector, kinds = request.own_detector(search.cells), request.watched
            result = search.detect(detector, start_s=time / rate, target_model=kinds)
            found.add(within(result, request.max_velocity_mps))
    if found is None:
        raise ValueError("there is no signal: REFERENCE or RECEIVED is all zeros")
    found.notes += notes[: slips.MOST_NOTES]
    if found.tracks and all(target.doppler_hz is None for target in found.targets):
        found.note("with no Doppler shift to tell them from movers, fixed echoes get tracks too")
    if len(unbroken) > 1:
        short = len(unbroken) - len(searched)
        found.notes.append(
            f"gaps part the recordings into {len(unbroken):,} stretches, searched one by one"
            + f"; too short and left out: {short:,}" * (short > 0)
        )
    return found


def _pieces(request: Request, rate: float, part: Overlap) -> Iterator[Overlap]:
    """Equal pieces of the reference, each with the received samples that may hold its echoes."""
    length, heard = min(part.counts), min(part.counts[1:])
    piece = math.ceil(length / math.ceil(length / _PIECE_LEN))
    reach = _reach(request, rate, heard - length)
    for at in range(0, length, piece):
        counts = min(piece, part.counts[0] - at), min(piece + reach, heard - at)
        yield Overlap(part.time + at, tuple(start + at for start in part.starts), counts)
