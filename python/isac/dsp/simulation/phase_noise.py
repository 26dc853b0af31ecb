"""An oscillator's phase at any time, without running through the time before it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...bindings.echo import BAND_RATIO, phase_noise
from ..units import from_db
from .impairments import PhaseNoise
from .signals import interpolator, noise_keys

_SHAPING_LEN = 65
_INTERPOLATORS = np.array([interpolator(k / BAND_RATIO, 16) for k in range(BAND_RATIO)])
# A band takes over from the next faster one between these shares of its own sample rate.
_CROSSOVER = (0.1, 0.3)


class Oscillator:
    """Sums bands of filtered noise, each made at a quarter of the rate of the one above it."""

    def __init__(self, part: PhaseNoise, sample_rate: float, seed: Sequence[int]) -> None:
        self._filters = _shaping_filters(part, sample_rate)
        self._keys = noise_keys(seed, len(self._filters))

    def phase(self, clocks: np.ndarray, count: int) -> np.ndarray:
        """In radians, as [run, sample], for the runs that start at those samples."""
        return phase_noise(self._keys, self._filters, _INTERPOLATORS, clocks, count)


@lru_cache(maxsize=16)
def _shaping_filters(part: PhaseNoise, sample_rate: float) -> np.ndarray:
    offsets, levels = np.array(part.mask).T
    rates = [sample_rate]
    while rates[-1] * _CROSSOVER[0] > offsets[0]:
        rates.append(rates[-1] / BAND_RATIO)
    frequencies = np.linspace(0, 0.5, 513)
    lags = np.arange(_SHAPING_LEN) - _SHAPING_LEN // 2
    taper = np.sin(np.pi / 2 * np.minimum(2 - 4 * np.abs(lags) / _SHAPING_LEN, 1)) ** 2
    filters = []
    for rate in rates:
        hertz = np.maximum(frequencies * rate, offsets[0])
        density = from_db(np.interp(np.log(hertz), np.log(offsets), levels))
        if rate != rates[0]:
            density *= _share(frequencies)
        if rate != rates[-1]:
            density *= 1 - _share(frequencies * BAND_RATIO)
        response = np.sqrt(12 * density * rate)  # the uniform noise has a variance of 1/12
        filters.append(np.fft.irfft(response)[lags] * taper)
    return np.array(filters, np.float32)


def _share(frequencies: np.ndarray) -> np.ndarray:
    """The share of the power that a band and those below it carry, against cycles a sample."""
    smooth = np.sin(np.pi / 2 * np.interp(frequencies, _CROSSOVER, (0, 1))) ** 2
    return np.cos(np.pi / 2 * smooth) ** 2
