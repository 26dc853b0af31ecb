"""From frames, as sent and as received, to the measurement that a detector takes."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.radar import cancel, sum_rows
from .. import checks
from .measurement import Measurement, kernel_for, measure_frames, measurement_len
from .processing import Processing, window_values

# A row of the map that keeps less than this share of its noise is blanked.
_LEAST_NOISE_SHARE = 1e-3


class Integrator:
    """Gathers frames into maps. A map covers `processing.frames` periods from its first frame.

    A frame that is missing, all zeros or not finite leaves a hole in time.

    Attributes:
        processing: It may be replaced by one that differs in filter, window or removal.
    """

    def __init__(self, processing: Processing) -> None:
        self.processing = checks.instance("processing", processing, Processing)
        self._correction: np.ndarray | None = None
        self._first = self._next = self._end = 0
        self._present = np.zeros(processing.frames, bool)
        self._held = Measurement(processing).grid if processing.frames > 1 else None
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
        shape = self.processing.rows_per_frame, 3, self.processing.waveform.active_subcarriers
        rows = np.empty(shape, np.float32)
        self._correlate(sent, received, rows)
        if _is_usable(rows):
            self._learnt += sum_rows(rows, np.ones(len(rows), np.complex64))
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
            self._correlate(sent, received, measurement.grid)
            return self._complete(measurement, frame, np.ones(1, bool))
        frames, size = self.processing.frames, self.processing.rows_per_frame
        ended = None
        if not self._next <= frame < self._end:
            ended = self.flush(out)
            self._first, self._end = frame, frame + frames
        place, self._next = frame - self._first, frame + 1
        rows = self._held[place * size : (place + 1) * size]
        self._correlate(sent, received, rows)
        self._present[place] = _is_usable(rows)
        return self.flush(out) if place == frames - 1 else ended

    def add_run(self, first: int, sent: np.ndarray, received: np.ndarray, out: np.ndarray) -> int:
        """Takes successive frames [count, frame_len]. Returns how many maps it wrote to `out`."""
        processing, maps = self.processing, 0
        if self._held is None and self._background is None and processing.filter == "matched":
            weights = _weights(processing, np.ones(1, bool).tobytes(), 0.0)
            measure_frames(processing, first, sent, received, self._correction, weights, out)
            return len(sent)
        for k in range(len(sent)):
            rest = out[maps * measurement_len(processing) :]
            maps += self.add(first + k, sent[k], received[k], rest) is not None
        return maps

    def flush(self, out: np.ndarray | None = None) -> Measurement | None:
        """The map of the frames that are waiting, if any of them is usable."""
        self._end = self._next
        if self._held is None or not self._present.any():
            return None
        self._held[np.repeat(~self._present, self.processing.rows_per_frame)] = 0
        measurement = Measurement(self.processing, out)
        measurement.grid[:] = self._held
        present, self._present = self._present, np.zeros_like(self._present)
        return self._complete(measurement, self._first, present)

    def _correlate(self, sent: ArrayLike, received: ArrayLike, rows: np.ndarray) -> None:
        sent, received = checks.samples("sent", sent), checks.samples("received", received)
        kernel_for(self.processing).correlate(sent, received, self._correction, rows)

    def _complete(self, measurement: Measurement, first: int, present: np.ndarray) -> Measurement:
        processing, grid, background = measurement.processing, measurement.grid, self._background
        count, regularisation, background_noise = np.count_nonzero(present), 0.0, 0.0
        if background is not None:
            cancel(grid, background, np.zeros_like(background), 0, 0, grid)
            background_noise = count / (self._frames_learnt or np.inf)
        if processing.filter == "reciprocal":
            regularisation = (
                processing.regularisation * grid[:, 2].mean() * processing.frames / count
            )
        weights = _weights(processing, present.tobytes(), background_noise)
        measurement.row_weights[:], measurement.velocity_gains[:] = weights
        measurement.complete(first, regularisation)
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


def _is_usable(rows: np.ndarray) -> bool:
    return bool(np.isfinite(rows).all() and rows[:, :2].any())


@lru_cache(maxsize=16)
def _weights(
    processing: Processing, present: bytes, background_noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The window in slow time, and the gains that level the noise over the map's velocities.

    Removing static echoes takes noise from the slowest rows, and a learnt background adds its own.
    """
    mask = np.repeat(np.frombuffer(present, bool), processing.rows_per_frame)
    window = window_values(processing.window, processing.rows) * mask.astype(np.float64)
    spectrum, squares = np.fft.fft([window, window**2], processing.rate_axis.count)
    if processing.remove == "static":
        mean = spectrum / spectrum[0]
        share = 1 + np.abs(mean) ** 2 - 2 * (mean.conj() * squares / squares[0]).real
    else:
        share = 1 + background_noise * np.abs(spectrum) ** 2 / (mask.sum() * squares[0].real)
    gains = (share > _LEAST_NOISE_SHARE) / np.maximum(share, _LEAST_NOISE_SHARE)
    return window, np.fft.fftshift(gains)
