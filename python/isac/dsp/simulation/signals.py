"""Small signal tools whose values do not depend on how a stream is cut into pieces."""

from collections.abc import Sequence

import numpy as np

from ...bindings.echo import fir


class RandomSequence:
    """An endless seeded sequence of independent values, which can be read anywhere."""

    def __init__(self, seed: Sequence[int]) -> None:
        self._bits = np.random.PCG64(seed)
        self._origin = self._bits.state

    def uniform(self, first: int, count: int) -> np.ndarray:
        """Values between −0.5 and 0.5, in 65,536 steps."""
        draw, skip = divmod(first, 4)
        self._bits.state = self._origin
        self._bits.advance(draw % 2**128)
        words = np.asarray(self._bits.random_raw((skip + count + 3) // 4))
        values = words.view(np.int16)[skip : skip + count].astype(np.float32)
        values += np.float32(0.5)
        values *= np.float32(2**-16)
        return values

    def gaussian(self, first: int, count: int) -> np.ndarray:
        """Complex values of power 1, by Box and Muller's method."""
        radius, angle = self.uniform(2 * first, 2 * count).reshape(-1, 2).T
        return np.sqrt(-np.log(radius + np.float32(0.5))) * phasors(np.float32(2 * np.pi) * angle)


def phasors(phase: np.ndarray) -> np.ndarray:
    """exp(j·phase), many times faster than by the complex exponential."""
    phase = phase.astype(np.float32, copy=False)
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def turns(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj·cycles), which stays accurate after many cycles."""
    return phasors(2 * np.pi * (cycles - np.rint(cycles)))


def filtered(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Correlates complex samples with real taps, where the samples cover all of them."""
    return fir(x.view(np.float32), taps, 2).view(np.complex64)


def interpolator(fraction: float, length: int) -> np.ndarray:
    """Taps for the value `fraction` after sample length/2 − 1 of those that they cover.

    They err by about −85 dB up to 0.5 − 3/length of the sample rate.
    """
    t = np.arange(length) - (length // 2 - 1) - fraction
    window = np.i0(9 * np.sqrt(1 - (2 * t / length) ** 2)) / np.i0(9)
    return (np.sinc(t) * window).astype(np.float32)
