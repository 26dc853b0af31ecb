"""What one map's frames leave behind for the detector, laid out in one array of floats."""

import math
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft

from ....bindings.radar import form_beam
from ..impairments.report import CleanUpReport
from .processing import Processing
from .transform import Static, Transform, doppler_weights, kernel_for

_CACHE_LINE = 64


@lru_cache(maxsize=16)
def _layout(processing: Processing) -> np.dtype:
    """A Measurement as a record, with each of its arrays on a cache line."""
    rows, velocities = processing.rows, processing.rate_axis.count
    planes = 3, processing.waveform.active_subcarriers
    parts: dict[str, Any] = {"frame": ("i8", 0), "regularisation": ("f8", 8)}
    start = _CACHE_LINE
    for name, shape in {
        "row_weights": (rows,),
        "velocity_gains": (velocities,),
        "power": (velocities, processing.delay_axis.count),
        "grid": (processing.antennas, rows, *planes),
        # Version 1 ends here.
        "taper": (),
        "report": (len(fields(CleanUpReport)),),
        "segments": (
            processing.antennas,
            processing.frames * processing.segments_per_frame,
            *planes,
        ),
    }.items():
        parts[name] = (("f4", shape), start)
        start += -(-4 * math.prod(shape) // _CACHE_LINE) * _CACHE_LINE
    formats, offsets = zip(*parts.values(), strict=True)
    return np.dtype({"names": [*parts], "formats": formats, "offsets": offsets, "itemsize": start})


@lru_cache(maxsize=16)
def _one_antenna(processing: Processing) -> Processing:
    return replace(processing, antennas_m=(), leakage_phases_deg=())


def measurement_len(processing: Processing, version: int = 2) -> int:
    layout = _layout(processing)
    return (layout.itemsize if version > 1 else layout.fields["taper"][1]) // 4  # type: ignore[index]


def measure_frames(
    processing: Processing,
    first: int,
    sent: np.ndarray,
    received: np.ndarray,
    correction: np.ndarray | None,
    floats: np.ndarray,
) -> None:
    """Writes a plain matched-filter Measurement for each row of `sent`, on two threads."""
    records = floats[: len(sent) * measurement_len(processing)].view(_layout(processing))
    records["frame"] = np.arange(first, first + len(sent))
    records["regularisation"], records["taper"], records["report"] = 0, 1, np.nan
    removes_static = processing.remove == "static"
    weights = doppler_weights(processing, np.ones(processing.rows, bool), removes_static)
    records["row_weights"], records["velocity_gains"] = weights
    kernel_for(processing, processing.rows).measure(
        sent,
        received,
        correction,
        Transform(processing, *weights, 1, 0, removes_static).weights,
        records["grid"],
        records["power"],
    )


class Measurement:
    """A map, and the grid that it was made from. All its arrays are views of `floats`.

    Attributes:
        grids: [antenna, row, plane, subcarrier], the planes being Re and Im of Y·conj(X), and |X|².
        segment_grids: If each row is a whole frame with a gap after it, the same in finer rows.
        grid, segments: Those of the first antenna.
        power: Its map [velocity, range]. Noise has the power that it has in a sample.
    """

    def __init__(self, processing: Processing, floats: np.ndarray | None = None) -> None:
        length = measurement_len(processing)
        self.processing = processing
        self.floats = np.zeros(length, np.float32) if floats is None else floats[:length]
        self._record = self.floats.view(_layout(processing))[0]
        self.power, self.grids, self.segment_grids = (
            self._record[name] for name in ("power", "grid", "segments")
        )
        self.grid, self.segments = self.grids[0], self.segment_grids[0]

    @classmethod
    def from_version_1(cls, processing: Processing, floats: np.ndarray) -> "Measurement":
        measurement, length = cls(processing), measurement_len(processing, version=1)
        measurement.floats[:length] = floats[:length]
        measurement._record["taper"], measurement._record["report"] = 1, np.nan
        return measurement

    @property
    def frame(self) -> int:
        """The number of the first frame."""
        return int(self._record["frame"])

    @property
    def transform(self) -> Transform:
        """What made the map."""
        record = self._record
        return Transform(
            self.processing,
            record["row_weights"],
            record["velocity_gains"],
            float(record["taper"]),
            float(record["regularisation"]),
            self.processing.remove == "static",
        )

    @property
    def report(self) -> CleanUpReport | None:
        """None if there was no clean-up."""
        values = [None if math.isnan(value) else value for value in self._record["report"].tolist()]
        return None if values[0] is None else CleanUpReport(*values)  # type: ignore[arg-type]

    @cached_property
    def _statics(self) -> list[Static]:
        return [*map(Static.of, self.grids)]

    @property
    def spectrum(self) -> np.ndarray:
        """The power sent on each subcarrier."""
        return self._statics[0].spectrum

    @property
    def responses(self) -> np.ndarray:
        """Each antenna's static channel."""
        return np.array([static.response for static in self._statics], np.complex64)

    @cached_property
    def clutter(self) -> np.ndarray:
        """The power that their echoes would have at each range of the map."""
        processing, window = self.processing, self.transform.window
        weights = window * self.spectrum.astype(np.float32)
        length = processing.waveform.fft_len * processing.oversampling
        profiles = fft.ifft(self.responses * weights, length, norm="forward")
        powers = np.sum(np.abs(profiles) ** 2, axis=0, dtype=float) / (weights @ window)
        return np.roll(powers, processing.lead)[: processing.delay_axis.count]

    @cached_property
    def moving_spectra(self) -> np.ndarray:
        """Each antenna's map as complex amplitudes, without the static echoes."""
        transform = self.transform.without_static()
        return np.array([transform.spectra(grid) for grid in self.grids])

    def beam(self, weights: np.ndarray) -> "Measurement":
        """What one antenna would measure that is the sum of these, each times its weight."""
        processing = _one_antenna(self.processing)
        beam = Measurement(processing, np.empty(measurement_len(processing), np.float32))
        form_beam(self.grids, weights, beam.grid)
        if len(self.segments):
            form_beam(self.segment_grids, weights, beam.segments)
        beam.complete(self.frame, replace(self.transform, processing=processing), self.report)
        return beam

    def complete(self, frame: int, transform: Transform, report: CleanUpReport | None) -> None:
        """Makes the map, once the grid is in place."""
        self._record["frame"] = frame
        for name in "row_weights", "velocity_gains", "taper", "regularisation":
            self._record[name] = getattr(transform, name)
        self._record["report"] = np.array(report and [*vars(report).values()], float)
        transform(self.grid, self.power)
