"""The map's windows, and the choice of one that suits the power allocation."""

from functools import lru_cache

import numpy as np

# The weights of each window's cosines.
_COSINES = {
    "auto": (0.54, 0.46),
    "rectangular": (1.0,),
    "hamming": (0.54, 0.46),
    "hann": (0.5, 0.5),
    "blackman_harris": (0.35875, 0.48829, 0.14128, 0.01168),
}
WINDOWS = tuple(_COSINES)
_TAPERS = (1.0, 0.75, 0.5, 0.25, 0.0)
# A target lies this far from the nearest bin, as an RMS value.
_STRADDLE_BINS = 0.3
# A taper may cost this much more SNR than the full one does with flat power.
_TOLERANCE = 0.95


@lru_cache(maxsize=64)
def window_values(name: str, length: int, taper: float = 1.0) -> np.ndarray:
    """A symmetric window, sampled between its ends so that no value is 0.

    A `taper` below 1 blends it with the rectangular one.
    """
    angles = 2 * np.pi * (np.arange(length) - (length - 1) / 2) / length
    cosines = [weight * np.cos(order * angles) for order, weight in enumerate(_COSINES[name])]
    return (1 - taper + taper * np.sum(cosines, axis=0)).astype(np.float32)


def taper_for(spectrum: np.ndarray, bins: int) -> float:
    """The strongest taper along range that costs no more SNR than it would with flat power.

    An allocation for ranging puts its power at the band's edges, where a window discards it. If
    every taper costs more, this is the one that costs least. `bins` is the range FFT's length.
    """
    gains = _snr_gains(spectrum, bins)
    fits = gains >= min(_TOLERANCE * _flat_gain(len(spectrum), bins), gains.max())
    return _TAPERS[int(fits.argmax())]


def _snr_gains(spectrum: np.ndarray, bins: int) -> np.ndarray:
    real, imag, noise = np.einsum(
        "ijk,k->ij", _trials(len(spectrum), bins), spectrum / spectrum.sum()
    )
    return (real**2 + imag**2) / noise


@lru_cache(maxsize=16)
def _flat_gain(count: int, bins: int) -> float:
    return _snr_gains(np.ones(count), bins)[0]


@lru_cache(maxsize=16)
def _trials(count: int, bins: int) -> np.ndarray:
    """What each subcarrier gives to a straddled echo's two parts, and to the noise."""
    windows = np.array([window_values("auto", count, taper) for taper in _TAPERS])
    angles = 2 * np.pi * _STRADDLE_BINS * np.arange(count) / bins
    return np.array([windows * np.cos(angles), windows * np.sin(angles), windows**2])
