"""Constant false-alarm rate: the peaks of a map that stand out from the cells around them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from ..cpi.lattice import Axis

METHODS = ("ordered_statistic", "cell_averaging")
# The training cells reach this many independent cells to each side, past one guard cell.
_REACH = 5
# In a map of few rows they reach further along range, to keep up their number.
_LONGEST_REACH = 33
_RANK = 0.75


class Rule(NamedTuple):
    """How a cell's threshold follows from its training cells: CfarRule in detection/cfar.h."""

    pfa: float
    offsets: np.ndarray
    factors: np.ndarray
    ranks: np.ndarray | None


def rule_for(dopplers: Axis, delays: Axis, pfa: float, method: str) -> Rule:
    """The rule by which noise gives `pfa` peaks for each cell of the map."""
    offsets = _offsets(dopplers.count, dopplers.stride, delays.stride)
    correlations = (dopplers.correlation if dopplers.count > 1 else 0.0, delays.correlation)
    return Rule(pfa, offsets, *_factors(len(offsets), pfa, method, correlations))


@lru_cache(maxsize=16)
def _offsets(rows: int, row_stride: int, column_stride: int) -> np.ndarray:
    """The training cells. They are spaced to be independent, whatever window the map has."""
    down = min(_REACH, max(rows // row_stride - 1, 0) // 2)
    across = min((2 * _REACH + 1) ** 2 // (2 * down + 1) // 2, _LONGEST_REACH)
    i, j = np.mgrid[-down : down + 1, -across : across + 1].reshape(2, -1)
    return np.c_[i * row_stride, j * column_stride][(abs(i) > 1) | (abs(j) > 1)].astype(np.intc)


@lru_cache(maxsize=256)
def _factors(
    count: int, pfa: float, method: str, correlations: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray | None]:
    """For 0 to `count` training cells: the threshold over their statistic, and its rank."""
    n = np.maximum(np.arange(count + 1), 1)
    rate = _exceedance(pfa, correlations)
    if method == "cell_averaging":
        return np.minimum(n * (rate ** (-1 / n) - 1), 1e30).astype(np.float32), None
    # The k-th of n exponential cells is exceeded α times with probability Π (n − i)/(n − i + α).
    ranks, i = np.ceil(_RANK * n).astype(np.intc), np.arange(count)
    slopes = (i < ranks[:, None]) / np.maximum(n[:, None] - i, 1)
    low, high = np.full(len(n), -10.0), np.full(len(n), math.log(1e30))
    for _ in range(24):
        middle = (low + high) / 2
        too_low = np.log1p(np.exp(middle)[:, None] * slopes).sum(axis=1) < -math.log(rate)
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.exp(high).astype(np.float32), ranks


def _exceedance(pfa: float, correlations: tuple[float, float]) -> float:
    """How often a cell must exceed its threshold, if only those that are peaks count.

    Along an axis on which neighbours correlate by ρ, a cell of T times the noise power is a peak
    with probability erf(√(T·(1 − ρ)/(1 + ρ))).
    """
    rate, rho = pfa, np.array(correlations)
    for _ in range(4):
        level = 1 - math.log(rate)
        rate = min(pfa / float(np.prod(erf(np.sqrt(level * (1 - rho) / (1 + rho))))), 0.5)
    return rate
