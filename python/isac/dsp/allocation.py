"""Sharing power among subcarriers, between data rate and ranging accuracy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import allocation as kernel
from . import bounds, checks
from .sidelobes import expected_isl
from .units import from_db, to_db

METHODS = ("exact", "two_stage")
DEFAULT_ALPHA = 0.5
DEFAULT_VARIANCE = 1.0
# The E/N₀ from which a maximum-likelihood range reaches its bound.
DEFAULT_ECHO_SNR_DB = 20.0
# The solver squares the SNR, which must then still fit a double.
_SNR_RANGE = 1e-100, 1e100

# As the kernel takes it: SNRs, rewards, QPSK or not, the rate's weight, variance limit and floor.
_Problem = tuple[np.ndarray, np.ndarray, bool, float, float, float]


@dataclass(frozen=True, eq=False)
class Allocation:
    """What `allocate` found. Each figure of merit is worked out when it is first read.

    Attributes:
        power: One value for each subcarrier, with mean 1. It is read-only.
    """

    power: np.ndarray
    _snr: np.ndarray = field(repr=False)
    _frequencies: np.ndarray | None = field(repr=False)
    _fft_len: int = field(repr=False)
    _rate_model: str = field(repr=False)
    _alpha: float = field(repr=False)
    _highest_rate: float = field(repr=False)
    _upper_bound: Callable[[], float] = field(repr=False)

    @cached_property
    def rate(self) -> float:
        """The mean over the subcarriers in bit/s/Hz, by the rate model that was chosen."""
        return float(bounds.spectral_efficiency(self._snr * self.power, self._rate_model).mean())

    @cached_property
    def objective(self) -> float:
        """The weighted sum that the exact method maximises, from 0 to 1."""
        sensing = float(np.mean(_edge_weights(self._frequencies, len(self.power)) * self.power))
        return self._alpha * self.rate / self._highest_rate + (1 - self._alpha) * sensing

    @cached_property
    def duality_gap(self) -> float:
        """No allocation within the limits has an objective that is higher by more than this."""
        return abs(self._upper_bound() - self.objective)

    @cached_property
    def variance(self) -> float:
        """mean((power − 1)²)."""
        return float(np.mean((self.power - 1) ** 2))

    @cached_property
    def rms_bandwidth(self) -> float:
        """About the centroid: in Hz or, if no frequencies were given, as a share of the band."""
        shares = np.arange(len(self.power)) / len(self.power)
        grid = shares if self._frequencies is None else self._frequencies
        return bounds.rms_bandwidth(grid, self.power)

    @property
    def periodic_isl(self) -> float:
        """The periodic ISL of every QPSK symbol, linear, with the guard band's part in it."""
        return _spread(self.variance, self._fft_len / len(self.power))

    @cached_property
    def aperiodic_isl(self) -> float:
        """The mean aperiodic ISL of a QPSK symbol, linear. It is NaN on an uneven grid."""
        if self._frequencies is not None and not is_even(self._frequencies):
            return math.nan
        return expected_isl(self.power, fft_len=self._fft_len)

    def range_std_m(self, echo_snr_db: float = DEFAULT_ECHO_SNR_DB) -> float:
        """The ranging bound for an echo of that E/N₀. It is NaN if no frequencies were given."""
        snr = from_db(checks.number("echo_snr_db", echo_snr_db))
        if self._frequencies is None:
            return math.nan
        return float(bounds.ranging_bound(self.rms_bandwidth, snr))

    def figures_of_merit(self, echo_snr_db: float = DEFAULT_ECHO_SNR_DB) -> dict[str, float]:
        """All of them, by name."""
        return {
            "objective": self.objective,
            "duality_gap": self.duality_gap,
            "rate": self.rate,
            "rms_bandwidth": self.rms_bandwidth,
            "variance": self.variance,
            "periodic_isl": self.periodic_isl,
            "aperiodic_isl": self.aperiodic_isl,
            "range_std_m": self.range_std_m(echo_snr_db),
        }


def allocate(
    snr: ArrayLike,
    alpha: float = DEFAULT_ALPHA,
    max_variance: float | None = None,
    *,
    method: str = "exact",
    rate: str = "gaussian",
    floor: float = 0.0,
    empty: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    fft_len: int | None = None,
    max_isl_db: float | None = None,
) -> Allocation:
    """The power p on each subcarrier that best serves both data and ranging.

        maximise    alpha·C(p)/C_max + (1 − alpha)·mean(w·p)
        subject to  mean(p) = 1,  mean((p − 1)²) ≤ max_variance,  p ≥ floor

    C is the rate, and C_max the highest that the power could buy with no floor and no variance
    limit. w is the squared offset from the band's centre, scaled to 1 at the edges.

    Args:
        snr: Each subcarrier's linear SNR at flat power, in ascending frequency.
        alpha: From 0, for ranging alone, to 1, for data alone.
        max_variance: From 0, flat, to infinity. It is 1 if neither it nor `max_isl_db` is given.
        method: "exact" gives the optimum. "two_stage" is the paper's: it solves without the
            variance limit, then shrinks the result towards flat.
        rate: "gaussian" is log₂(1 + snr·p). "qpsk" is QPSK's mutual information, at most 2 bits.
        floor: The least power on a subcarrier that is not empty, as a share of the mean.
        empty: Subcarriers that get no power: their indices into `snr`, or a mask. They count in
            the mean and in the variance.
        frequencies: In Hz, ascending, from any origin and in any steps. Even steps by default.
        fft_len: The FFT size, if there is a guard band. It enters the ISL.
        max_isl_db: A limit on QPSK's periodic ISL, in place of `max_variance`.
    """
    snr = checked_snr(snr)
    count = len(snr)
    alpha = checks.number("alpha", alpha, 0, 1)
    checks.choice("method", method, METHODS)
    qpsk = checks.choice("rate", rate, bounds.RATES) == "qpsk"
    floor = checks.number("floor", floor, 0, 1)
    frequencies = None if frequencies is None else _checked_frequencies(frequencies, count)
    fft_len = count if fft_len is None else checks.integer("fft_len", fft_len, count)
    used = slice(None) if empty is None else _used(empty, snr)

    # The kernel sees only the subcarriers in use, with their own mean power as its unit.
    weights = _edge_weights(frequencies, count)[used]
    boost = count / len(weights)
    limit = _variance_limit(max_variance, max_isl_db, boost, fft_len / len(weights))
    gains = snr[used] * boost
    highest = kernel.highest_rate(gains, qpsk)
    # Rewards count down from the best, so that a water level close to that keeps its digits.
    best = weights.max()
    terms = gains, (1 - alpha) * (weights - best), qpsk, alpha / highest

    if method == "exact":
        shares, multipliers = kernel.solve(*terms, limit, floor / boost)
    else:
        shares, multipliers = kernel.solve(*terms, math.inf, floor / boost)[0], None
        if (variance := shares.var()) > limit:
            shares = 1 + math.sqrt(limit / variance) * (shares - 1)

    problem = *terms, limit, floor / boost
    upper_bound = partial(_upper_bound, problem, multipliers, (1 - alpha) * float(best))

    power = np.zeros(count)
    power[used] = np.maximum(shares * boost, floor)
    power.flags.writeable = False
    highest_bits = highest / boost / math.log(2)
    return Allocation(power, snr, frequencies, fft_len, rate, alpha, highest_bits, upper_bound)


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


def is_even(frequencies: np.ndarray) -> bool:
    """Whether the steps are equal, but for the rounding that a file may have."""
    steps = np.diff(frequencies)
    return not steps.size or bool(np.ptp(steps) <= 0.02 * steps.mean())


def _upper_bound(
    problem: _Problem, multipliers: tuple[float, float] | None, offset: float
) -> float:
    """The dual function at the exact method's multipliers, which are found if need be."""
    return kernel.dual_bound(*problem, multipliers or kernel.solve(*problem)[1]) + offset


def _checked_frequencies(frequencies: ArrayLike, count: int) -> np.ndarray:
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


def _used(empty: ArrayLike, snr: np.ndarray) -> np.ndarray:
    """The mask of the subcarriers that may get power."""
    used = ~subcarrier_mask("empty", empty, len(snr))
    if not (snr[used] >= _SNR_RANGE[0]).any():
        raise ValueError("empty leaves no subcarrier with an SNR above zero")
    return used


def _edge_weights(frequencies: np.ndarray | None, count: int) -> np.ndarray:
    if frequencies is None or count == 1:
        return _even_edge_weights(count)
    return (2 * (frequencies - frequencies[0]) / (frequencies[-1] - frequencies[0]) - 1) ** 2


@lru_cache(maxsize=4)
def _even_edge_weights(count: int) -> np.ndarray:
    return ((2 * np.arange(count) - (count - 1)) / max(count - 1, 1)) ** 2


def _spread(variance: float, dilution: float) -> float:
    """The variance over `dilution` times as many bins, the further ones being empty."""
    return dilution * variance + (dilution - 1)


def _variance_limit(
    max_variance: float | None, max_isl_db: float | None, boost: float, fft_boost: float
) -> float:
    """The limit among the subcarriers in use: 1/boost of all, and 1/fft_boost of the FFT."""
    if max_isl_db is None:
        stated = DEFAULT_VARIANCE if max_variance is None else max_variance
        limit, least = checks.number("max_variance", stated, 0, finite=False), _spread(0, boost)
        if limit < least - 1e-12:
            raise ValueError(
                f"max_variance cannot be {limit:g}: with these empty subcarriers "
                f"the least possible is {math.ceil(least * 1e6) / 1e6:g}"
            )
        return max(limit - least, 0) / boost
    if max_variance is not None:
        raise ValueError("give max_variance or max_isl_db, not both")
    level_db = checks.number("max_isl_db", max_isl_db, finite=False)
    limit, least = float(from_db(min(level_db, 300))), _spread(0, fft_boost)
    if limit < least - 1e-12:
        raise ValueError(
            f"max_isl_db cannot be {level_db:g}: with the guard band and any empty subcarriers, "
            f"the least possible is {math.ceil(to_db(least) * 100) / 100:.2f} dB"
        )
    return max(limit - least, 0) / fft_boost
