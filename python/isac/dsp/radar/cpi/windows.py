"""The map's windows, and the choice of one that suits the power allocation."""

from functools import lru_cache

import numpy as np

from ....bindings.radar import Sampling
from ...windows import window_at, window_values

_TAPERS = (1.0, 0.75, 0.5, 0.25, 0.0)
# A target lies this far from the nearest bin, as an RMS value.
_STRADDLE_BINS = 0.3
# A taper may cost this much more SNR than the full one does with flat power.
_TOLERANCE = 0.95


@lru_cache(maxsize=64)
def window_over(sampling: Sampling, name: str, taper: float = 1.0) -> np.ndarray:
    """A window at the positions of a grid's subcarriers or rows."""
    if sampling.is_even:
        return window_values(name, len(sampling), taper)
    return window_at(sampling.positions, name, taper)


def taper_for(powers: np.ndarray, sampling: Sampling, bins: int) -> float:
    """The strongest taper that costs no more SNR than it would with flat power on an even axis.

    An allocation for ranging puts its power at the band's edges, where a window discards it. If
    every taper costs more, this is the one that costs least. `bins` is the transform's length.
    """
    gains = _snr_gains(powers, sampling, bins)
    fits = gains >= min(_TOLERANCE * _flat_gain(sampling.cells, bins), gains.max())
    return _TAPERS[int(fits.argmax())]


def _snr_gains(powers: np.ndarray, sampling: Sampling, bins: int) -> np.ndarray:
    real, imag, noise = np.einsum("ijk,k->ij", _trials(sampling, bins), powers / powers.sum())
    return (real**2 + imag**2) / noise


@lru_cache(maxsize=16)
def _flat_gain(count: int, bins: int) -> float:
    return _snr_gains(np.ones(count), Sampling.even(count, 0), bins)[0]


@lru_cache(maxsize=16)
def _trials(sampling: Sampling, bins: int) -> np.ndarray:
    """What each position gives to a straddled echo's two parts, and to the noise."""
    windows = np.array([window_over(sampling, "auto", taper) for taper in _TAPERS])
    angles = 2 * np.pi * _STRADDLE_BINS * sampling.positions * sampling.cells / bins
    return np.array([windows * np.cos(angles), windows * np.sin(angles), windows**2])
