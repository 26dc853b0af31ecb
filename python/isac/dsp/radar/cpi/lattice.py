"""Where a grid's cells and a map's bins lie, and how alike the noise in the bins is."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ....bindings.radar import Sampling
from ...phy.grid import is_even, usual_step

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
    def around_zero(cls, times: Sampling, oversampling: int) -> "Axis":
        """The Doppler axis of those rows. A single one has a single bin."""
        oversampling = oversampling if len(times) > 1 else 1
        count, step = times.cells * oversampling, 1 / oversampling
        return cls(start=-(count // 2) / oversampling, step=step, count=count, wraps=times.is_even)

    @property
    def positions(self) -> np.ndarray:
        return self.position(np.arange(self.count))

    def position(self, index: Any) -> Any:
        return self.start + self.step * index

    def index(self, position: float) -> int:
        """Of the nearest bin."""
        return min(max(round((position - self.start) / (self.step or 1)), 0), self.count - 1)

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


@lru_cache(maxsize=16)
def even_times(rows: int) -> Sampling:
    return Sampling.even(rows, (rows - 1) / 2)


def sampling_of(
    values: np.ndarray, error: float, centre: float | None = None
) -> tuple[Sampling, float, float]:
    """It, the value at its position 0, and its extent. `centre` is that position's index."""
    step, count = usual_step(values), len(values)
    extent = float(np.ptp(values)) + step
    if is_even(values, error):
        centre = (count - 1) / 2 if centre is None else centre
        return Sampling.even(count, centre), float(values[0] + centre * step), extent
    middle = float(values[0] + values[-1]) / 2
    return Sampling(((values - middle) / extent).tolist(), round(extent / step)), middle, extent


def correlation(density: np.ndarray, sampling: Sampling, lag: float) -> float:
    """The correlation at `lag` cells of noise with that spectrum: a magnitude, to two decimals."""
    rotated = np.sum(density * _phasors(sampling, lag))
    return min(round(float(abs(rotated) / density.sum()), 2), 0.99)


@lru_cache(maxsize=16)
def _phasors(sampling: Sampling, lag: float) -> np.ndarray:
    return np.exp(2j * np.pi * lag * sampling.positions)


def independent_stride(density: np.ndarray, sampling: Sampling, length: int) -> int:
    """The least distance between independent bins in a transform of such noise to `length` bins."""
    correlations = np.abs(sampling.transform(density, length, 0, length // 2 + 1))
    return int(np.argmax(correlations < INDEPENDENT * correlations[0])) or length
