"""From frames, as sent and as received, to the measurement that a detector takes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....bindings.radar import correct_rows, sum_rows
from ... import checks
from ...calibration.antennas import ArrayCalibration
from ...phy.aperture import Array
from ...phy.modem import window_advance
from ...phy.ofdm import kernel_of
from ...phy.waveform import Waveform
from .. import stages
from ..impairments.interval import clean_up_interval
from ..impairments.report import CleanUpReport
from .buffer import CpiBuffer, are_usable
from .filters import range_weighting
from .front_end import FrontEnd
from .integrity import CoherenceWatch, SlipWatch, calibrate
from .measurement import Measurement, completed, label, measurement_len
from .processing import GridCpi, Processing, with_modem
from .settings import Cpi
from .transform import Static, Transform, doppler_weights

# Of maps that a kernel makes at once, one in so many is compared with the last for a slip.
_WATCHED_EVERY = 64


class Integrator:
    """Gathers frames into maps. A map covers `processing.frames` periods from its first frame.

    A frame that is missing, all zeros or not finite leaves a hole in time. With several antennas,
    what is received and the background have a first axis for them.

    Args:
        modem: Your own ModemStage.
        compensator: Your own CompensationStage, in place of the clean-up.
    """

    def __init__(
        self,
        processing: Cpi,
        *,
        modem: stages.ModemStage | None = None,
        compensator: stages.CompensationStage | None = None,
    ) -> None:
        self._stages = (
            stages.checked("modem", modem, stages.ModemStage),
            stages.checked("compensator", compensator, stages.CompensationStage),
        )
        self._waveform: Waveform | None = None
        self._relies_on_prefix = True
        if not isinstance(processing, GridCpi):
            own = checks.instance("processing", processing, Processing)
            processing = own if modem is None else with_modem(own, modem)
            self._waveform, self._relies_on_prefix = own.waveform, own.relies_on_prefix
        self._start(processing)
        self.set_background(None)

    def _start(self, cpi: Cpi) -> None:
        far = None if self._relies_on_prefix else self._waveform
        self._front_end, self._slips = FrontEnd(cpi, far, *self._stages), SlipWatch()
        self._coherence = CoherenceWatch()
        band = cpi.layout.frequencies, cpi.layout.bandwidth, cpi.bistatic
        self._array = ArrayCalibration(cpi.array, *band) if isinstance(cpi.array, Array) else None
        self._buffer: CpiBuffer | None = None

    def rewind(self) -> None:
        """Forgets the frames so far and the correction, but keeps the settings and background."""
        self._start(self.processing)

    @property
    def processing(self) -> Any:
        """It may be replaced by one that differs in filter, window, removal, clean-up or phases."""
        return self._front_end.cpi

    @processing.setter
    def processing(self, processing: Cpi) -> None:
        self._set_processing(processing)

    def _set_processing(self, processing: Cpi) -> None:
        self._front_end.cpi = processing

    @property
    def has_lost_leakage(self) -> bool:
        """Whether the last map lacked the leakage that `leakage_phases_deg` needs."""
        return bool(self._array and self._array.is_lost)

    @property
    def notes(self) -> list[str]:
        """What has been wrong so far, in words: lost samples, incoherence, and the antennas."""
        in_empty = (f"in the background, {note}" for note in self._empty_slips.notes)
        of_array = self._array.notes.values() if self._array else ()
        return [*in_empty, *(self._coherence.notes or self._slips.notes), *of_array]

    def calibrate_antennas(self, range_m: float, azimuth_deg: float) -> tuple[float, ...]:
        """Sets and returns `leakage_phases_deg`, from a fixed reflector in the last map.

        It should be at least 20 dB stronger than all else within a range cell of it.
        """
        range_m = checks.positive("the reflector's range", range_m)
        azimuth_deg = checks.number("the reflector's azimuth", azimuth_deg, -90, 90)
        if not self._array:
            raise ValueError("a reflector calibrates the phases of several antennas, not of one")
        cell_m = self.processing.limits.range_resolution_m
        phases = self._array.calibrate(range_m, azimuth_deg, cell_m)
        self.processing = replace(self.processing, leakage_phases_deg=phases)
        return phases

    def set_correction(self, correction: ArrayLike | None) -> None:
        """Sets a factor for each received subcarrier, such as a calibration."""
        factors = self._per_subcarrier("correction", correction)
        if self._buffer and not np.array_equal(factors, self._front_end.correction):  # type: ignore[arg-type]
            self._buffer.release()
        self._front_end.correction = factors

    def set_background(self, background: ArrayLike | None, frames: float = np.inf) -> None:
        """Sets the empty scene's complex gain on each subcarrier, which is then subtracted.

        If it is the mean of some `frames`, the detector allows for their noise.
        """
        antennas, count = self.processing.antennas, self._front_end.shape[-1]
        self._background = self._per_subcarrier("background", background, antennas)
        self._learnt, self._frames_learnt = np.zeros((2, antennas, count), complex), 0
        self._empty_slips = SlipWatch()
        self._background_frames = checks.number("frames", frames, 1e-9, finite=False)

    def background(self) -> np.ndarray | None:
        """What was set or learnt."""
        return None if self._background is None else self._background.copy()

    def learn_background(self, sent: ArrayLike, received: ArrayLike) -> None:
        """Averages a frame of the empty scene with all since the last `set_background`."""
        rows = np.empty((self.processing.antennas, 1, *self._front_end.shape), np.float32)
        self._front_end.write(self._frame(sent, received), rows, 0, np.zeros((1, 1), int))
        if are_usable(grids := rows[:, 0]).any() and np.isfinite(grids).all():
            self._empty_slips.cut(self.processing, self._frames_learnt, grids[:1], np.ones(1, bool))
            self._learnt += np.stack([sum_rows(grid, np.ones(len(grid))) for grid in grids], axis=1)
            self._background_frames = self._frames_learnt = self._frames_learnt + 1
            echo, power = self._learnt if len(grids) > 1 else self._learnt[:, 0]
            self._background = (echo / np.where(power == 0, 1, power)).astype(np.complex64)

    def add(
        self, frame: int, sent: ArrayLike, received: ArrayLike, out: np.ndarray | None = None
    ) -> Measurement | None:
        """Takes frame number `frame`. Returns a map if that completes one, or lies outside it.

        `out` gives the floats to write the map to.
        """
        return next(iter(self._add(frame, self._frame(sent, received), out)), None)

    def add_run(self, first: int, sent: np.ndarray, received: Any, out: np.ndarray) -> int:
        """Takes successive frames [count, frame_len]. Returns how many maps it wrote to `out`.

        With several antennas, `received` has such an array for each.
        """
        is_one = isinstance(received, np.ndarray) and received.ndim == 2
        streams, cpi = [sent, *([received] if is_one else received)], self.processing
        adapts = cpi.window == "auto" or cpi.filter != "matched" or self._background is not None
        if adapts or cpi.frames > 1 or cpi.array or not self._front_end.is_plain:
            return len(self._add(first, streams, out))
        # No frame waits for another, and all are weighted alike, so a kernel takes them at once.
        removes_static = cpi.remove == "static"
        weights = doppler_weights(cpi, np.ones(cpi.rows, bool), removes_static)
        transform = Transform(cpi, *weights, 1.0, 0.0, removes_static)
        records = label(out, range(first, first + len(sent)), transform, None)
        modem = kernel_of(cpi.waveform), window_advance(cpi.waveform), self._front_end.correction
        results = [*records["grid"][:, 0]], [*records["power"]]
        transform.kernel.map_frames(*modem, sent, streams[1], transform.weights, *results)
        if (first + len(sent)) % _WATCHED_EVERY < len(sent):
            self._slips.cut(cpi, first + len(sent) - 1, records["grid"][-1], np.ones(1, bool))
        return len(sent)

    def add_grids(self, first: int, sent: ArrayLike, received: ArrayLike) -> list[Measurement]:
        """Takes successive frames that are demodulated already, as [frame, symbol, subcarrier].

        Returns the maps that they complete, or lie outside of.
        """
        x, y = checks.samples("sent", sent), checks.samples("received", received)
        shape = len(self.processing.layout.symbols_s), self._front_end.shape[-1]
        size = self.processing.antennas * x.size
        if x.shape[1:] != shape or y.shape[-3:] != x.shape or y.size != size:
            raise ValueError(
                f"sent must be frames of shape {shape}, and received as many for each antenna, "
                f"not {x.shape} and {y.shape}"
            )
        return self._add(first, [x, *y.reshape(-1, *x.shape)], None)

    def flush(self, out: np.ndarray | None = None) -> Measurement | None:
        """The map of the frames that are waiting, if any of them is usable."""
        buffer, self._buffer = self._buffer, None
        return self._measurement(buffer, out) if buffer else None

    def _frame(self, sent: ArrayLike, received: ArrayLike) -> list[np.ndarray]:
        """As a run of one frame: what was sent, and what each antenna received."""
        x, y = checks.samples("sent", sent), checks.samples("received", received)
        antennas = self.processing.antennas
        length = self._waveform.frame_len if self._waveform else 0
        if antennas > 1 and (len(y), y.size) != (antennas, antennas * length):
            raise ValueError(
                f"received must be [antenna, sample], of shape {antennas, length}, not {y.shape}"
            )
        for name, size in ("sent", x.size), ("received", y.size // antennas):
            if size != length:
                raise ValueError(f"{name} must hold {length} values, not {size}")
        return [x.reshape(1, length), *y.reshape(antennas, 1, length)]

    def _add(
        self, first: int, streams: Sequence[np.ndarray], out: np.ndarray | None
    ) -> list[Measurement]:
        maps: list[Measurement] = []
        frame, end, length = first, first + len(streams[0]), measurement_len(self.processing)
        while frame < end or (self._buffer and not self._buffer.awaits(frame)):
            room = None if out is None else out[len(maps) * length :]
            if self._buffer and not self._buffer.awaits(frame):
                maps += filter(None, [self.flush(room)])
                continue
            is_whole = end - frame >= self.processing.frames  # and so it can be made in place
            self._buffer = self._buffer or CpiBuffer(
                self._front_end, frame, room if is_whole else None
            )
            frame += self._buffer.add(frame, [frames[frame - first :] for frames in streams])
        return maps

    def _measurement(self, buffer: CpiBuffer, out: np.ndarray | None) -> Measurement | None:
        buffer.release()
        if buffer.present.any():
            rows = buffer.rows[buffer.is_heard.argmax()]
            if self.processing.frames > 1:
                self._coherence.add(self.processing, buffer.first, rows, buffer.present)
            self._slips.cut(self.processing, buffer.first, rows, buffer.present)
        if not buffer.close():
            return None
        cpi, floats = self.processing, buffer.measurement.floats
        if out is not None and not np.may_share_memory(out, floats):
            out[: len(floats)], floats = floats, out
        measurement = Measurement(cpi, floats)
        finest = measurement.finest
        reports = [
            clean_up_interval(cpi, finest[antenna], found)
            for antenna in np.flatnonzero(buffer.is_heard).tolist()
            if (found := buffer.found(antenna))
        ]
        if cpi.array:
            if not self._front_end.is_plain:
                weigh_alike(finest)
            static = np.array([Static.of(grid).response for grid in finest])
        background_noise = 0.0
        if self._background is not None:
            for rows, background in zip(finest, np.atleast_2d(self._background), strict=True):
                correct_rows(rows, np.ones(len(rows)), np.ones(len(rows)), background)
            background_noise = np.count_nonzero(buffer.present) / self._background_frames
        if cpi.segments_per_frame:
            finest.reshape(buffer.rows.shape).sum(axis=2, out=measurement.grids)

        grid, removes_static = measurement.grids[buffer.is_heard.argmax()], cpi.remove == "static"
        rows = np.repeat(buffer.present, cpi.rows_per_frame)
        along_range = range_weighting(cpi, grid, rows, removes_static)
        weights = doppler_weights(cpi, rows, removes_static, background_noise)
        transform = Transform(cpi, *weights, *along_range, removes_static)
        report = reduce(CleanUpReport.worst, reports) if reports else None
        completed(measurement, buffer.first, transform, report)
        if self._array:
            calibrate(measurement, static, self._array)
        return measurement

    def _per_subcarrier(
        self, name: str, values: ArrayLike | None, antennas: int = 1
    ) -> np.ndarray | None:
        if values is None:
            return None
        values, count = checks.samples(name, values), self._front_end.shape[-1]
        shape = (antennas, count) if antennas > 1 else (count,)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(
                f"{name} must be {count} finite numbers, one for each active subcarrier"
                + f", for each of {antennas} antennas" * (antennas > 1)
            )
        return values.copy()


def weigh_alike(grids: np.ndarray) -> None:
    """Gives each cell the same weight at all antennas, or their echoes would not add as they are.

    Interference reaches them all, so it is the greatest that the clean-up left at any of them.
    """
    powers = grids[:, :, 2]
    grids *= (powers.max(axis=0) / np.where(powers > 0, powers, np.inf))[:, :, None]
