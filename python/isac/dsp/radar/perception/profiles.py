"""What the maps call static, kept for much longer than a map: complex range profiles over time."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....bindings.radar import sum_rows
from ..cpi.measurement import Measurement
from ..cpi.settings import Cpi
from .slow_time import channel_of, range_window, times_of_rows

# Rows are summed over about this time. At 28 GHz, that follows a body at up to 5 cm/s.
_STEP_S = 0.05
# A profile's bins in a range cell, and those before range 0. It ends where all antennas together
# have this many.
BINS, LEAD, _MOST_VALUES = 2, 2, 2048


class Stretch(NamedTuple):
    """Profiles as [time, antenna, range], their times, and the settings of their maps."""

    times_s: np.ndarray
    profiles: np.ndarray
    cpi: Cpi

    def between(self, start_s: float, end_s: float) -> "Stretch":
        part = slice(*np.searchsorted(self.times_s, [start_s, end_s + 1e-9]))
        return Stretch(self.times_s[part], self.profiles[part], self.cpi)


class ProfileHistory:
    """Up to 25 profiles a second, for the last `kept_s`.

    `background` gives what was subtracted from the maps, and drifts like any echo.
    """

    def __init__(
        self, kept_s: float, background: Callable[[], np.ndarray | None] | None = None
    ) -> None:
        self._kept_s, self._background = kept_s, background
        self._kept: deque[tuple[float, np.ndarray]] = deque()
        self._sums: list[tuple[float, np.ndarray]] = []
        self._kind: tuple = ()
        self._last_s = -math.inf

    def add(self, measurement: Measurement) -> None:
        """An earlier time starts afresh, as do other antennas or frequencies."""
        cpi, grids, time_s = measurement.processing, measurement.grids, measurement.time_s
        kind = grids.shape[::3], cpi.layout.carrier, cpi.layout.bandwidth, cpi.max_range_m
        if kind != self._kind or time_s <= self._last_s:
            self._kept.clear()
            self._sums = []
        self._cpi, self._kind, self._last_s = cpi, kind, time_s
        times_s, is_present = times_of_rows(measurement), measurement.transform.row_weights != 0
        parts = min(max(round(cpi.duration_s / _STEP_S), 1), cpi.rows)
        for part in range(parts):
            rows = slice(part * cpi.rows // parts, (part + 1) * cpi.rows // parts)
            # The taper keeps those who walk past from aliasing into it.
            weights = np.hanning(rows.stop - rows.start + 2)[1:-1] * is_present[rows]
            if weights.any():
                sums = np.array([sum_rows(grid[rows], weights) for grid in grids])
                self._add(float(weights @ times_s[rows] / weights.sum()), sums)

    def _add(self, time_s: float, sums: np.ndarray) -> None:
        if self._sums and time_s - self._sums[0][0] > 0.79 * _STEP_S:
            self._close()
        if np.isfinite(sums).all() and sums.any():
            self._sums.append((time_s, sums))

    def _close(self) -> None:
        (times_s, sums), cpi, self._sums = zip(*self._sums, strict=True), self._cpi, []
        echoes, powers = np.sum(sums, axis=0).swapaxes(0, 1)
        channels = channel_of(echoes, powers.real)
        if self._background and (background := self._background()) is not None:
            channels += background * (powers != 0)
        subcarriers, limits = cpi.layout.frequencies, cpi.limits
        length = BINS * subcarriers.cells
        count = round(BINS * limits.max_range_m / limits.range_resolution_m) + LEAD + 1
        count = min(count, length, max(_MOST_VALUES // len(channels), 64))
        rows = (channels * range_window(cpi)).astype(np.complex64)
        profiles = np.array([subcarriers.transform(row, length, -LEAD, count) for row in rows])
        self._kept.append((sum(times_s) / len(times_s), profiles))
        while self._kept[-1][0] - self._kept[0][0] > self._kept_s:
            self._kept.popleft()

    def latest(self, seconds: float = math.inf) -> Stretch | None:
        """None if it has nothing."""
        kept = [each for each in self._kept if self._last_s - each[0] <= seconds]
        if not kept:
            return None
        times_s, profiles = map(np.array, zip(*kept, strict=True))
        return Stretch(times_s, profiles, self._cpi)
