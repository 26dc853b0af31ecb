"""Small signal tools that the simulator's parts share."""

from collections.abc import Sequence

import numpy as np

from ..delay import rotation


def noise_keys(seed: Sequence[int], count: int) -> list[int]:
    """Picks independent sequences of the kernels' noise, which can be read at any time."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64).tolist()


def turns(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj·cycles) in single precision, which is quick, and stays accurate after many cycles."""
    return rotation(2 * np.pi * (cycles - np.rint(cycles)))


def interpolator(fraction: float, length: int) -> np.ndarray:
    """Taps for the value `fraction` after sample length/2 − 1 of those that they cover.

    They err by about −85 dB up to 0.5 − 3/length of the sample rate.
    """
    t = np.arange(length) - (length // 2 - 1) - fraction
    window = np.i0(9 * np.sqrt(1 - (2 * t / length) ** 2)) / np.i0(9)
    return (np.sinc(t) * window).astype(np.float32)
