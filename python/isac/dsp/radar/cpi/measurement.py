"""What one map's frames leave behind for the detector, laid out in one array of floats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ....bindings.radar import form_beam, noise_power
from ...phy.grid import ResourceGrid
from ...units import to_db
from ..impairments.report import CleanUpReport
from ..results import Ambiguity, Detection, Limits, RadarMap, Scale
from .filters import range_weighting
from .pattern import Pattern
from .settings import Cpi
from .transform import Static, Transform

_CACHE_LINE = 64
# Frames that lie further from a CPI's middle than this share of it are moved there.
OFF_CENTRE = 1 / 8


@lru_cache(maxsize=16)
def _record_type(cpi: Cpi) -> np.dtype:
    """A Measurement as a record, with each of its arrays on a cache line."""
    rows, velocities = cpi.rows, cpi.rate_axis.count
    planes = 3, len(cpi.layout.frequencies)
    parts: dict[str, Any] = {"frame": ("i8", 0), "regularisation": ("f8", 8)}
    start = _CACHE_LINE
    for name, shape in {
        "row_weights": (rows,),
        "velocity_gains": (velocities,),
        "power": (velocities, cpi.delay_axis.count),
        "grid": (cpi.antennas, rows, *planes),
        # Version 1 ends here.
        "taper": (),
        "report": (len(fields(CleanUpReport)),),
        "segments": (cpi.antennas, cpi.frames * cpi.segments_per_frame, *planes),
    }.items():
        parts[name] = (("f4", shape), start)
        start += -(-4 * math.prod(shape) // _CACHE_LINE) * _CACHE_LINE
    formats, offsets = zip(*parts.values(), strict=True)
    return np.dtype({"names": [*parts], "formats": formats, "offsets": offsets, "itemsize": start})


@lru_cache(maxsize=16)
def _with_grids(cpi: Cpi, kept: tuple[int, ...]) -> Cpi:
    """With none, it is that of a beam that is formed of them."""
    antennas_m = [cpi.antennas_m[k] for k in kept] if cpi.antennas_m else ()
    turns = cpi.turns.only(kept) if cpi.turns and kept else None
    return replace(cpi, antennas_m=antennas_m, leakage_phases_deg=(), turns=turns)


def measurement_len(cpi: Cpi, version: int = 2) -> int:
    record = _record_type(cpi)
    return (record.itemsize if version > 1 else record.fields["taper"][1]) // 4  # type: ignore[index]


def uncleared(cpi: Cpi) -> np.ndarray:
    """The floats of a Measurement, for one who will write all of its grids."""
    floats = np.empty(measurement_len(cpi), np.float32)
    grid, start = _record_type(cpi).fields["grid"][:2]  # type: ignore[index]
    floats[: start // 4] = floats[(start + grid.itemsize) // 4 :] = 0
    return floats


class Measurement:
    """One CPI, as a detector gets it: its map, the map's axes, and the grid that it was made from.

    In a flowgraph its arrays are part of the stream's buffer, so copy what you keep.

    Attributes:
        processing: The settings that made it.
        power: The first antenna's map [velocity, range]. Noise has the power that it has in a cell.
        grids: The grid as it is stored: [antenna, row, plane, subcarrier], the planes being Re and
            Im of Y·conj(X), and |X|². `grid` is the first antenna's. A scan has its beams in
            place of the antennas.
        finest: If each row is a whole frame with a gap after it, the same in finer rows.
    """

    def __init__(self, processing: Cpi, floats: np.ndarray | None = None) -> None:
        record = _record_type(processing)
        length, self.processing = record.itemsize // 4, processing
        self.floats = np.zeros(length, np.float32) if floats is None else floats[:length]
        self._record = self.floats.view(record)[0]
        self.power, self.grids = self._record["power"], self._record["grid"]
        self.finest = self._record["segments"] if processing.segments_per_frame else self.grids
        self.grid = self.grids[0]

    def __reduce__(self) -> tuple[type, tuple[Cpi, np.ndarray]]:
        return type(self), (self.processing, self.floats)  # copied one by one, its views would part

    @classmethod
    def from_version_1(cls, processing: Cpi, floats: np.ndarray) -> "Measurement":
        measurement, length = cls(processing), measurement_len(processing, version=1)
        measurement.floats[:length] = floats[:length]
        measurement._record["taper"], measurement._record["report"] = 1, np.nan
        return measurement

    def working(self) -> "Measurement":
        """The same without the antennas that were left out, whose grids are zeros."""
        cpi = self.processing
        kept = [k for k, grid in enumerate(self.grids) if not cpi.array or grid[:, 2].any()]
        if len(kept) in (0, cpi.antennas):
            return self
        part = Measurement(_with_grids(cpi, tuple(kept)))
        part.grids[:], part.finest[:] = self.grids[kept], self.finest[kept]
        return completed(
            part, self.first, replace(self.transform, cpi=part.processing), self.report
        )

    @property
    def first(self) -> int:
        """The number of the frame that its first row is for."""
        return int(self._record["frame"])

    @property
    def frame(self) -> int:
        """The number of the first frame. Holes that only centre the frames do not count."""
        missing = int(np.argmax(self._record["row_weights"] != 0)) // self.processing.rows_per_frame
        return self.first + missing * (missing > self.processing.frames * OFF_CENTRE)

    @property
    def time_s(self) -> float:
        """The middle of the CPI."""
        return self.processing.time_of(self.first)

    @property
    def ranges_m(self) -> np.ndarray:
        """Of the map's columns."""
        return self.processing.delay_axis.positions * self.processing.limits.range_resolution_m

    @property
    def velocities_mps(self) -> np.ndarray:
        """Of the map's rows. Positive is receding."""
        return self.processing.rate_axis.positions * self.processing.velocity_resolution_mps

    @cached_property
    def limits(self) -> Limits:
        """The resolution, and the part of the map that the pattern leaves unambiguous."""
        limits, pattern = self.processing.limits, self.pattern
        farthest_m = min(limits.max_range_m, pattern.farthest * limits.range_resolution_m)
        fastest_mps = pattern.fastest * self.processing.velocity_resolution_mps
        stated_mps = self.processing.max_velocity_mps or math.inf
        if fastest_mps < 0.999 * min(limits.max_velocity_mps or 0, stated_mps):
            limits = replace(
                limits, max_velocity_mps=fastest_mps, unambiguous_velocity_mps=fastest_mps
            )
        return replace(limits, max_range_m=farthest_m)

    @property
    def resource_grid(self) -> ResourceGrid:
        """After the compensation, and without the data: what was sent is real and not negative.

        `received / sent` is the channel. A row may be the sum of several symbols.
        """
        layout, sent = self.processing.layout, np.sqrt(self.grids[:, :, 2])
        received = (self.grids[:, :, 0] + 1j * self.grids[:, :, 1]) / np.where(sent > 0, sent, 1)
        times_s = self.time_s + self.processing.duration_s * layout.times.positions
        return ResourceGrid(sent, received, layout.frequencies_hz, times_s)

    @cached_property
    def spectra(self) -> np.ndarray:
        """Each antenna's map as complex amplitudes: [antenna, velocity, range]."""
        return self.spectra_by(self.transform)

    def spectra_by(self, transform: Transform) -> np.ndarray:
        """An echo's amplitudes and phases are those that all grids would give at the same time."""
        cpi, spectra = self.processing, np.array([*map(transform.spectra, self.grids)])
        if cpi.turns and cpi.turns.is_scan:
            energies = self.grids[:, :, 2].sum(axis=(1, 2))
            spectra *= np.sqrt(energies.mean() / np.where(energies, energies, 1))[:, None, None]
        elif cpi.turns:
            spectra *= cpi.turn_phasors(cpi.rate_axis.positions).T[..., None].astype(np.complex64)
        return spectra

    @cached_property
    def beam_maps(self) -> np.ndarray:
        """Those of an array's or a scan's beams, as [beam, velocity, range]."""
        array = self.processing.array
        return array.powers(self.spectra) if array else self.power[None]

    def detection(self, row: float, column: float, snr: float) -> Detection:
        """A target at that place of the map, with a linear SNR, and known to within a bin."""
        delays, dopplers = self.processing.delay_axis, self.processing.rate_axis
        place = delays.position(column), dopplers.position(row)
        deviations = delays.step / math.sqrt(12), dopplers.step / math.sqrt(12)
        return self.scale.detection(*place, *deviations, float(to_db(snr)), self.time_s)

    def radar_map(
        self,
        targets: Iterable[Detection],
        power: np.ndarray | None = None,
        noise: float | None = None,
    ) -> RadarMap:
        """A detector's result. By default it shows this map, over its median's noise."""
        cpi, scale = self.processing, self.scale
        power = self.power if power is None else power
        noise = (noise_power(power) or math.nan) if noise is None else noise
        result = scale.radar_map(targets, power, noise, cpi.rate_axis, cpi.delay_axis, self.time_s)
        ambiguities = tuple(
            Ambiguity(
                delay * scale.range_m, doppler * (scale.velocity_mps or 0), float(to_db(share))
            )
            for delay, doppler, share in self.pattern.ambiguities
        )
        if cpi.array:
            order = np.argsort(cpi.array.beams)
            result = replace(
                result,
                range_azimuth=self.beam_maps.max(axis=1)[order] / np.float32(noise),
                azimuths_deg=tuple(np.degrees(np.arcsin(cpi.array.beams[order])).tolist()),
            )
        return replace(result, frame=self.frame, clean_up=self.report, ambiguities=ambiguities)

    @property
    def scale(self) -> Scale:
        """What a resolution cell is."""
        cpi, has_doppler = self.processing, self.transform.rows > 1
        if not has_doppler:
            return Scale(cpi.limits.range_resolution_m, None, None)
        return Scale(cpi.limits.range_resolution_m, cpi.velocity_resolution_mps, 1 / cpi.duration_s)

    @cached_property
    def transform(self) -> Transform:
        """What made the map."""
        record = self._record
        along_doppler = record["row_weights"], record["velocity_gains"]
        along_range = float(record["taper"]), float(record["regularisation"])
        removes_static = self.processing.remove == "static"
        return Transform(self.processing, *along_doppler, *along_range, removes_static)

    @cached_property
    def moving_transform(self) -> Transform:
        """The same with clutter removal, which also lowers the SNR that picks the filter."""
        cpi, transform = self.processing, self.transform.removing(static=True)
        if cpi.filter != "regularised" or self.transform.removes_static:
            return transform
        taper, regularisation = range_weighting(cpi, self.grid, transform.row_weights != 0, True)
        return replace(transform, taper=taper, regularisation=regularisation)

    @cached_property
    def report(self) -> CleanUpReport | None:
        """None if there was no clean-up."""
        values = [None if math.isnan(value) else value for value in self._record["report"].tolist()]
        return None if values[0] is None else CleanUpReport(*values)  # type: ignore[arg-type]

    @cached_property
    def pattern(self) -> Pattern:
        """That of the cells which were sent."""
        burst_share = self.report.burst_share if self.report else None
        return Pattern.of(self.processing, self.grid, burst_share or 0.0)

    @cached_property
    def statics(self) -> list[Static]:
        """Each antenna's static channel."""
        return [*map(Static.of, self.grids)]

    @cached_property
    def clutter(self) -> np.ndarray:
        """The power that their echoes would have at each range of the map."""
        return self.transform.static_power(self.statics, 0, self.processing.delay_axis.count)

    @cached_property
    def moving_spectra(self) -> np.ndarray:
        """`spectra` without the static echoes."""
        if self.transform.removes_static:
            return self.spectra
        return self.spectra_by(self.moving_transform)


def beam_of(measurement: Measurement, weights: np.ndarray) -> Measurement:
    """What one antenna would measure that is the sum of these, each times its weight."""
    cpi = _with_grids(measurement.processing, ())
    beam = Measurement(cpi, np.empty(measurement_len(cpi), np.float32))
    form_beam(measurement.grids, weights, beam.grid)
    if cpi.segments_per_frame:
        form_beam(measurement.finest, weights, beam.finest[0])
    beam.pattern, transform = measurement.pattern, replace(measurement.transform, cpi=cpi)
    return completed(beam, measurement.first, transform, measurement.report)


def turn_of(measurement: Measurement, turn: int) -> Measurement:
    """One beam of a scan, which may have holes of its own."""
    cpi = _with_grids(measurement.processing, ())
    beam = Measurement(cpi, np.empty(measurement_len(cpi), np.float32))
    beam.grid[:], beam.finest[0] = measurement.grids[turn], measurement.finest[turn]
    transform = replace(measurement.transform, cpi=cpi).over(beam.grid[:, 2].any(axis=1))
    return completed(beam, measurement.first, transform, measurement.report)


def completed(
    measurement: Measurement, frame: int, transform: Transform, report: CleanUpReport | None
) -> Measurement:
    """Makes the map, once the grid is in place."""
    label(measurement.floats, [frame], transform, report)
    transform(measurement.grid, measurement.power)
    return measurement


def label(
    floats: np.ndarray, frames: Sequence[int], transform: Transform, report: CleanUpReport | None
) -> np.ndarray:
    """The records of Measurements one after another, with all written but their grids and maps."""
    records = floats[: len(frames) * measurement_len(transform.cpi)].view(
        _record_type(transform.cpi)
    )
    records["frame"], records["report"] = (
        frames,
        np.array(report and [*vars(report).values()], float),
    )
    for name in "row_weights", "velocity_gains", "taper", "regularisation":
        records[name] = getattr(transform, name)
    return records
