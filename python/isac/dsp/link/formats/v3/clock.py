"""When the transmitter's bursts arrive, by the receiver's clock."""

import numpy as np

from ....quantile import quantile

FASTEST_CLOCK = 25e-6
# In samples. An answering radio can move its bursts only in whole steps.
_JITTER = 0.5
# The line is fitted to the last second, within these numbers of bursts.
_MEMORY_S, _FEWEST, _MOST = 1.0, 4, 256
_LATEST = 8


class BurstClock:
    """A straight line through the latest arrivals. Time counts periods of `spacing` samples.

    Attributes:
        slope: The samples by which a period is longer than that.
    """

    def __init__(self, spacing: int, sample_rate: float, slots: int) -> None:
        self.spacing, self.slope = spacing, 0.0
        self._memory = slots * min(max(int(_MEMORY_S * sample_rate / spacing), _FEWEST), _MOST)
        self._points = np.zeros((2, 0))
        self._time = self._lateness = 0.0
        self._slope_std = FASTEST_CLOCK / 2 * spacing

    def starts(self, periods: np.ndarray) -> np.ndarray:
        lateness = self._lateness + self.slope * (periods - self._time)
        return periods * self.spacing + np.rint(lateness).astype(int)

    def horizon(self, tolerance: float) -> float:
        """The time up to which `starts` errs by less than that many samples."""
        return self._time + tolerance / (2.5 * self._slope_std)

    def place(self, start: int) -> int:
        """Moves the line to a burst that a search has found, and returns its period."""
        period = 0
        if self._points.size:
            period = round((start - self._lateness) / self.spacing)
        self._time, self._lateness = period, start - period * self.spacing
        return period

    def add(self, times: np.ndarray, lateness: np.ndarray) -> None:
        """Takes the samples by which the signal came after `times`·spacing."""
        self._points = np.concatenate([self._points, [times, lateness]], axis=1)[:, -self._memory :]
        x, y = self._points - self._points.mean(axis=1, keepdims=True)
        weight = float(np.sum(x * x)) + (_JITTER / (FASTEST_CLOCK / 2 * self.spacing)) ** 2
        self.slope, self._slope_std = float(np.sum(x * y)) / weight, _JITTER / weight**0.5
        times, lateness = self._points[:, -_LATEST:]  # so that it follows a step at once
        self._time = float(times[-1])
        self._lateness = float(quantile(lateness + self.slope * (self._time - times)))
