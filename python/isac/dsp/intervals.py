"""Estimates with their 95% confidence intervals.

Each takes the sum and the number of the values in each trial. Trials are independent, but the
values of one need not be, such as the blocks of a fading frame. So the spread is that of trials.
"""

import math

import numpy as np
from scipy.special import betaincinv, stdtrit

Interval = tuple[float, float, float]  # the estimate, and its two ends
_TAIL = 0.025


def mean(sums: np.ndarray, counts: np.ndarray) -> Interval:
    """By Student's t."""
    value, deviation = _ratio(sums, counts)
    margin = stdtrit(len(sums) - 1, 1 - _TAIL) * deviation
    return value, value - margin, value + margin


def root_mean(sums: np.ndarray, counts: np.ndarray) -> Interval:
    """Of squares, by Student's t on the logarithm, since their mean is skewed."""
    value, _, high = mean(sums, counts)
    factor = math.exp((high / value - 1) / 2) if value else 1 + high
    return math.sqrt(value), math.sqrt(value) / factor, math.sqrt(value) * factor


def share(sums: np.ndarray, counts: np.ndarray) -> Interval:
    """Clopper and Pearson's, for as many independent values as would spread alike.

    Where nothing shows how a trial's values depend on each other, each trial counts as one.
    """
    value, deviation = _ratio(sums, counts)
    size = float(len(sums))
    if 0 < value < 1 and size > 1:
        size = max(size, value * (1 - value) / max(deviation**2, 1e-300))
        size = min(size, counts.sum())
    hits, misses = value * size, (1 - value) * size
    low = betaincinv(hits, misses + 1, _TAIL) if hits else 0.0
    return value, low, betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0


def _ratio(sums: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """The mean of all values, and its standard error."""
    value, trials = float(sums.sum() / counts.sum()), len(sums)
    if trials < 2 or not math.isfinite(value):
        return value, math.nan
    squares = np.sum((sums - value * counts) ** 2)
    return value, float(math.sqrt(squares * trials / (trials - 1)) / counts.sum())
