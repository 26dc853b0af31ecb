"""Where a map's bins lie, in resolution cells, and how alike the noise in them is."""

from dataclasses import dataclass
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

    def position(self, index: Any) -> Any:
        return self.start + self.step * index

    def covers(self, position: Any) -> Any:
        """Whether a position lies within half a bin of the axis."""
        return (self.position(-0.5) <= position) & (position <= self.position(self.count - 0.5))

    def fold(self, position: float) -> float:
        """The alias of a position, or of a distance, that lies nearest to 0."""
        period = self.step * self.count
        return (position + period / 2) % period - period / 2 if self.wraps else position


def correlation(density: np.ndarray, frequencies: np.ndarray, lag: float) -> float:
    """The magnitude of the correlation at `lag` of noise with that spectrum, to two decimals."""
    turned = np.sum(density * np.exp(2j * np.pi * lag * frequencies))
    return min(round(float(abs(turned) / density.sum()), 2), 0.99)


def independent_stride(density: np.ndarray, length: int) -> int:
    """The least distance between independent bins in the `length`-point DFT of such noise."""
    correlations = np.abs(np.fft.rfft(density, length))
    return int(np.argmax(correlations < INDEPENDENT * correlations[0])) or length


def peak_offset(before: float, peak: float, after: float) -> float:
    """Where the parabola through the roots of three powers peaks, from −0.5 to 0.5 bins."""
    before, peak, after = before**0.5, peak**0.5, after**0.5
    bend = 2 * peak - before - after
    return float(min(max((after - before) / (2 * bend), -0.5), 0.5)) if bend > 0 else 0.0
