"""What one map's frames leave behind for the detector, laid out in one array of floats."""

import math
from functools import lru_cache

import numpy as np

from ...bindings.radar import RangeDoppler
from .processing import Processing, window_values

_CACHE_LINE = 16


@lru_cache(maxsize=16)
def kernel_for(processing: Processing) -> RangeDoppler:
    waveform = processing.waveform
    return RangeDoppler(
        fft_len=waveform.fft_len,
        active=waveform.active_subcarriers,
        cp_len=waveform.cp_len,
        advance=processing.advance,
        symbols_per_row=processing.symbols_per_row,
        rows=processing.rows,
        oversampling=processing.oversampling,
        lead=processing.lead,
        ranges=processing.delay_axis.count,
    )


@lru_cache(maxsize=16)
def _layout(processing: Processing) -> tuple[list[tuple[slice, tuple[int, ...]]], int]:
    """The place and shape of each of a Measurement's arrays, and its length."""
    rows, velocities = processing.rows, processing.rate_axis.count
    parts, start = [], 0
    for shape in [
        (6,),
        (rows,),
        (velocities,),
        (velocities, processing.delay_axis.count),
        (rows, 3, processing.waveform.active_subcarriers),
    ]:
        parts.append((slice(start, start + math.prod(shape)), shape))
        start += -(-math.prod(shape) // _CACHE_LINE) * _CACHE_LINE
    return parts, start


def measurement_len(processing: Processing) -> int:
    return _layout(processing)[1]


class Measurement:
    """A map, and the grid that it was made from. All its arrays are views of `floats`.

    Attributes:
        row_weights: The window in slow time, which is 0 where a frame is missing.
        velocity_gains: Makes noise alike in every row of the map; 0 for a row that was removed.
        power: The map [velocity, range]. Noise has the power that it has in a sample.
        grid: [row, plane, subcarrier], the planes being Re and Im of Y·conj(X), and |X|².
    """

    def __init__(self, processing: Processing, floats: np.ndarray | None = None) -> None:
        parts, length = _layout(processing)
        self.processing = processing
        self.floats = np.zeros(length, np.float32) if floats is None else floats[:length]
        header, self.row_weights, self.velocity_gains, self.power, self.grid = (
            self.floats[place].reshape(shape) for place, shape in parts
        )
        self._frame, self._numbers = header[:2].view(np.int64), header[2:].view(np.float64)

    @property
    def frame(self) -> int:
        """The number of the first frame."""
        return int(self._frame[0])

    @property
    def knee(self) -> float:
        """What the reciprocal filter adds to |X|²; 0 for the matched filter."""
        return float(self._numbers[0])

    @property
    def scale(self) -> float:
        """The factor by which the map was scaled."""
        return float(self._numbers[1])

    def complete(self, frame: int, knee: float) -> None:
        """Makes the map, once the grid and the weights are in place."""
        self._frame[0], self._numbers[0] = frame, knee
        self._numbers[1] = self.transform(self.grid, self.power)

    def transform(self, grid: np.ndarray, power: np.ndarray) -> float:
        """Writes the map of any grid, processed as this one is, and returns its scale."""
        processing = self.processing
        return kernel_for(processing).map(
            grid,
            window_values(processing.window, processing.waveform.active_subcarriers),
            self.row_weights,
            self.velocity_gains,
            self.knee,
            processing.remove == "static",
            power,
        )
