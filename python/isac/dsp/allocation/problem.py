"""The convex problem, as the kernels take it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...bindings import allocation as kernel
from ..phy.alphabet import Constellation, as_constellation

Multipliers = tuple[float, float]


class PowerProblem(NamedTuple):
    """The struct of that name in allocation.h.

    It has only the subcarriers in use, with their own mean power as its unit.
    """

    snr: np.ndarray
    reward: np.ndarray
    ceiling: np.ndarray
    rate_table: np.ndarray
    rate_weight: float
    max_variance: float
    floor: float

    def objective(self, shares: np.ndarray) -> float:
        return self.weighted_rate(shares) + float(np.mean(self.reward * shares))

    def weighted_rate(self, shares: np.ndarray) -> float:
        """The rate's part of the objective."""
        return self.rate_weight * float(kernel.rates(self.snr * shares, self.rate_table).mean())

    def upper_bound(self, multipliers: Multipliers | None = None) -> float:
        """The dual function at the optimum's multipliers, which are found if need be."""
        return kernel.dual_bound(self, multipliers or kernel.solve(self)[1])

    def flattest(self) -> np.ndarray:
        """The allocation of the least variance."""
        return kernel.solve(self._replace(max_variance=0))[0]

    def emptied(self, shares: np.ndarray, least: float) -> np.ndarray | None:
        """Hands the shares below `least` to the others. None if the limits do not allow that."""
        is_faint = shares < least
        is_free = ~is_faint & (shares < self.ceiling - least)
        if self.floor or not (is_faint.any() and is_free.any()):
            return None
        result, free = np.where(is_faint, 0, shares), shares[is_free]
        level = free.mean() + shares[is_faint].sum() / len(free)
        result[is_free] = level
        # Their spread about that level gives way, as far as the variance needs.
        room, spread = (self.max_variance - result.var()) * len(shares), free.var() * len(free)
        if room < 0:
            return None
        result[is_free] += (free - free.mean()) * (math.sqrt(room / spread) if spread > room else 1)
        return result if (result <= self.ceiling).all() else None


class Optimum(NamedTuple):
    """A problem and its solution. If a peak limit binds, its multipliers are in the rewards."""

    problem: PowerProblem
    shares: np.ndarray

    def shortfall(
        self, alpha: float, used: np.ndarray | slice, snr: np.ndarray
    ) -> tuple[float, float]:
        """In another channel, a bound on what the objective could gain, and the rate's part of it.

        Any multipliers give a bound, and those of a similar channel give a close one. `snr` is
        of all subcarriers, and the problem of those in `used`.
        """
        snr = snr[used] * (len(snr) / len(self.shares))
        rate_weight = alpha / kernel.highest_rate(snr, self.problem.rate_table)
        other = self.problem._replace(snr=snr, rate_weight=rate_weight)
        return other.upper_bound() - other.objective(self.shares), other.weighted_rate(self.shares)


def edge_weights(frequencies: np.ndarray | None, count: int) -> np.ndarray:
    """The squared offset from the band's centre, which is 1 at the edges."""
    if frequencies is None or count == 1:
        return _even_edge_weights(count)
    return (2 * (frequencies - frequencies[0]) / (frequencies[-1] - frequencies[0]) - 1) ** 2


@lru_cache(maxsize=4)
def _even_edge_weights(count: int) -> np.ndarray:
    return ((2 * np.arange(count) - (count - 1)) / max(count - 1, 1)) ** 2


def diluted(variance: float, dilution: float) -> float:
    """The variance over `dilution` times as many bins, the further ones being empty."""
    return dilution * variance + (dilution - 1)


def isl_bins(fft_len: int, constellation: str | Constellation) -> float:
    """The bins over which the power's variance is a symbol's mean periodic ISL.

    For QPSK they are the FFT's. Points of unequal energy add to every lag but the first.
    """
    return fft_len + (as_constellation(constellation).kurtosis - 1) * (fft_len - 1)
