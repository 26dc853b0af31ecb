"""Between bits and symbols.

Plane j of a symbol is the pair of bits j of its I and of its Q. QPSK has only plane 0, the signs.
"""

from functools import cache

import numpy as np

from ..phy.constellations import BITS_PER_SYMBOL, constellation_points

NAMES = {bits: name for name, bits in BITS_PER_SYMBOL.items()}


def qpsk(bits: np.ndarray) -> np.ndarray:
    """The symbols of pairs of bits, I then Q, along the last axis."""
    return (half_amplitude() * (1 - 2 * bits.view(np.int8))).view(np.complex64)


def nearest_qpsk(symbols: np.ndarray) -> np.ndarray:
    return np.copysign(half_amplitude(), symbols.view(np.float32)).view(np.complex64)


def half_amplitude() -> np.float32:
    """The size of a symbol's I, and of its Q."""
    return constellation_points("qpsk")[0].real


def qam(planes: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The symbols of pairs [plane, ...] from 0 to 3, of which each takes its first `bits`."""
    labels = planes[0].copy()
    for index in range(1, len(planes)):
        labels |= planes[index] * np.uint8(4**index)
    return _points_by_planes().take(labels + (bits.astype(np.uint16) // 2 - 1) * 256)


def nearest_qam(symbols: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The nearest point to each, in the constellation of that many bits."""
    side = np.exp2(bits // 2, dtype=np.float32)
    spacing = np.sqrt(6 / (side * side - 1))
    parts = np.floor(np.array([symbols.real, symbols.imag]) / spacing) + 0.5
    real, imaginary = parts.clip((1 - side) / 2, (side - 1) / 2) * spacing
    return real + 1j * imaginary


@cache
def _points_by_planes() -> np.ndarray:
    """[constellation, byte], where the byte holds plane 0 in its lowest two bits."""
    places = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    points = []
    for bits, name in NAMES.items():
        label = np.hstack([places[:, 1:bits:2], places[:, 0:bits:2]])
        points.append(constellation_points(name)[label @ 2 ** np.arange(bits)[::-1]])
    return np.array(points)
