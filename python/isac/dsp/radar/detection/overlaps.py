"""Point echoes at known positions, whose amplitudes are fitted jointly by least squares."""

import numpy as np

from ....bindings.search import histories
from ...delay import delay_phasors
from ..cpi.measurement import Measurement
from .echo import DELAY, DOPPLER


class Overlaps:
    """How alike echoes at `positions` are in a grid. Powers are relative to the whole grid's.

    Attributes:
        in_range: Their phasors [echo, subcarrier].
        in_time: Their phasors [echo, row].
        moving: What clutter removal leaves of those.
        spectrum: The power sent on each subcarrier.
        across: Their inner products along range.
    """

    def __init__(self, measurement: Measurement, positions: np.ndarray) -> None:
        grid, layout = measurement.grid, measurement.processing.layout
        self._positions, self._kernel = positions, measurement.transform.kernel
        self._holed = None if measurement.pattern.is_separable else grid[:, 2]
        self.in_range = delay_phasors(layout.frequencies.positions, positions[:, DELAY])
        self.in_time = delay_phasors(layout.times.positions, positions[:, DOPPLER])
        self.spectrum = grid[:, 2].sum(axis=0, dtype=float)
        self._shares = grid[:, 2].sum(axis=1, dtype=float) / self.spectrum.sum()
        self.moving = self.in_time - (self.in_time @ self._shares)[:, None]
        self.across = self.along_range(self.in_range)

    def along_range(self, responses: np.ndarray) -> np.ndarray:
        """The inner products [echo, response] with channels that do not change."""
        return (self.in_range.conj() * self.spectrum / self.spectrum.sum()) @ responses.T

    def gram(self, removes_static: bool) -> np.ndarray:
        """Of the echoes."""
        if self._holed is None:
            in_time = self.moving if removes_static else self.in_time
            return self.across * ((in_time.conj() * self._shares) @ in_time.T)
        rows = (self.in_range * phasors[:, None] for phasors in self.in_time.T)
        gram = sum((row.conj() * sent) @ row.T for row, sent in zip(rows, self._holed, strict=True))
        sums = self.in_range * (self.in_time @ self._holed) * removes_static
        return (gram - sums.conj() / self.spectrum.clip(1e-300) @ sums.T) / self.spectrum.sum()

    def products(self, grid: np.ndarray, response: np.ndarray | None) -> np.ndarray:
        """Their inner products with a grid, less its static channel `response` if that is given."""
        in_time = self.in_time if response is None else self.moving
        static = np.zeros(grid.shape[-1]) if response is None else response
        series = histories(self._kernel, grid, static, self._positions)
        return np.sum(in_time.conj() * series, axis=1) / (grid[:, 2].sum(dtype=float) or 1)


def solve(gram: np.ndarray, products: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes, and their variances over that of a lone echo in the whole grid."""
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
    return inverse @ products, inverse.diagonal().real.copy()
