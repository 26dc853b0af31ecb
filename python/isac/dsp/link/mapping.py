"""Between bits and QPSK symbols."""

import numpy as np

from ..phy.constellations import constellation_points


def qpsk(bits: np.ndarray) -> np.ndarray:
    """The symbols of pairs of bits, I then Q, along the last axis."""
    return (half_amplitude() * (1 - 2 * bits.view(np.int8))).view(np.complex64)


def nearest_qpsk(symbols: np.ndarray) -> np.ndarray:
    return np.copysign(half_amplitude(), symbols.view(np.float32)).view(np.complex64)


def half_amplitude() -> np.float32:
    """The size of a symbol's I, and of its Q."""
    return constellation_points("qpsk")[0].real
