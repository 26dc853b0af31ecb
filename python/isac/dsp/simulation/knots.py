"""What changes smoothly is computed at knots in time, and interpolated between them."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval

# Cubics over knots -1 to 2, as [power of the time, knot]. Lagrange's meets the values. The B-spline
# rounds them off, but has no corners that would spread an echo over Doppler.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Knots:
    """A function from [time] to [time, ...]. So many knots `ahead` are kept for the next call."""

    def __init__(
        self, function: Callable[[np.ndarray], np.ndarray], step_s: float, ahead: int
    ) -> None:
        self._function, self._step_s, self._ahead = function, step_s, ahead
        self._knots, self._table = np.zeros(0, int), np.zeros(0)

    def interpolated(self, time_s: np.ndarray) -> np.ndarray:
        """Its values as [time, value], with both flattened."""
        rows, weights = self._around(time_s, _LAGRANGE)
        return np.einsum("tk,tkp->tp", weights, self._table[rows])

    def smoothed(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of its complex64 values are not all zero, and those as [time, value]."""
        rows, weights = self._around(time_s, _B_SPLINE)
        table = self._table[rows.min() : rows.max() + 1]
        spread = np.zeros((len(rows), len(table)), np.float32)
        np.put_along_axis(spread, rows - rows.min(), weights, axis=1)
        (live,) = table.any(axis=0).nonzero()
        return live, (spread @ table.take(live, axis=1).view(np.float32)).view(np.complex64)

    def _around(self, time_s: np.ndarray, cubic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The table's four rows for each time, and their weights."""
        places = time_s.ravel() / self._step_s
        before = np.floor(places)
        knots = before.astype(int)[:, None] + np.arange(-1, 3)
        rows = np.searchsorted(self._knots, knots)
        if rows.max() == len(self._knots) or (self._knots[rows] != knots).any():
            self._knots = np.union1d(knots, knots.max() + np.arange(self._ahead))
            self._table = self._function(self._knots * self._step_s).reshape(len(self._knots), -1)
            rows = np.searchsorted(self._knots, knots)
        return rows, polyval((places - before)[:, None], cubic, tensor=False)
