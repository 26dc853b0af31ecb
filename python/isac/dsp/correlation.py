"""Correlation and sidelobe levels along an array's last axis, on the C++ kernel."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bindings.correlation import Autocorrelator, CrossCorrelator
from . import checks

_autocorrelator = lru_cache(maxsize=16)(Autocorrelator)
_cross_correlator = lru_cache(maxsize=16)(CrossCorrelator)


def autocorrelation(
    x: ArrayLike, periodic: bool = False, *, out: np.ndarray | None = None
) -> np.ndarray:
    """Lags 0 to N − 1 of r[l] = Σ conj(x[k])·x[k + l], with k + l modulo N if `periodic`.

    The result is complex64 and has the shape of `x`. It is written to `out` if that is given.
    """
    x = checks.samples("x", x)
    lags = np.empty_like(x) if out is None else out
    _autocorrelator(x.shape[-1], bool(periodic)).correlate(_rows(x), lags)
    return lags


def cross_correlation(x: ArrayLike, y: ArrayLike, periodic: bool = False) -> np.ndarray:
    """c[l] = Σ conj(x[k])·y[k + l], for every lag l from 0 to the last sample of `y`.

    A copy of `x` that is l samples late in `y` peaks at lag l. The lengths may differ, and the
    leading axes broadcast. If `periodic`, k + l is taken modulo the length of `y`.
    """
    x, y = checks.samples("x", x), checks.samples("y", y)
    leading = np.broadcast_shapes(x.shape[:-1], y.shape[:-1])
    if x.size > x.shape[-1] or x.size == 0:
        x = np.broadcast_to(x, (*leading, x.shape[-1]))
    y = np.broadcast_to(y, (*leading, y.shape[-1]))
    lags = np.empty(y.shape, np.complex64)
    _cross_correlator(x.shape[-1], y.shape[-1], bool(periodic)).correlate(_rows(x), _rows(y), lags)
    return lags


def isl(
    x: ArrayLike, periodic: bool = False, max_lag: int | None = None, *, min_lag: int = 1
) -> Any:
    """Each frame's integrated sidelobe level, Σ|r[l]|² / |r[0]|² over lags `min_lag` to `max_lag`.

    The level is linear and one-sided, and `max_lag` is N − 1 by default. A frame of zeros, or one
    that is not finite, gives NaN.

    A signal narrower than the sample rate has a main lobe of several lags. To leave it out, set
    `min_lag` to the sample rate over the bandwidth, rounded up. If `periodic`, its mirror image at
    the last lags is left out too.
    """
    if max_lag is not None or min_lag != 1:
        return sidelobes(x, periodic, max_lag, min_lag)[0]
    x = checks.samples("x", x)
    return _autocorrelator(x.shape[-1], bool(periodic)).isl(_rows(x)).reshape(x.shape[:-1])[()]


def psl(
    x: ArrayLike, periodic: bool = False, max_lag: int | None = None, *, min_lag: int = 1
) -> Any:
    """Each frame's peak sidelobe level, max|r[l]|² / |r[0]|² over the lags of `isl`."""
    return sidelobes(x, periodic, max_lag, min_lag)[1]


def sidelobes(
    x: ArrayLike, periodic: bool = False, max_lag: int | None = None, min_lag: int = 1
) -> tuple[Any, Any]:
    """`isl` and `psl` from one pass."""
    x = checks.samples("x", x)
    lags = counted_lags(x.shape[-1], periodic, max_lag, min_lag)
    integrated, peak = _autocorrelator(x.shape[-1], bool(periodic)).sidelobes(_rows(x), *lags)
    return integrated.reshape(x.shape[:-1])[()], peak.reshape(x.shape[:-1])[()]


def counted_lags(length: int, periodic: bool, max_lag: int | None, min_lag: int) -> tuple[int, int]:
    """The first and the last lag of the sidelobes, in a frame of that length."""
    last = length - 1 if max_lag is None else checks.integer("max_lag", max_lag, 0, length - 1)
    latest_first = min(last, length // 2) if periodic else last
    first = checks.integer("min_lag", min_lag, 1, max(latest_first, 1))
    return first, min(last, length - first) if periodic else last


def _rows(x: np.ndarray) -> np.ndarray:
    return x.reshape(-1, x.shape[-1])
