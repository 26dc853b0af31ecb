"""An oscillator's phase at any time, without running through the time before it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...bindings.echo import fir
from ..units import from_db
from .impairments import PhaseNoise
from .signals import RandomSequence, interpolator

_RATIO = 4
_SHAPING_LEN = 97
_INTERPOLATOR_LEN = 16
_INTERPOLATORS = [interpolator(k / _RATIO, _INTERPOLATOR_LEN) for k in range(_RATIO)]
# A band takes over from the next faster one between these shares of its own sample rate.
_CROSSOVER = (0.1, 0.3)


class Oscillator:
    """Sums bands of filtered noise, each made at a quarter of the rate of the one above it."""

    def __init__(self, part: PhaseNoise, sample_rate: float, seed: Sequence[int]) -> None:
        self._filters = _shaping_filters(part, sample_rate)
        self._noises = [RandomSequence([*seed, band]) for band in range(len(self._filters))]

    def phase(self, first: int, count: int, band: int = 0) -> np.ndarray:
        """In radians, of a band and all below it, at that band's samples from `first` on."""
        noise = self._noises[band].uniform(first, count + _SHAPING_LEN - 1)
        phase = fir(noise, self._filters[band], 1)
        if band + 1 < len(self._filters):
            start, skip = divmod(first, _RATIO)
            slow = self.phase(start, (skip + count) // _RATIO + _INTERPOLATOR_LEN, band + 1)
            fast = np.stack([fir(slow, taps, 1) for taps in _INTERPOLATORS], axis=1)
            phase += fast.ravel()[skip : skip + count]
        return phase


@lru_cache(maxsize=16)
def _shaping_filters(part: PhaseNoise, sample_rate: float) -> list[np.ndarray]:
    offsets, levels = np.array(part.mask).T
    rates = [sample_rate]
    while rates[-1] * _CROSSOVER[0] > offsets[0]:
        rates.append(rates[-1] / _RATIO)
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
            density *= 1 - _share(frequencies * _RATIO)
        response = np.sqrt(12 * density * rate)  # the uniform noise has a variance of 1/12
        filters.append((np.fft.irfft(response)[lags] * taper).astype(np.float32))
    return filters


def _share(frequencies: np.ndarray) -> np.ndarray:
    """The share of the power that a band and those below it carry, against cycles a sample."""
    smooth = np.sin(np.pi / 2 * np.interp(frequencies, _CROSSOVER, (0, 1))) ** 2
    return np.cos(np.pi / 2 * smooth) ** 2
