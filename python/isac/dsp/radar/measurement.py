"""What one map's frames leave behind for the detector, laid out in one array of floats."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...bindings.radar import RangeDoppler
from .processing import Processing, window_values

_CACHE_LINE = 64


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
def _layout(processing: Processing) -> np.dtype:
    """A Measurement as a record, with each of its arrays on a cache line."""
    rows, velocities = processing.rows, processing.rate_axis.count
    fields: dict[str, Any] = {"frame": ("i8", 0), "regularisation": ("f8", 8), "scale": ("f8", 16)}
    start = _CACHE_LINE
    for name, shape in {
        "row_weights": (rows,),
        "velocity_gains": (velocities,),
        "power": (velocities, processing.delay_axis.count),
        "grid": (rows, 3, processing.waveform.active_subcarriers),
    }.items():
        fields[name] = (("f4", shape), start)
        start += -(-4 * math.prod(shape) // _CACHE_LINE) * _CACHE_LINE
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": start})


def measurement_len(processing: Processing) -> int:
    return _layout(processing).itemsize // 4


def measure_frames(
    processing: Processing,
    first: int,
    sent: np.ndarray,
    received: np.ndarray,
    correction: np.ndarray | None,
    weights: tuple[np.ndarray, np.ndarray],
    floats: np.ndarray,
) -> None:
    """Writes a matched-filter Measurement for each row of `sent`, on two threads."""
    floats = floats[: len(sent) * measurement_len(processing)]
    records = floats.view(_layout(processing))
    records["frame"], records["regularisation"] = np.arange(first, first + len(sent)), 0
    records["row_weights"], records["velocity_gains"] = weights
    records["scale"] = kernel_for(processing).measure(
        sent,
        received,
        correction,
        window_values(processing.window, processing.waveform.active_subcarriers),
        records["row_weights"][0],
        records["velocity_gains"][0],
        processing.remove == "static",
        records["grid"],
        records["power"],
    )


class Measurement:
    """A map, and the grid that it was made from. All its arrays are views of `floats`.

    Attributes:
        row_weights: The window in slow time, which is 0 where a frame is missing.
        velocity_gains: Makes noise alike in every row of the map; 0 for a row that was removed.
        power: The map [velocity, range]. Noise has the power that it has in a sample.
        grid: [row, plane, subcarrier], the planes being Re and Im of Y·conj(X), and |X|².
    """

    def __init__(self, processing: Processing, floats: np.ndarray | None = None) -> None:
        length = measurement_len(processing)
        self.processing = processing
        self.floats = np.zeros(length, np.float32) if floats is None else floats[:length]
        self._record = self.floats.view(_layout(processing))[0]
        self.row_weights, self.velocity_gains, self.power, self.grid = (
            self._record[name] for name in ("row_weights", "velocity_gains", "power", "grid")
        )

    @property
    def frame(self) -> int:
        """The number of the first frame."""
        return int(self._record["frame"])

    @property
    def regularisation(self) -> float:
        """What the reciprocal filter adds to |X|²; 0 for the matched filter."""
        return float(self._record["regularisation"])

    @property
    def scale(self) -> float:
        """The factor by which the map was scaled."""
        return float(self._record["scale"])

    def complete(self, frame: int, regularisation: float) -> None:
        """Makes the map, once the grid and the weights are in place."""
        self._record["frame"], self._record["regularisation"] = frame, regularisation
        self._record["scale"] = self.transform(self.grid, self.power)

    def transform(self, grid: np.ndarray, power: np.ndarray) -> float:
        """Writes the map of any grid, processed as this one is, and returns its scale."""
        processing = self.processing
        return kernel_for(processing).map(
            grid,
            window_values(processing.window, processing.waveform.active_subcarriers),
            self.row_weights,
            self.velocity_gains,
            self.regularisation,
            processing.remove == "static",
            power,
        )
