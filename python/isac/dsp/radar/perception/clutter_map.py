"""Movers in maps that are too short to show a walker's Doppler shift, as single snapshots are.

Where those come so slowly that it would alias, a body still shows: its echo changes from map to
map. The mean of the maps around is the clutter map. What that leaves is searched, and an echo in it
is a mover's if this map differs there from most others by more than a radio drifts.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...quantile import quantile
from ..cpi.integrity import CoherenceWatch
from ..cpi.measurement import Measurement, completed
from ..cpi.processing import GridCpi
from ..cpi.transform import Transform, doppler_weights
from ..cpi.windows import window_over
from ..detector import perceive
from ..results import Detection, RadarMap, RadarObject
from ..stages import DetectionStage, ObjectStage
from .grouping import point_object

# The maps to either side that make the clutter map.
_REACH = 32
# A map is compared with some of those that are this near, but with no fewer than these.
_COMPARED_S, _FEWEST_COMPARED, _MOST_COMPARED = 2.0, 6, 16
# A place may have held a body in all but this share of them.
_FREE = 0.25
# Shares of a fixed echo's power: what it may change by, which is 3° or 0.5 dB, and what all may
# change by alike. With less than the last left of it, it lies in a shadow.
_OWN_DRIFT, _COMMON_DRIFT, _SHADOWED = 3e-3, 0.2, 0.1
# A map owns what the clutter map leaves of it if it differs from the others by this share of that.
_OWNED = 0.25
# A range profile's bins in a cell, and the cells by which it reaches past both ends.
_BINS, _MARGIN = 2, 4
# In cells, how far an echo reaches in a profile. Then how far under it a mover's trail lies.
_MAIN_LOBE, _TRAIL_DB = 2.5, 10
# Up to this many cells lies the leakage, which settles and may change by this share of its power.
_LEAKAGE, _LEAKAGE_DRIFT = 1.5, 0.1


class _Snapshot(NamedTuple):
    """A map's rows, summed: Y·conj(X) and |X|² as [antenna, subcarrier]."""

    time_s: float
    echoes: np.ndarray
    powers: np.ndarray


class ClutterMap:
    """Holds the latest maps, and tells in any of them what moves.

    Args:
        background: Gives what was subtracted from them, and drifts like any echo.
        removes_static: Whether only the movers are wanted.
    """

    def __init__(
        self,
        background: Callable[[], np.ndarray | None] | None = None,
        removes_static: bool = False,
    ) -> None:
        self._background = background
        self._removes_static, self._coherence = removes_static, CoherenceWatch()
        self._snapshots: deque[_Snapshot] = deque(maxlen=2 * _REACH + 1)

    @property
    def notes(self) -> list[str]:
        """Why it tells nothing, if the maps are not coherent."""
        return self._coherence.notes

    def add(self, measurement: Measurement) -> None:
        """Takes the next map, which must have the same antennas and frequencies."""
        cpi, grids = measurement.processing, measurement.grids
        if not self._snapshots:
            self._cpi = GridCpi(
                frequencies=tuple(cpi.layout.frequencies_hz),
                times_s=(0.0,),
                remove="nothing",
                max_range_m=min(cpi.limits.max_range_m, cpi.unambiguous_range_m * (1 - 1e-9)),
                **{name: getattr(cpi, name) for name in ("window", "oversampling", "wave_speed")},
                antennas_m=cpi.antennas_m,
                turns=cpi.turns,
            )
        real, imaginary, powers = grids.sum(axis=1).swapaxes(0, 1)
        self._snapshots.append(_Snapshot(measurement.time_s, real + 1j * imaginary, powers))
        loud = powers.any(axis=1).argmax()
        self._coherence.add(cpi, measurement.frame, grids[loud, None], np.ones(1, bool))

    def ahead_of(self, measurements: Iterable[Measurement]) -> Iterator[Measurement]:
        """Adds them, and gives each once those after it are in too."""
        waiting: deque[Measurement] = deque()
        for measurement in measurements:
            self.add(measurement)
            waiting.append(measurement)
            if len(waiting) > _REACH:
                yield waiting.popleft()
        yield from waiting

    def perceive(
        self,
        measurement: Measurement,
        detector: DetectionStage,
        object_finder: ObjectStage,
        max_velocity_mps: float | None = None,
    ) -> RadarMap:
        """Of a map that it holds. The movers that only it can tell have no velocity."""
        result = perceive(measurement, detector, object_finder, max_velocity_mps)
        if measurement.transform.rows == 1:
            result = replace(result, objects=tuple(point_object(t, True) for t in result.targets))
        own, *others = sorted(self._snapshots, key=lambda s: abs(s.time_s - measurement.time_s))
        fast = [each for each in result.objects if not each.is_static]
        targets: Sequence[Detection] = ()
        movers: Sequence[RadarObject] = ()
        is_fixed = np.full(_BINS * (self._cpi.layout.range_bins + 2 * _MARGIN), True)
        if others and not self.notes:
            left, is_moving, is_fixed = self._compare(own, others)
            is_moving &= ~self._is_near(fast)
            found = detector.find_targets(left := left.working())
            kept = self._without_trails([t for t in found.targets if is_moving[self._bin(t)]])
            targets = tuple(replace(each, time_s=own.time_s) for each in kept)
            found = replace(found, targets=targets, time_s=own.time_s)
            movers = object_finder.find_objects(found, left)
            is_fixed &= ~self._is_near(targets)
            result = replace(result, is_complete=result.is_complete and found.is_complete)
            if self._removes_static and measurement.transform.rows == 1:
                shown = "power", "noise", "range_start_m", "range_step_m", "range_azimuth"
                result = replace(result, **{name: getattr(found, name) for name in shown})

        is_fixed &= not self._removes_static
        fixed = [each for each in result.objects if each.is_static and is_fixed[self._bin(each)]]
        gone_m = {each.range_m for each in result.objects if each.is_static and each not in fixed}
        targets = [*targets, *(each for each in result.targets if each.range_m not in gone_m)]
        return replace(
            result,
            targets=tuple(sorted(targets, key=attrgetter("range_m"))),
            objects=tuple(sorted([*fast, *movers, *fixed], key=attrgetter("range_m"))),
        )

    def _compare(
        self, own: _Snapshot, others: Sequence[_Snapshot]
    ) -> tuple[Measurement, np.ndarray, np.ndarray]:
        """What the clutter map leaves; where that moves; and where a fixed echo would stand out.

        The nearest in time come first among the others.
        """
        powers = np.sum([each.powers for each in others], axis=0)
        static = sum(each.echoes for each in others) / np.where(powers > 0, powers, np.inf)
        count = sum(abs(each.time_s - own.time_s) <= _COMPARED_S for each in others)
        compared = others[: max(count, _FEWEST_COMPARED) : -(-max(count, 1) // _MOST_COMPARED)]
        echoes, weights = (np.array([each[k] for each in (own, *compared)]) for k in (1, 2))
        weights *= powers > 0
        changes = (echoes - weights * static) * (weights > 0)
        background = self._background and self._background()
        clutter = self._profiles(static if background is None else static + background)
        profiles = self._profiles(changes / (weights + 0.1 * weights.mean()))
        residual, present = _power(profiles[0]), clutter + profiles[0]

        differences = quantile(_differences(present, clutter + profiles[1:]), _FREE)
        drift = _OWN_DRIFT * maximum_filter1d(_power(clutter), 2 * _BINS + 1)
        drift[: round(_BINS * (_MARGIN + _LEAKAGE))] *= _LEAKAGE_DRIFT / _OWN_DRIFT
        is_moving = differences > np.maximum(_OWNED * residual, drift)
        is_moving &= _power(present) > _SHADOWED * _power(clutter)

        left, cpi = Measurement(self._cpi), self._cpi
        left.grids[:, 0] = np.stack([changes[0].real, changes[0].imag, weights[0]], axis=1)
        transform = Transform(cpi, *doppler_weights(cpi, np.ones(1, bool), False), 1.0, 0.0, False)
        is_fixed = ~is_moving | (residual < _power(clutter))
        return completed(left, 0, transform, None), is_moving, is_fixed

    def _without_trails(self, targets: list[Detection]) -> list[Detection]:
        """A mover is faintly in the clutter map too, and beside it that cannot be told."""
        reach_m = _MAIN_LOBE * self._cpi.limits.range_resolution_m
        return [
            each
            for each in targets
            if all(
                abs(by.range_m - each.range_m) > reach_m or by.snr_db - each.snr_db < _TRAIL_DB
                for by in targets
            )
        ]

    def _profiles(self, channels: np.ndarray) -> np.ndarray:
        """Over range, of any that lie along the last axis."""
        subcarriers = self._cpi.layout.frequencies
        length, lead = _BINS * subcarriers.cells, _BINS * _MARGIN
        rows = (channels * window_over(subcarriers, "hamming")).reshape(-1, len(subcarriers))
        profiles = [subcarriers.transform(row, length, -lead, length + 2 * lead) for row in rows]
        return np.reshape(profiles, (*channels.shape[:-1], -1)).astype(complex)

    def _bin(self, found: Detection | RadarObject) -> int:
        cells = found.range_m / self._cpi.limits.range_resolution_m
        return round(_BINS * (_MARGIN + min(max(cells, -_MARGIN), self._cpi.layout.range_bins + 1)))

    def _is_near(self, found: Sequence[Detection | RadarObject]) -> np.ndarray:
        """The bins within a cell of any, or of its extent."""
        is_near = np.zeros(_BINS * (self._cpi.layout.range_bins + 2 * _MARGIN), bool)
        for each in found:
            cells = getattr(each, "range_extent_m", 0) / self._cpi.limits.range_resolution_m
            reach = round(_BINS * (1 + cells / 2))
            is_near[max(self._bin(each) - reach, 0) : self._bin(each) + reach + 1] = True
        return is_near


def _power(profiles: np.ndarray) -> np.ndarray:
    """Of all antennas, which lie along the last axis but one."""
    return np.sum(profiles.real**2 + profiles.imag**2, axis=-2)


def _differences(present: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each of the other profiles: the less of that with the radio's drift and without.

    That drift is one gain for each antenna, which the echoes show that have changed little.
    """
    plain = _power(present - others)
    steady = others * (plain < _COMMON_DRIFT * _power(others))[:, None]
    energies = np.sum(np.abs(steady) ** 2, axis=-1, keepdims=True)
    gains = np.sum(present * steady.conj(), -1, keepdims=True) / np.where(energies, energies, 1)
    return np.minimum(plain, _power(present - np.where(energies, gains, 1) * others))
