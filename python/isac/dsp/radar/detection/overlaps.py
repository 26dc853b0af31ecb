"""Point echoes at known positions, whose amplitudes are fitted jointly by least squares."""

import numpy as np

from ....bindings.search import histories
from ...delay import delay_phasors
from ..cpi.lattice import centred
from ..findings import DELAY, DOPPLER


class Overlaps:
    """How alike echoes at `positions` are in a grid. Powers are relative to the whole grid's.

    Attributes:
        in_range: Their phasors [echo, subcarrier].
        in_time: Their phasors [echo, row].
        moving: What clutter removal leaves of those.
        spectrum: The power sent on each subcarrier.
        across: Their inner products along range.
    """

    def __init__(self, grid: np.ndarray, positions: np.ndarray) -> None:
        rows, _, count = grid.shape
        self._positions = positions
        frequencies = (np.arange(count) - count // 2) / count
        self.in_range = delay_phasors(frequencies, positions[:, DELAY])
        self.in_time = np.exp(-2j * np.pi * np.outer(positions[:, DOPPLER], centred(rows)))
        self.spectrum = grid[:, 2].sum(axis=0, dtype=float)
        self._shares = grid[:, 2].sum(axis=1, dtype=float) / self.spectrum.sum()
        self.moving = self.in_time - (self.in_time @ self._shares)[:, None]
        self.across = self.along_range(self.in_range)

    def along_range(self, responses: np.ndarray) -> np.ndarray:
        """The inner products [echo, response] with channels that do not change."""
        return (self.in_range.conj() * self.spectrum / self.spectrum.sum()) @ responses.T

    def gram(self, in_time: np.ndarray) -> np.ndarray:
        """Of the echoes, with `in_time` or `moving` along time."""
        return self.across * ((in_time.conj() * self._shares) @ in_time.T)

    def products(self, grid: np.ndarray, response: np.ndarray, in_time: np.ndarray) -> np.ndarray:
        """Their inner products with a grid, less the static channel `response`."""
        sums = np.sum(in_time.conj() * histories(grid, response, self._positions), axis=1)
        return sums / (grid[:, 2].sum(dtype=float) or 1)


def solve(gram: np.ndarray, products: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes, and their variances over that of a lone echo in the whole grid."""
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
    return inverse @ products, inverse.diagonal().real.copy()
