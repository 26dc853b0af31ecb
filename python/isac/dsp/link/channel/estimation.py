"""Estimating the channel and the noise from known symbols, with smoothing in delay."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ....bindings.link import DelayFilter, mean_and_power

# No estimate claims more than 70 dB: single precision ends not far beyond.
_LEAST_NOISE = 1e-7

_delay_filter = lru_cache(maxsize=16)(DelayFilter)


def squared(x: np.ndarray) -> np.ndarray:
    """|x|², in a fraction of the time that NumPy's abs takes."""
    return x.real**2 + x.imag**2


def mean_power(x: np.ndarray) -> float:
    return mean_and_power(x)[1]


@dataclass(frozen=True)
class Sounding:
    """The channel at flat power.

    Attributes:
        gains: Those of the subcarriers.
        signal: Their mean power.
        noise: The noise power.
        symbols: How many were averaged.
        fading_db: What the channel's changes are known to cost.
    """

    gains: np.ndarray
    signal: float
    noise: float
    symbols: int
    fading_db: float = 0.0

    def scaled(self, power: float) -> "Sounding":
        return replace(self, gains=self.gains * np.float32(power**0.5), signal=self.signal * power)


def delay_noise(known: np.ndarray) -> float:
    """What lies more than a quarter of a symbol from the strongest path.

    Unlike the difference between symbols, that does not mistake fading for noise.
    """
    return sum(map(_delay_filter(known.shape[1]).noise, known)) / len(known)


def smoothed(gains: np.ndarray, noise: float) -> np.ndarray:
    """Without the delays that hold only noise."""
    return _delay_filter(len(gains)).smooth(gains, noise)


def sound(known: np.ndarray, noise: float) -> Sounding:
    """Measures the channel on adjacent symbols, whose known values have been divided out."""
    total, mean = mean_power(known), known.mean(axis=0)
    least = max(_LEAST_NOISE * total, 1e-20)
    noise = max(noise, least)
    gains = smoothed(mean, noise / len(known))
    # The mean is the surer in noise, and the total in fading.
    coherent = mean_power(mean) - noise / len(known)
    signal = total - noise if total > 2 * noise else coherent
    return Sounding(gains, max(signal, least), noise, len(known))


def sound_preamble(grid: np.ndarray, preamble: np.ndarray) -> Sounding:
    """The channel by a frame's first symbols alone."""
    known = grid[: len(preamble)] * np.conj(preamble)
    return sound(known, delay_noise(known))
