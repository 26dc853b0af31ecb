"""Static echoes that do not keep quite still, and so outlast clutter removal beside zero Doppler.

Someone who sits and breathes looks like that. But so does every reflector if the radio drifts or
shakes, or the wind blows, and a wall when a body's shadow passes over it. An echo's unrest is the
share of its power that clutter removal leaves.
"""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..detection.moving import MovingMap
from ..results import Detection, RadarObject
from .clutter import BLIND_CELLS

# What is slower than the greater of these, in cells and in m/s, may be a static echo's unrest.
_SLOW_CELLS, _SLOW_MPS = 2.0, 0.3
# An echo with more unrest than this is mostly not static, and one with less than the second number
# has turned by under a degree, which no radio is sure of.
_MOVING, _STEADY = 0.25, 3e-4
# A radio drifts and shakes over about this time, and so by less in a shorter CPI.
_SHAKING_S = 0.01
# Static echoes this far over the noise show how steady the scene is. The strongest few are taken.
_CLEAR, _MOST_REFLECTORS = 1000, 9
# A body stands this far over the noise, and over the unrest that two reflectors in three exceed.
# Unrest has an exponential distribution, so one reflector in a thousand does too.
_OVER_FLOOR, _OVER_OTHERS = 20, 17
# In range cells: the main lobe of an echo.
_LOBE = 1.5
# Static echoes this near to each other may be parts of one person.
_REACH_M = 0.5


class Flicker:
    """Of the static echoes in one CPI."""

    def __init__(self, moving: MovingMap) -> None:
        self._moving, self._scale = moving, moving.measurement.scale
        cell_mps = self._scale.velocity_mps or math.inf
        self._slow_mps = max(_SLOW_CELLS * cell_mps, _SLOW_MPS)
        self._steady = _STEADY * min(moving.measurement.processing.duration_s / _SHAKING_S, 1) ** 2
        self._rows = moving.rows(0, max(_SLOW_CELLS, _SLOW_MPS / cell_mps))

    def stirs(self, reflector: Detection) -> bool:
        """Whether a fixed target is far less steady than the others."""
        floor, column = self._moving.floor, self._moving.delays.index(self._delay(reflector))
        least = _OVER_FLOOR * floor.noise * floor.cells[self._rows, column]
        if np.all(self._moving.power[self._rows, column] < least):
            return False
        return self._unrest(reflector) > self._usual(reflector)

    def is_residue(self, found: RadarObject) -> bool:
        """Whether it is the leakage's unrest, or no more than other reflectors or radios have."""
        is_leakage, moving = self._delay(found) < BLIND_CELLS, self._moving
        leakage = moving.measurement.clutter[moving.delays.index(0)] if is_leakage else 0
        if moving.noise * 10 ** (found.snr_db / 10) < self._steady * leakage:
            return True
        if not self._is_slow(found) or (unrest := self._unrest(found)) > _MOVING:
            return False
        return is_leakage or unrest < self._usual(found)

    def of_shadow(self, found: RadarObject) -> float:
        """The unrest of the static echo at its place, if a shadow on that could move as it does."""
        has_limbs = (found.velocity_extent_mps or 0) > 3 * self._slow_mps
        return self._unrest(found) if self._is_slow(found) and not has_limbs else math.inf

    def _is_slow(self, found: RadarObject) -> bool:
        """A point's speed is known far better than the map's rows show it."""
        doubt_mps = math.inf if found.velocity_extent_mps else 3 * (found.velocity_std_mps or 0)
        return abs(found.velocity_mps or 0) < min(self._slow_mps, _SLOW_MPS + doubt_mps)

    def _delay(self, found: Detection | RadarObject) -> float:
        return found.range_m / self._scale.range_m

    def _unrest(self, found: Detection | RadarObject) -> float:
        """In its own beam, where most is left within its main lobe."""
        moving, sine = self._moving, math.sin(math.radians(found.azimuth_deg or 0))
        reach = max(getattr(found, "range_extent_m", 0) / 4 / self._scale.range_m, _LOBE / 2)
        apart = np.abs(moving.delays.positions - self._delay(found))
        left = moving.towards(sine, self._rows)[:, apart <= reach].sum(axis=0).max(initial=0)
        # Static echoes may cancel each other there, while their unrest adds up.
        static = moving.clutter_towards(sine)[apart <= reach + _LOBE / 2].max(initial=1e-300)
        return float(left * moving.dopplers.step / static)

    @cached_property
    def _reflectors(self) -> tuple[np.ndarray, np.ndarray]:
        """The delays of the clear static echoes, the strongest first, and their unrest."""
        moving, clutter = self._moving, self._moving.measurement.clutter
        noise = moving.floor.noise * moving.floor.in_range
        is_peak = (clutter == maximum_filter1d(clutter, 3)) & (clutter > _CLEAR * noise)
        columns = np.flatnonzero(is_peak)[np.argsort(-clutter[is_peak])]
        left = moving.power[self._rows].sum(axis=0) - 2 * len(self._rows) * noise
        unrests = left[columns].clip(0) * moving.dopplers.step / clutter[columns]
        return moving.delays.position(columns), unrests

    def _usual(self, found: Detection | RadarObject) -> float:
        """The most unrest that says nothing, beside that of the reflectors at other ranges."""
        (delays, unrests), reach = self._reflectors, max(_LOBE, _REACH_M / self._scale.range_m)
        unrests = np.sort(unrests[np.abs(delays - self._delay(found)) > reach][:_MOST_REFLECTORS])
        others = float(unrests[(len(unrests) - 1) // 3]) if len(unrests) else 0.0
        return max(self._steady, _OVER_OTHERS * others)
