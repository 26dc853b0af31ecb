"""An oscillator's phase at any time, without running through the time before it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...bindings.echo import BAND_RATIO, BAND_TAPS
from .. import kernels
from ..units import from_db
from .impairments import PhaseNoise
from .signals import interpolator, noise_keys

_SHAPING_LEN = 64
_VARIANCE = 1 / 12  # of the uniform noise
_INTERPOLATORS = np.ravel([interpolator(k / BAND_RATIO, BAND_TAPS) for k in range(BAND_RATIO)])
# A band takes over from the next faster one between these shares of its own sample rate.
_CROSSOVER = (0.1, 0.3)
# The share of its sample rate up to which a band reaches the faster ones unharmed.
_PASSBAND = 0.33


class Oscillator:
    """Sums bands of filtered noise, each made at a quarter of the rate of the one above it."""

    def __init__(self, part: PhaseNoise, sample_rate: float, seed: Sequence[int]) -> None:
        filters = _shaping_filters(part, sample_rate)
        self.kernel = kernels.Oscillator(noise_keys(seed, len(filters)), filters, _INTERPOLATORS)

    def phase(self, clocks: np.ndarray, count: int) -> np.ndarray:
        """In radians, as [run, sample], for the runs that start at those samples."""
        return self.kernel.phase(clocks, count)


@lru_cache(maxsize=16)
def _shaping_filters(part: PhaseNoise, sample_rate: float) -> list[np.ndarray]:
    """The fastest band costs most, and needs one tap if it can be left the mask's flat floor."""
    offsets, levels = np.array(part.mask).T
    rates = [sample_rate]
    while rates[-1] * _CROSSOVER[0] > offsets[0]:
        rates.append(rates[-1] / BAND_RATIO)
    filters, floor = [], 0.0
    if levels[-1] == levels.min() and offsets[-1] <= _PASSBAND * sample_rate / BAND_RATIO:
        floor = from_db(levels[-1])
        filters.append(np.sqrt([floor * rates.pop(0) / _VARIANCE]))
    frequencies = np.linspace(0, 0.5, 513)
    lags = np.arange(_SHAPING_LEN) - _SHAPING_LEN // 2
    taper = np.sin(np.pi / 2 * np.minimum(2 - 4 * np.abs(lags) / _SHAPING_LEN, 1)) ** 2
    for rate in rates:
        hertz = np.maximum(frequencies * rate, offsets[0])
        density = from_db(np.interp(np.log(hertz), np.log(offsets), levels))
        density = np.maximum(density - floor, 0)
        if rate != rates[0]:
            density *= _share(frequencies)
        if rate != rates[-1]:
            density *= 1 - _share(frequencies * BAND_RATIO)
        filters.append(np.fft.irfft(np.sqrt(density * rate / _VARIANCE))[lags] * taper)
    return filters


def _share(frequencies: np.ndarray) -> np.ndarray:
    """The share of the power that a band and those below it carry, against cycles a sample."""
    smooth = np.sin(np.pi / 2 * np.interp(frequencies, _CROSSOVER, (0, 1))) ** 2
    return np.cos(np.pi / 2 * smooth) ** 2
