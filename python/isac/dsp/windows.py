"""Windows that are sums of cosines."""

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


@lru_cache(maxsize=64)
def window_values(name: str, length: int, taper: float = 1.0) -> np.ndarray:
    """A symmetric window, sampled between its ends so that no value is 0.

    A `taper` below 1 blends it with the rectangular one.
    """
    return window_at((np.arange(length) - (length - 1) / 2) / length, name, taper)


def window_at(positions: np.ndarray, name: str, taper: float) -> np.ndarray:
    """The same at positions from −1/2 to 1/2."""
    angles = 2 * np.pi * positions
    cosines = [weight * np.cos(order * angles) for order, weight in enumerate(_COSINES[name])]
    return (1 - taper + taper * np.sum(cosines, axis=0)).astype(np.float32)
