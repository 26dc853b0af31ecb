"""From frames, as sent and as received, to the measurement that a detector takes."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....bindings.radar import correct_rows, sum_rows
from ... import checks
from ..impairments.interval import Found, clean_up_interval
from ..impairments.report import CleanUpReport
from .buffer import Gatherer, is_usable
from .measurement import Measurement, measure_frames, measurement_len
from .phase_hold import PhaseHold
from .processing import Processing
from .transform import Static, Transform, doppler_weights
from .windows import taper_for


class Integrator:
    """Gathers frames into maps. A map covers `processing.frames` periods from its first frame.

    A frame that is missing, all zeros or not finite leaves a hole in time. With several antennas,
    what is received and the background have a first axis for them.
    """

    def __init__(self, processing: Processing) -> None:
        self._gatherer = Gatherer(checks.instance("processing", processing, Processing))
        self._phases = PhaseHold()
        self._first = self._next = self._end = 0
        self.set_background(None)

    def rewind(self) -> None:
        """Forgets the frames so far and the correction, but keeps the settings and background."""
        self._gatherer, self._phases = Gatherer(self.processing), PhaseHold()
        self._first = self._next = self._end = 0

    @property
    def processing(self) -> Processing:
        """It may be replaced by one that differs in filter, window, removal, clean-up or phases."""
        return self._gatherer.processing

    @processing.setter
    def processing(self, processing: Processing) -> None:
        self._gatherer.processing = processing

    @property
    def has_lost_leakage(self) -> bool:
        """Whether the last map lacked the leakage that `leakage_phases_deg` needs."""
        return self._phases.is_lost

    def calibrate_antennas(self, range_m: float, azimuth_deg: float) -> tuple[float, ...]:
        """Sets and returns `leakage_phases_deg`, from a fixed reflector in the last map.

        It should be at least 20 dB stronger than all else within a range cell of it.
        """
        range_m = checks.positive("the reflector's range", range_m)
        azimuth_deg = checks.number("the reflector's azimuth", azimuth_deg, -90, 90)
        phases = self._phases.calibrate(self.processing, range_m, azimuth_deg)
        self.processing = replace(self.processing, leakage_phases_deg=phases)
        return phases

    def set_correction(self, correction: ArrayLike | None) -> None:
        """Sets a factor for each received subcarrier, such as a calibration."""
        self._gatherer.correction = self._per_subcarrier("correction", correction)

    def set_background(self, background: ArrayLike | None) -> None:
        """Sets the empty scene's complex gain on each subcarrier, which is then subtracted."""
        antennas, count = self.processing.antennas, self.processing.waveform.active_subcarriers
        self._background = self._per_subcarrier("background", background, antennas)
        self._learnt = np.zeros((2, antennas, count), np.complex128)
        self._frames_learnt = 0

    def background(self) -> np.ndarray | None:
        """What was set or learnt."""
        return None if self._background is None else self._background.copy()

    def learn_background(self, sent: ArrayLike, received: ArrayLike) -> None:
        """Averages a frame of the empty scene with all since the last `set_background`."""
        grids = list(np.empty((self.processing.antennas, *self._gatherer.shape), np.float32))
        self._gatherer.correlate(*self._frame(sent, received), grids)
        if all(map(is_usable, grids)):
            self._learnt += np.stack([sum_rows(grid, np.ones(len(grid))) for grid in grids], axis=1)
            self._frames_learnt += 1
            echo, power = self._learnt if len(grids) > 1 else self._learnt[:, 0]
            self._background = (echo / np.where(power == 0, 1, power)).astype(np.complex64)

    def add(
        self, frame: int, sent: ArrayLike, received: ArrayLike, out: np.ndarray | None = None
    ) -> Measurement | None:
        """Takes frame number `frame`. Returns a map if that completes one, or lies outside it.

        `out` gives the floats to write the map to.
        """
        x, ys = self._frame(sent, received)
        if self.processing.frames == 1:
            return self._measure(frame, x, ys, out)
        ended = self._begin(frame, out)
        return self._gather(frame, x[None], [y[None] for y in ys], out) or ended

    def add_run(self, first: int, sent: np.ndarray, received: Any, out: np.ndarray) -> int:
        """Takes successive frames [count, frame_len]. Returns how many maps it wrote to `out`.

        With several antennas, `received` has such an array for each.
        """
        received = (
            [received] if isinstance(received, np.ndarray) and received.ndim == 2 else received
        )
        processing, length = self.processing, measurement_len(self.processing)
        if processing.frames > 1:
            maps = done = 0
            while done < len(sent):
                maps += self._begin(first + done, out[maps * length :]) is not None
                run = slice(done, done + self._end - (first + done))
                frames = sent[run], [y[run] for y in received]
                maps += self._gather(first + done, *frames, out[maps * length :]) is not None
                done = run.stop
            return maps
        adapts = (
            processing.clean_up or processing.window == "auto" or processing.filter != "matched"
        )
        if adapts or processing.array or self._background is not None:
            for k in range(len(sent)):
                self._measure(first + k, sent[k], [y[k] for y in received], out[k * length :])
        else:
            measure_frames(processing, first, sent, received[0], self._gatherer.correction, out)
        return len(sent)

    def flush(self, out: np.ndarray | None = None) -> Measurement | None:
        """The map of the frames that are waiting, if any of them is usable."""
        self._end = self._next
        grids, present, found = self._gatherer.take()
        if not present.any():
            return None
        measurement = Measurement(self.processing, out)
        _finest(measurement).reshape(grids.shape)[:] = grids
        return self._complete(measurement, self._first, present, found)

    def _frame(self, sent: ArrayLike, received: ArrayLike) -> tuple[np.ndarray, list[np.ndarray]]:
        """One frame's samples, and those of each antenna."""
        x, y = checks.samples("sent", sent), checks.samples("received", received)
        antennas, length = self.processing.antennas, self.processing.waveform.frame_len
        if antennas > 1 and (len(y), y.size) != (antennas, antennas * length):
            raise ValueError(
                f"received must be [antenna, sample], of shape {antennas, length}, not {y.shape}"
            )
        for name, size in ("sent", x.size), ("received", y.size // antennas):
            if size != length:
                raise ValueError(f"{name} must hold {length} values, not {size}")
        return x.ravel(), list(y.reshape(antennas, length))

    def _measure(
        self, frame: int, sent: np.ndarray, received: list[np.ndarray], out: np.ndarray | None
    ) -> Measurement:
        """The map of a single frame."""
        measurement = Measurement(self.processing, out)
        levels = self._gatherer.correlate(sent, received, list(measurement.grids))
        found = [[([0], each)] if each else [] for each in levels]
        return self._complete(measurement, frame, np.ones(1, bool), found)

    def _begin(self, frame: int, out: np.ndarray | None) -> Measurement | None:
        """If the frame lies outside the map under way, ends that and begins another."""
        if self._next <= frame < self._end:
            return None
        ended = self.flush(out)
        self._first, self._end = frame, frame + self.processing.frames
        return ended

    def _gather(
        self, frame: int, sent: np.ndarray, received: list[np.ndarray], out: np.ndarray | None
    ) -> Measurement | None:
        self._gatherer.add(frame - self._first, sent, received)
        self._next = frame + len(sent)
        return self.flush(out) if self._next == self._end else None

    def _complete(
        self, measurement: Measurement, first: int, present: np.ndarray, found: list[Found]
    ) -> Measurement:
        processing, finest, grid = measurement.processing, _finest(measurement), measurement.grid
        reports = [
            clean_up_interval(processing, g, f) for g, f in zip(finest, found, strict=True) if f
        ]
        count, background_noise = np.count_nonzero(present), 0.0
        if processing.array:
            if reports:
                _weigh_alike(finest)
            self._phases.measure(finest)
        if self._background is not None:
            for rows, background in zip(finest, np.atleast_2d(self._background), strict=True):
                correct_rows(rows, np.ones(len(rows)), np.ones(len(rows)), background)
            background_noise = count / (self._frames_learnt or np.inf)
        if processing.leakage_phases_deg and processing.array:
            self._phases.align(finest, processing.leakage_phases_deg)
        if processing.segments_per_frame:
            by_frame = finest.reshape(len(finest), processing.frames, *self._gatherer.shape)
            by_frame.sum(axis=2, out=measurement.grids)

        taper, regularisation, removes_static = 1.0, 0.0, processing.remove == "static"
        if processing.window == "auto" or processing.filter == "reciprocal":
            spectrum = Static.of(grid).spectrum
            if processing.filter == "reciprocal":
                mean = spectrum.mean() / (count * processing.rows_per_frame)
                regularisation = processing.regularisation * mean
            elif 0 < spectrum.sum() < np.inf:
                taper = taper_for(spectrum, processing.waveform.fft_len * processing.oversampling)
        rows = np.repeat(present, processing.rows_per_frame)
        weights = doppler_weights(processing, rows, removes_static, background_noise)
        transform = Transform(processing, *weights, taper, regularisation, removes_static)
        report = reduce(CleanUpReport.worst, reports) if reports else None
        measurement.complete(first, transform, report)
        return measurement

    def _per_subcarrier(
        self, name: str, values: ArrayLike | None, antennas: int = 1
    ) -> np.ndarray | None:
        if values is None:
            return None
        values, count = checks.samples(name, values), self.processing.waveform.active_subcarriers
        shape = (antennas, count) if antennas > 1 else (count,)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(
                f"{name} must be {count} finite numbers, one for each active subcarrier"
                + f", for each of {antennas} antennas" * (antennas > 1)
            )
        return values.copy()


def _weigh_alike(grids: np.ndarray) -> None:
    """Gives each cell the same weight at all antennas, or their echoes would not add as they are.

    Interference reaches them all, so it is the greatest that the clean-up left at any of them.
    """
    powers = grids[:, :, 2]
    grids *= (powers.max(axis=0) / np.where(powers > 0, powers, np.inf))[:, :, None]


def _finest(measurement: Measurement) -> np.ndarray:
    return measurement.segment_grids if len(measurement.segments) else measurement.grids
