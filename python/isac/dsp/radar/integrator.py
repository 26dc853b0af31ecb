"""From frames, as sent and as received, to the measurement that a detector takes."""

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.radar import correct_rows, sum_rows
from .. import checks
from .clean_up.correlator import CleaningCorrelator
from .clean_up.interval import clean_up_interval
from .clean_up.report import Levels
from .measurement import Measurement, measure_frames, measurement_len
from .processing import Processing
from .transform import Transform, doppler_weights, kernel_for
from .windows import taper_for


class Integrator:
    """Gathers frames into maps. A map covers `processing.frames` periods from its first frame.

    A frame that is missing, all zeros or not finite leaves a hole in time.

    Attributes:
        processing: It may be replaced by one that differs in filter, window, removal or clean-up.
    """

    def __init__(self, processing: Processing) -> None:
        self.processing = checks.instance("processing", processing, Processing)
        self._correction: np.ndarray | None = None
        self._clean_up = CleaningCorrelator(processing.waveform, processing.advance)
        self._first = self._next = self._end = 0
        self._present = np.zeros(processing.frames, bool)
        self._levels: dict[int, Levels] = {}
        rows = processing.segments_per_frame or processing.rows_per_frame
        self._shape = rows, 3, processing.waveform.active_subcarriers
        self._held = None
        if processing.frames > 1:
            self._held = np.zeros((processing.frames, *self._shape), np.float32)
        self.set_background(None)

    def set_correction(self, correction: ArrayLike | None) -> None:
        """Sets a factor for each received subcarrier, such as a calibration."""
        self._correction = self._per_subcarrier("correction", correction)

    def set_background(self, background: ArrayLike | None) -> None:
        """Sets the empty scene's complex gain on each subcarrier, which is then subtracted."""
        self._background = self._per_subcarrier("background", background)
        self._learnt = np.zeros((2, self.processing.waveform.active_subcarriers), np.complex128)
        self._frames_learnt = 0

    def background(self) -> np.ndarray | None:
        """What was set or learnt."""
        return None if self._background is None else self._background.copy()

    def learn_background(self, sent: ArrayLike, received: ArrayLike) -> None:
        """Averages a frame of the empty scene with all since the last `set_background`."""
        rows = np.empty(self._shape, np.float32)
        self._correlate(sent, received, rows)
        if _is_usable(rows):
            self._learnt += sum_rows(rows, np.ones(len(rows)))
            self._frames_learnt += 1
            echo, power = self._learnt
            self._background = (echo / np.where(power == 0, 1, power)).astype(np.complex64)

    def add(
        self, frame: int, sent: ArrayLike, received: ArrayLike, out: np.ndarray | None = None
    ) -> Measurement | None:
        """Takes frame number `frame`. Returns a map if that completes one, or lies outside it.

        `out` gives the floats to write the map to.
        """
        if self._held is None:
            measurement = Measurement(self.processing, out)
            levels = self._correlate(sent, received, measurement.grid)
            return self._complete(
                measurement, frame, np.ones(1, bool), {0: levels} if levels else {}
            )
        frames, ended = self.processing.frames, None
        if not self._next <= frame < self._end:
            ended = self.flush(out)
            self._first, self._end = frame, frame + frames
        index, self._next = frame - self._first, frame + 1
        levels = self._correlate(sent, received, self._held[index])
        self._present[index] = _is_usable(self._held[index])
        if levels:
            self._levels[index] = levels
        return self.flush(out) if index == frames - 1 else ended

    def add_run(self, first: int, sent: np.ndarray, received: np.ndarray, out: np.ndarray) -> int:
        """Takes successive frames [count, frame_len]. Returns how many maps it wrote to `out`."""
        processing, maps = self.processing, 0
        adapts = (
            processing.clean_up or processing.window == "auto" or processing.filter != "matched"
        )
        if self._held is None and self._background is None and not adapts:
            measure_frames(processing, first, sent, received, self._correction, out)
            return len(sent)
        for k in range(len(sent)):
            rest = out[maps * measurement_len(processing) :]
            maps += self.add(first + k, sent[k], received[k], rest) is not None
        return maps

    def flush(self, out: np.ndarray | None = None) -> Measurement | None:
        """The map of the frames that are waiting, if any of them is usable."""
        present, levels = self._present, self._levels
        self._end, self._present, self._levels = self._next, np.zeros_like(present), {}
        if self._held is None or not present.any():
            return None
        self._held[~present] = 0
        measurement = Measurement(self.processing, out)
        _finest(measurement).reshape(self._held.shape)[:] = self._held
        return self._complete(measurement, self._first, present, levels)

    def _correlate(self, sent: ArrayLike, received: ArrayLike, rows: np.ndarray) -> Levels | None:
        """Writes a frame's rows of the grid, and returns what the clean-up found, if it ran."""
        sent, received = checks.samples("sent", sent), checks.samples("received", received)
        processing = self.processing
        if processing.clean_up:
            return self._clean_up.correlate(sent, received, self._correction, rows)
        kernel = kernel_for(processing, processing.frames * len(rows))
        kernel.correlate(sent, received, self._correction, rows)
        return None

    def _complete(
        self, measurement: Measurement, first: int, present: np.ndarray, levels: dict[int, Levels]
    ) -> Measurement:
        processing, finest, grid = measurement.processing, _finest(measurement), measurement.grid
        report = clean_up_interval(processing, finest, levels) if levels else None
        count, background_noise = np.count_nonzero(present), 0.0
        if self._background is not None:
            correct_rows(finest, np.ones(len(finest)), np.ones(len(finest)), self._background)
            background_noise = count / (self._frames_learnt or np.inf)
        if processing.segments_per_frame:
            finest.reshape(processing.frames, *self._shape).sum(axis=1, out=grid)

        taper, regularisation, removes_static = 1.0, 0.0, processing.remove == "static"
        if processing.window == "auto" or processing.filter == "reciprocal":
            spectrum = sum_rows(grid, np.ones(len(grid)))[1]
            if processing.filter == "reciprocal":
                mean = spectrum.mean() / (count * processing.rows_per_frame)
                regularisation = processing.regularisation * mean
            elif 0 < spectrum.sum() < np.inf:
                taper = taper_for(spectrum, processing.waveform.fft_len * processing.oversampling)
        rows = np.repeat(present, processing.rows_per_frame)
        weights = doppler_weights(processing, rows, removes_static, background_noise)
        transform = Transform(processing, *weights, taper, regularisation, removes_static)
        measurement.complete(first, transform, report)
        return measurement

    def _per_subcarrier(self, name: str, values: ArrayLike | None) -> np.ndarray | None:
        if values is None:
            return None
        values, count = checks.samples(name, values), self.processing.waveform.active_subcarriers
        if values.shape != (count,) or not np.isfinite(values).all():
            raise ValueError(
                f"{name} must be {count} finite numbers, one for each active subcarrier"
            )
        return values.copy()


def _finest(measurement: Measurement) -> np.ndarray:
    return measurement.segments if len(measurement.segments) else measurement.grid


def _is_usable(rows: np.ndarray) -> bool:
    return bool(np.isfinite(rows).all() and rows[:, :2].any())
