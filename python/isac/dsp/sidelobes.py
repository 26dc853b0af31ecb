"""Sidelobes in theory: their expected level, and the ambiguity function."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .correlation import autocorrelation, counted_lags, cross_correlation
from .phy.alphabet import Constellation, as_constellation
from .phy.precoder import Precoder, spreading
from .phy.waveform import Waveform


def expected_isl(
    power: ArrayLike,
    periodic: bool = False,
    max_lag: int | None = None,
    *,
    constellation: str | Constellation = "qpsk",
    fft_len: int | None = None,
    min_lag: int = 1,
    precoder: Precoder | None = None,
) -> float:
    """The mean of `isl` over random data, for one OFDM symbol without its prefix.

    It is exact for plain QPSK. Otherwise the symbol's energy varies too, which it leaves out: that
    is an error of about one part in the number of subcarriers.

    Args:
        power: One value for each active subcarrier.
        constellation: A name such as "16qam", or a `Constellation`.
        fft_len: The FFT size, if there is a guard band.
        precoder: It comes before the power.
    """
    levels = expected_sidelobes(
        power, periodic, constellation=constellation, fft_len=fft_len, precoder=precoder
    )
    first, last = counted_lags(len(levels), periodic, max_lag, min_lag)
    return float(levels[first : last + 1].sum())


def first_sidelobe_lag(waveform: Waveform) -> int:
    """The first lag, in samples, beyond the main lobe of flat power."""
    return -(-waveform.fft_len // waveform.active_subcarriers)


def expected_sidelobes(
    power: ArrayLike,
    periodic: bool = False,
    *,
    constellation: str | Constellation = "qpsk",
    fft_len: int | None = None,
    precoder: Precoder | None = None,
) -> np.ndarray:
    """The mean of |r[l]|² at each lag from 0, which `expected_isl` sums."""
    power = checks.power(power, np.size(power))
    size = len(power) if fft_len is None else checks.integer("fft_len", fft_len, len(power))
    shares, points = power / len(power), as_constellation(constellation)
    if periodic and precoder is None:
        return _of_ofdm(shares, size, periodic, points.kurtosis)

    mean, square = (abs(points.probabilities @ points.points**n) ** 2 for n in (1, 2))
    # Such a mean adds up to a pulse, with a hundredth of one subcarrier's energy.
    if mean * len(power) > 0.01:
        raise ValueError(
            f"the constellation's mean must be 0 for these sidelobes, not {mean**0.5:.2g} of its "
            "RMS: subtract it, or measure them with isl"
        )
    if precoder is None and square < 1e-12:
        return _of_ofdm(shares, size, periodic, points.kurtosis)

    # A lag is a quadratic form of the data. Gaussian data gives it the same mean square behind any
    # unitary precoder, and the constellation departs from that by the two terms below.
    matrix = np.eye(len(power)) if precoder is None else spreading(precoder, "power", len(power))
    rows = np.eye(1) if precoder is None or precoder.over_symbols is None else precoder.over_symbols
    pulses = np.fft.ifft(matrix.T * np.sqrt(shares), size, norm="ortho")
    own = np.sum(np.abs(autocorrelation(pulses, periodic).astype(complex)) ** 2, axis=0)
    own *= np.sum(np.abs(rows) ** 4) / len(rows)
    levels = _of_ofdm(shares, size, periodic, 2) + (points.kurtosis - 2 - square) * own
    if square >= 1e-12:  # as for BPSK, whose samples correlate with their conjugates too
        spectrum = np.abs(np.fft.fft2(pulses.T @ pulses, [size * (2 - bool(periodic))] * 2)) ** 2
        mirrored = np.fft.ifft2(spectrum).real[np.arange(size), -np.arange(size)]
        levels += square * mirrored * np.mean(np.abs(np.sum(rows**2, axis=1)) ** 2)
    return np.maximum(levels, 0)


def _of_ofdm(shares: np.ndarray, size: int, periodic: bool, kurtosis: float) -> np.ndarray:
    mean_squared = np.abs(np.fft.fft(shares, size)) ** 2
    wrapped = mean_squared + (kurtosis - 1) * np.sum(shares**2)
    if periodic:
        return wrapped

    # Over a part of the symbol, subcarriers d apart are not orthogonal, and leak into each other.
    overlap, coupling = _partial_symbol(size)
    leakage = np.fft.ifft(mean_squared).real * coupling
    return overlap * wrapped + (leakage.sum() - np.fft.fft(leakage).real) / 2


@lru_cache(maxsize=4)
def _partial_symbol(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The squared share of a symbol that overlaps at each lag, and 1/(N·sin(πd/N))² for each d."""
    shares = np.arange(size) / size
    return (1 - shares) ** 2, np.r_[0, 1 / (size * np.sin(np.pi * shares[1:])) ** 2]


def ambiguity(
    x: ArrayLike,
    dopplers: ArrayLike,
    periodic: bool = False,
    max_lag: int | None = None,
    *,
    sample_rate: float = 1.0,
) -> np.ndarray:
    """The ambiguity function of a signal, [Doppler, lag], for lags from −max_lag to max_lag.

    A[ν, l] = Σ conj(x[k])·x[k + l]·exp(2πj·ν·k / sample_rate) / Σ|x[k]|², which is complex, and
    1 at the origin. `dopplers` are in Hz, or in cycles a sample if there is no sample rate.
    """
    x = checks.samples("x", x)
    if x.ndim != 1 or not np.isfinite(x).all() or not x.any():
        raise ValueError("x must be one vector of finite samples, not all zero")
    shifts = np.atleast_1d(dopplers)
    if shifts.ndim != 1 or shifts.dtype.kind not in "iuf" or not np.isfinite(shifts).all():
        raise ValueError("dopplers must be a vector of finite real numbers")
    last = len(x) - 1 if max_lag is None else checks.integer("max_lag", max_lag, 0, len(x) - 1)
    cycles = np.arange(len(x)) / checks.positive("sample_rate", sample_rate)

    x = x / np.linalg.norm(x.astype(complex))
    late = np.pad(x, (last, last), "wrap") if periodic else np.pad(x, (last, 0))
    surface = np.empty((len(shifts), 2 * last + 1), np.complex64)
    for row, shift in zip(surface, shifts, strict=True):
        row[:] = cross_correlation(x * np.exp(-2j * np.pi * shift * cycles), late)[: len(row)]
    return surface
