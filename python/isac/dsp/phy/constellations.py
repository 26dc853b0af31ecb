"""Gray-coded square constellations of unit mean energy."""

from functools import cache

import numpy as np

from .. import checks

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
# Those that the paper compares.
PAPER_CONSTELLATIONS = "qpsk", "16qam", "64qam"


@cache
def constellation_points(constellation: str) -> np.ndarray:
    """The points of "qpsk", "16qam", "64qam" or "256qam", indexed by label.

    The upper half of a label's bits picks I and the lower half Q. A leading 0 is the positive side.
    """
    bits = BITS_PER_SYMBOL[checks.choice("constellation", constellation, BITS_PER_SYMBOL)]
    steps = np.arange(2 ** (bits // 2))
    levels = np.empty(len(steps))
    levels[steps ^ (steps >> 1)] = steps[-1] - 2 * steps
    points = (levels[:, None] + 1j * levels).ravel()
    points = (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64)
    points.flags.writeable = False
    return points


def map_bits(data: np.ndarray, constellation: str, count: int) -> np.ndarray:
    """The first `count` points that the bytes select, most significant bit first."""
    bits = BITS_PER_SYMBOL[constellation]
    labels = np.packbits(np.unpackbits(data, count=count * bits).reshape(count, bits), axis=1)
    return constellation_points(constellation)[labels[:, 0] >> (8 - bits)]


def random_symbols(
    rng: np.random.Generator, shape: int | tuple[int, ...], constellation: str = "qpsk"
) -> np.ndarray:
    """Independent, equally likely points."""
    return rng.choice(constellation_points(constellation), shape)
