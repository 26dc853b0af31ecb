"""Where a map's bins lie, in resolution cells, and how alike the noise in them is."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

# Bins whose noise correlates by less than this count as independent.
INDEPENDENT = 0.3


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One axis of a map.

    Attributes:
        start: The first bin's position, in resolution cells.
        step: The distance between bins, in resolution cells.
        count: The number of bins.
        stride: Bins that lie this many apart hold independent noise.
        correlation: The magnitude of the noise's correlation between neighbouring bins.
        wraps: Whether the last bin neighbours the first.
    """

    start: float = 0.0
    step: float = 0.0
    count: int = 1
    stride: int = 1
    correlation: float = 0.0
    wraps: bool = False

    @classmethod
    def around_zero(cls, cells: int, oversampling: int) -> "Axis":
        """The Doppler axis of that many rows."""
        count = cells * oversampling
        return cls(
            start=-(count // 2) / oversampling, step=1 / oversampling, count=count, wraps=True
        )

    def position(self, index: Any) -> Any:
        return self.start + self.step * index

    def covers(self, position: Any) -> Any:
        """Whether a position lies within half a bin of the axis."""
        return (self.position(-0.5) <= position) & (position <= self.position(self.count - 0.5))

    def fold(self, position: Any) -> Any:
        """The alias of a position, or of a distance, that lies nearest to 0."""
        period = self.step * self.count
        return (position + period / 2) % period - period / 2 if self.wraps else position


def centred(count: int) -> np.ndarray:
    """The times of that many rows from their middle, over their duration."""
    return (np.arange(count) - (count - 1) / 2) / count


def correlation(density: np.ndarray, lag: float) -> float:
    """The correlation at `lag` cells of noise with that spectrum: a magnitude, to two decimals."""
    rotated = np.sum(density * _phasors(len(density), lag))
    return min(round(float(abs(rotated) / density.sum()), 2), 0.99)


@lru_cache(maxsize=16)
def _phasors(count: int, lag: float) -> np.ndarray:
    return np.exp(2j * np.pi * lag * centred(count))


def independent_stride(density: np.ndarray, length: int) -> int:
    """The least distance between independent bins in the `length`-point DFT of such noise."""
    correlations = np.abs(np.fft.rfft(density, length))
    return int(np.argmax(correlations < INDEPENDENT * correlations[0])) or length
