"""People who keep still: echoes that look static in each map, and change over seconds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d

from ...phy.aperture import Array
from ...phy.scan import Scan
from ...quantile import quantile
from ..cpi.measurement import Measurement
from ..results import Limits, StillEcho
from .breathing import LEAST_S, LONGEST_STEP_S, Breathing, rhythm_of
from .profiles import BINS, LEAD, ProfileHistory, Stretch
from .slow_time import SlowTime, beam_weights, wavelength_of

# Small motion is sought over the first time, and breathing over the second. Each is sought again
# after the third.
_MOTION_S, _BREATHING_S, _EVERY_S = 4.0, 30.0, 1.0
_FEWEST_PROFILES, _MOST_PLACES = 12, 12
# A change is slow if successive profiles correlate by this many deviations of what noise gives.
# Where they come too rarely for that, it must stand this far over the median cell.
_DEVIATIONS, _RARE_S, _OVER_MEDIAN = 5.0, 0.075, 10.0
# Shares of a static echo's power. Any may change by the first, which is 0.3°, and the leakage by
# the second, within so many cells. All may by this many times what one reflector in three does.
_STEADY, _LEAKAGE_DRIFT, _LEAKAGE_CELLS, _OVER_OTHERS = 3e-5, 3e-3, 1.5, 17
# A reflector shows the radio's drift if it changes by less than this share, and there are so many.
_REFLECTOR, _FEWEST_REFLECTORS = 0.05, 3
# A drift is corrected if it stands this far over the noise of its estimate.
_OVER_NOISE = 2
# A change has sidelobes up to this share of its power.
_SIDELOBES = 3e-4
# Two places hold one body if their echoes or their velocities correlate this well, or if they are
# this near.
_SAME_ECHO, _SAME_MOTION, _BODY_M = 0.8, 0.9, 0.5
# Velocities need correlate only this well if the farther echo is too faint for a like body.
_GHOSTLY = 0.4


class _Place(NamedTuple):
    """`changes` are those of its signal, with unit energy."""

    echo: StillEcho
    signal: SlowTime
    changes: np.ndarray


class Presence:
    """The slow second stage. It keeps half a minute of the maps' static range profiles.

    Args:
        background: Gives what was subtracted from the maps.
    """

    def __init__(self, background: Callable[[], np.ndarray | None] | None = None) -> None:
        self._history = ProfileHistory(_BREATHING_S, background)
        self._start_s = self._looked_s = math.inf

    def update(self, measurement: Measurement) -> tuple[StillEcho, ...] | None:
        """Takes the next map. Once a second, it gives what has lately moved a little, or None."""
        time_s = measurement.time_s
        if measurement.processing.bistatic:
            return None
        if time_s < self._looked_s:
            self._start_s = self._looked_s = time_s
        self._history.add(measurement)
        if time_s + 1e-3 < max(self._looked_s + _EVERY_S, self._start_s + _MOTION_S / 2):
            return None
        self._looked_s, recent = time_s, self._history.latest(_MOTION_S)
        if not recent or len(recent.times_s) < _FEWEST_PROFILES:
            return None
        echoes = [place.echo for place in _places(recent)]
        if echoes and time_s - self._start_s > LEAST_S and (whole := self._history.latest()):
            # One who has lately walked or shifted is clearer in the shorter time.
            people = _breathing(whole) + _breathing(whole.between(time_s - LEAST_S - 0.5, time_s))
            people.sort(key=lambda person: -person.confidence)
            echoes = [_with_breathing(echo, people, whole.cpi.limits) for echo in echoes]
        return tuple(echoes)


def _with_breathing(echo: StillEcho, people: Sequence[Breathing], limits: Limits) -> StillEcho:
    return replace(echo, breathing=next((p for p in people if _are_near(p, echo, limits)), None))


def breathing_in(whole: Stretch) -> tuple[Breathing, ...]:
    """All who breathe in any half minute of it, by rising range. A rate is the median of those."""
    first_s, last_s = whole.times_s[[0, -1]]
    spare_s = max(last_s - first_s - _BREATHING_S, 0)
    people: list[list[Breathing]] = []
    for start_s in first_s + np.linspace(0, spare_s, 1 + round(3 * spare_s / _BREATHING_S)):
        for found in _breathing(whole.between(start_s, start_s + _BREATHING_S + 5)):
            known = [each for each in people if _are_near(each[-1], found, whole.cpi.limits)]
            if known:
                known[0].append(found)
            else:
                people.append([found])
    return tuple(sorted(map(_joined, people), key=lambda person: person.range_m))


def _joined(parts: Sequence[Breathing]) -> Breathing:
    times_s, displacement_m = parts[0].times_s, parts[0].displacement_m
    for part in parts[1:]:
        is_new = part.times_s > times_s[-1]
        offset_m = displacement_m[-1] - np.interp(times_s[-1], part.times_s, part.displacement_m)
        times_s = np.append(times_s, part.times_s[is_new])
        displacement_m = np.append(displacement_m, part.displacement_m[is_new] + offset_m)
    names = "range_m", "breaths_per_min", "confidence"
    medians = {name: float(np.median([getattr(each, name) for each in parts])) for name in names}
    displacement_m = displacement_m - displacement_m.mean()
    return replace(parts[0], **medians, times_s=times_s, displacement_m=displacement_m)


def _breathing(stretch: Stretch) -> list[Breathing]:
    """Of those who move alike only the nearest, since the others came by way of a wall."""
    if (
        len(stretch.times_s) < (LEAST_S - 1) / LONGEST_STEP_S
        or np.ptp(stretch.times_s) < LEAST_S - 1
    ):
        return []
    people: list[tuple[Breathing, np.ndarray, float]] = []
    for echo, signal, _ in sorted(_places(stretch), key=lambda place: place.echo.range_m):
        rhythm = rhythm_of(signal.times_s, displacement_m := signal.displacement_m())
        level = float(np.var(signal.samples)) * echo.range_m**4
        if rhythm and all(
            abs(rhythm.velocities @ velocities) < (_SAME_MOTION if level > other / 2 else _GHOSTLY)
            for _, velocities, other in people
        ):
            person = Breathing(
                range_m=echo.range_m,
                azimuth_deg=echo.azimuth_deg,
                breaths_per_min=rhythm.breaths_per_min,
                confidence=rhythm.confidence,
                times_s=signal.times_s,
                displacement_m=displacement_m,
            )
            people.append((person, rhythm.velocities, level))
    return [person for person, *_ in people]


def _places(stretch: Stretch) -> list[_Place]:
    """Where an echo changes slowly, and by more than the radio drifts. The strongest come first."""
    times_s, profiles, cpi = stretch
    profiles, count = _without_drift(profiles), len(times_s)
    static, changes = profiles.mean(axis=0), _detrended(times_s, profiles)
    array = cpi.array if np.count_nonzero(static.any(axis=1)) > 1 else None
    sines = np.sort(array.beams) if array else np.zeros(1)
    weights = beam_weights(cpi, sines) if array else static.any(axis=1)[None]
    beams = weights.astype(np.complex64) @ changes
    power = _power(beams).mean(axis=0)
    slow = (beams[1:] * beams[:-1].conj()).real.mean(axis=0)
    is_slow = slow > _DEVIATIONS * power / math.sqrt(2 * count)
    if np.ptp(times_s) > _RARE_S * count:
        is_slow, slow = is_slow | (power > _OVER_MEDIAN * np.median(power)), power

    clutter = _power(weights @ static)
    others = (slow.max(axis=0) / (clutter.max(axis=0) + 1e-300))[_reflectors(static)]
    usual = quantile(others, 1 / 3) if len(others) >= _FEWEST_REFLECTORS else 0
    allowed = np.full(power.shape[1], np.clip(_OVER_OTHERS * usual, _STEADY, _LEAKAGE_DRIFT))
    allowed[: LEAD + round(BINS * _LEAKAGE_CELLS)] = _LEAKAGE_DRIFT
    least = np.maximum(allowed * maximum_filter1d(clutter, 3), _SIDELOBES * power.max())
    is_peak = is_slow & (slow > least) & (power == maximum_filter(power, 3))
    is_peak[:, : LEAD + 1] = is_peak[:, -1] = False

    places: list[_Place] = []
    strongest = np.argwhere(is_peak)[np.argsort(-power[is_peak])][:_MOST_PLACES]
    for beam, column in strongest.tolist():
        own = beams[:, beam, column] / math.sqrt(count * power[beam, column])
        before, top, after = np.log(power[beam, column - 1 : column + 2] + 1e-30 * power.max())
        bins = column - LEAD + (after - before) / (2 * (2 * top - before - after) or 1)
        azimuth_deg, steered = None, weights[beam]
        if array:
            sine = _direction(changes[:, :, column], array, sines[beam], float(np.median(power)))
            azimuth_deg, steered = math.degrees(math.asin(sine)), beam_weights(cpi, sine)
        range_m = float(bins / BINS * cpi.limits.range_resolution_m)
        echo = StillEcho(range_m=range_m, azimuth_deg=azimuth_deg)
        if not any(
            abs(np.vdot(own, place.changes)) > _SAME_ECHO or _are_near(echo, place.echo, cpi.limits)
            for place in places
        ):
            signal = SlowTime(times_s, profiles[:, :, column] @ steered, wavelength_of(cpi))
            places.append(_Place(echo, signal, own))
    return places


def _direction(changes: np.ndarray, array: Array | Scan, sine: float, noise: float) -> float:
    """Of what changes [time, antenna] in that beam. A second pass hears less of anyone else."""
    for _ in range(2):
        own = changes @ array.weights(sine)
        snapshot = own.conj() @ changes / np.linalg.norm(own)
        found = array.directions(snapshot[None], np.array([noise])).sines
        sine = found[np.abs(found - sine).argmin()] if len(found) else sine
    return sine


def _are_near(one: Breathing | StillEcho, other: Breathing | StillEcho, limits: Limits) -> bool:
    apart_deg = abs((one.azimuth_deg or 0) - (other.azimuth_deg or 0))
    is_in_line = apart_deg <= (limits.beamwidth_deg or 0) / 2
    return is_in_line and abs(one.range_m - other.range_m) < max(_BODY_M, limits.range_resolution_m)


def _without_drift(profiles: np.ndarray) -> np.ndarray:
    """Over the gain that each antenna's steadiest reflectors have in common."""
    static = profiles.mean(axis=0)
    columns, gains = _reflectors(static), np.ones((*profiles.shape[:2], 1), np.complex64)
    if len(columns) < _FEWEST_REFLECTORS:
        return profiles
    ratios = profiles[..., columns] / np.where(static != 0, static, np.inf)[:, columns]
    for _ in range(3):
        unrests = _power(ratios / gains - 1).mean(axis=0)
        # No reflector counts for more than the third best, or one would be taken for the radio.
        third = np.sort(unrests)[:, _FEWEST_REFLECTORS - 1, None]
        weights = (third + 1e-12) / (np.maximum(unrests, third) + 1e-12)
        weights *= (unrests < _REFLECTOR) & (third < _REFLECTOR)
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1)
        drifts = np.sum((ratios - 1) * weights, axis=-1, keepdims=True)
        noise = np.sum(weights**2 * unrests, axis=-1, keepdims=True)
        gains = 1 + drifts * (_power(drifts).mean(axis=0) > _OVER_NOISE * noise)
        gains[gains == 0] = 1
    return profiles / gains


def _reflectors(static: np.ndarray) -> np.ndarray:
    """The bins of the peaks that are no sidelobes."""
    power = _power(static).sum(axis=0)
    is_peak = power == maximum_filter1d(power, 2 * BINS + 1)
    return np.flatnonzero(is_peak & (power > _SIDELOBES / 3 * power.max()))


def _detrended(times_s: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """Without a polynomial in time, whose degree leaves the slowest breaths alone."""
    degree = 1 + int(np.ptp(times_s) / 15)
    powers = np.vander((times_s - times_s.mean()) / np.ptp(times_s), degree + 1)
    basis, flat = np.linalg.qr(powers)[0].astype(np.float32), profiles.reshape(len(times_s), -1)
    flat = flat - flat[0]
    return (flat - basis @ (basis.T @ flat)).reshape(profiles.shape)


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)
