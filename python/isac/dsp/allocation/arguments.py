"""Checks of the allocator's arguments, and its limits in the kernels' terms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..bounds import RATES
from ..phy.alphabet import Constellation, as_constellation
from ..units import from_db, to_db
from .problem import diluted

DEFAULT_VARIANCE = 1.0
# The solver squares the SNR, which must then still fit a double.
_SNR_RANGE = 1e-100, 1e100


def checked_snr(snr: ArrayLike) -> np.ndarray:
    """A float64 copy of a vector of linear SNRs."""
    array = np.asarray(snr)
    if array.dtype.kind not in "biuf":
        hint = ": for complex gains h, pass abs(h)**2" if array.dtype.kind == "c" else ""
        raise ValueError(f"snr must hold real numbers, not {array.dtype}{hint}")
    if array.ndim != 1 or not array.size:
        raise ValueError(f"snr must be one value for each subcarrier, not of shape {array.shape}")
    array = array.astype(np.float64)
    if array.min() >= 0 and _SNR_RANGE[0] <= array.max() <= _SNR_RANGE[1]:
        return array
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise ValueError(f"snr must be finite, but is {array[bad[0]]} at index {bad[0]}")
    if (bad := np.flatnonzero(array < 0)).size:
        raise ValueError(
            f"snr must not be negative, but is {array[bad[0]]:g} at index {bad[0]}: "
            "it is linear, not in dB"
        )
    if not array.any():
        raise ValueError("snr is zero on every subcarrier")
    raise ValueError(f"snr must peak between 1e-100 and 1e100, not at {array.max():g}")


def rate_model(rate: str, constellation: str | Constellation | None) -> str | Constellation:
    """What `spectral_efficiency` takes."""
    if isinstance(rate, Constellation) or (str(rate).endswith("qam") and constellation is None):
        raise ValueError(f"rate must be 'gaussian' or 'qpsk': give {rate!r} as constellation")
    checks.choice("rate", rate, RATES)
    if constellation is None:
        return rate
    as_constellation(constellation)
    if rate == "qpsk" != constellation:
        raise ValueError(f"rate cannot be 'qpsk' with the constellation {constellation!r}")
    return constellation


def checked_frequencies(frequencies: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(frequencies)
    if array.dtype.kind not in "iuf" or array.shape != (count,):
        raise ValueError(f"frequencies must be {count} real numbers, one for each value of snr")
    array = array.astype(np.float64)
    if not ((array[1:] > array[:-1]).all() and math.isfinite(array[-1] - array[0])):
        raise ValueError("frequencies must be finite and ascending, with none repeated")
    return array


def subcarrier_mask(name: str, value: ArrayLike, count: int) -> np.ndarray:
    """Some of `count` subcarriers, which are given by their indices or as a mask."""
    chosen, mask = np.atleast_1d(value), np.zeros(count, bool)
    is_mask = chosen.dtype == bool and chosen.shape == mask.shape
    if is_mask or (chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < count)).all()):
        mask[chosen] = True
    elif chosen.size:
        raise ValueError(f"{name} must be whole numbers from 0 to {count - 1}, or {count} booleans")
    return mask


def checked_ceiling(ceiling: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(ceiling)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (count,)):
        raise ValueError(
            f"ceiling must be one real number or {count}, one for each subcarrier, "
            f"not {array.dtype} of shape {array.shape}"
        )
    array = np.broadcast_to(array, count).astype(np.float64)
    if (bad := np.flatnonzero(~(array >= 0))).size:
        raise ValueError(
            f"ceiling must be 0 or more, but is {array[bad[0]]:g} at index {bad[0]}: "
            "it is a share of the mean power, not in dB"
        )
    return np.minimum(array, 2 * count)  # no subcarrier can have more than all the power


def used_subcarriers(
    snr: np.ndarray, empty: ArrayLike | None, ceiling: np.ndarray | None
) -> np.ndarray | slice:
    """Those that may get power."""
    if empty is None and ceiling is None:
        return slice(None)
    used = ~subcarrier_mask("empty", [] if empty is None else empty, len(snr))
    if not (snr[used] >= _SNR_RANGE[0]).any():
        raise ValueError("empty leaves no subcarrier with an SNR above zero")
    if ceiling is not None:
        if (room := ceiling[used].sum() / len(snr)) < 1 - 1e-12:
            raise ValueError(
                f"ceiling leaves room for only {math.floor(room * 1e4) / 100:g}% of the power: "
                "its mean must be at least 1, with any empty subcarriers counted as 0"
            )
        used &= ceiling > 0
        if not (snr[used] >= _SNR_RANGE[0]).any():
            raise ValueError("ceiling leaves no subcarrier with an SNR above zero")
    return used


def variance_limit(
    max_variance: float | None,
    max_isl_db: float | None,
    least_variance: float,
    boost: float,
    fft_boost: float,
) -> float:
    """The limit among the subcarriers in use: 1/boost of all, and 1/fft_boost of `isl_bins`.

    `least_variance` is the lowest that the ceiling allows among them.
    """
    if max_isl_db is None:
        stated = DEFAULT_VARIANCE if max_variance is None else max_variance
        limit = checks.number("max_variance", stated, 0, finite=False)
        if limit < (least := diluted(least_variance, boost)) - 1e-12:
            cause = "this ceiling" if least_variance else "these empty subcarriers"
            raise ValueError(
                f"max_variance cannot be {limit:g}: with {cause} "
                f"the least possible is {math.ceil(least * 1e6) / 1e6:g}"
            )
        return max(limit - diluted(0, boost), 0) / boost
    if max_variance is not None:
        raise ValueError("give max_variance or max_isl_db, not both")
    level_db = checks.number("max_isl_db", max_isl_db, finite=False)
    limit = float(from_db(min(level_db, 300)))
    if limit < (least := diluted(least_variance, fft_boost)) - 1e-12:
        raise ValueError(
            f"max_isl_db cannot be {level_db:g}: with the constellation, the guard band"
            f"{', the ceiling' if least_variance else ''} and any empty subcarriers, "
            f"the least possible is {math.ceil(to_db(least) * 100) / 100:.2f} dB"
        )
    return max(limit - diluted(0, fft_boost), 0) / fft_boost
