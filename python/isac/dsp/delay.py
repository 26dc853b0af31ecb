"""Phasors: of any angle, of a delay in the frequency domain, and a signal delayed by those."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .phy.waveform import Waveform


def rotation(angles: np.ndarray) -> np.ndarray:
    """exp(j·angles) in single precision, which NumPy's own complex exp is slow at."""
    angles = angles.astype(np.float32, copy=False)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def delay_phasors(frequencies: ArrayLike, delays: ArrayLike) -> np.ndarray:
    """As [delay, frequency], without the axis of a scalar. The units must be reciprocal."""
    return np.exp(-2j * np.pi * np.multiply.outer(delays, frequencies))


def subcarrier_phasors(waveform: Waveform, delays: ArrayLike) -> np.ndarray:
    """Those of the active subcarriers, for delays in samples."""
    return delay_phasors(waveform.subcarriers / waveform.fft_len, delays)


def dft_phasors(length: int, delay: float) -> np.ndarray:
    """Those of a DFT's bins, in single precision, for a delay in samples."""
    return fft.ifftshift(ramp(delay * (length // 2) / length, -delay / length, length))


def delayed(samples: np.ndarray, delay: float, length: int) -> np.ndarray:
    """The samples, padded with zeros to `length`, and delayed cyclically by any amount."""
    return fft.ifft(fft.fft(samples, length) * dft_phasors(length, delay))


def ramp(first: float, step: float, count: int, dtype: type = np.complex64) -> np.ndarray:
    """exp(2πj·(first + step·n)), from two short tables in place of `count` exponentials."""
    width = math.isqrt(count) + 1
    coarse, fine = first + step * width * np.arange(width), step * np.arange(width)
    return np.outer(*(np.exp(2j * np.pi * c).astype(dtype) for c in (coarse, fine))).ravel()[:count]
