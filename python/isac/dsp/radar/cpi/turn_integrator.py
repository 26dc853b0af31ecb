"""From the bursts of a schedule to measurements: each turn on its own, and then all as one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...phy.schedule import BeamSchedule, Timetable
from ..impairments.report import CleanUpReport
from .integrator import Integrator, weigh_alike
from .integrity import SlipWatch, calibrate
from .measurement import Measurement, completed, measurement_len
from .processing import Processing
from .settings import Cpi
from .transform import Static
from .turns import Turns

# With fewer turns of each transmitter, a row of the map tells too little of the motion between.
FEWEST_SCANS_OF_ANTENNAS = 8
# A scan that has lost all but fewer beams than this tells no direction.
_FEWEST_BEAMS = 3


def in_turns(processing: Processing, schedule: BeamSchedule, **settings: Any) -> Processing:
    """The same under a schedule. A map takes as many whole scans as its frames hold, or one.

    `settings` are those that only one turn, or the virtual array, can be checked against.
    """
    waveform, table = processing.waveform, Timetable.of(schedule, processing.waveform)
    scans = max(checks.integer("frames", settings.pop("frames"), 1) // table.length, 1)
    if scans > 1 and table.dwell > 1:
        raise ValueError(
            f"with a dwell of {table.dwell} a map is one scan of {table.length} frames: leave "
            "frames out, or set the dwell to 1"
        )
    stride = table.length if scans > 1 else 1
    starts_s = np.arange(len(table.pairs)) * table.step / waveform.frame_rate
    turns = Turns.of(schedule, starts_s, processing.antennas, stride)
    if not turns.is_scan and scans < FEWEST_SCANS_OF_ANTENNAS:
        raise ValueError(
            f"antennas that take turns need at least {FEWEST_SCANS_OF_ANTENNAS} turns each in a "
            f"map: set frames to {FEWEST_SCANS_OF_ANTENNAS * table.length} or more"
        )
    if stride > 1:
        waveform = replace(waveform, frame_period_s=stride / waveform.frame_rate)
    wavelength_m = processing.wave_speed / waveform.carrier
    return replace(
        processing,
        waveform=waveform,
        frames=scans * table.dwell,
        antennas_m=turns.virtual_antennas_m(processing.antennas_m, wavelength_m),
        turns=turns,
        **settings,
    )


def _timetable(processing: Processing) -> Timetable:
    assert processing.turns
    period_s = processing.layout.frame_period_s / processing.turns.stride
    gap_s = period_s - processing.waveform.frame_duration_s
    return Timetable.at(processing.turns.schedule, period_s, gap_s)


def frames_in_map(processing: Processing) -> int:
    """On the air, for what `in_turns` gave."""
    table = _timetable(processing)
    return table.length * processing.frames // table.dwell


def integrator_for(cpi: Cpi, **stages: Any) -> Integrator:
    return TurnIntegrator(cpi, **stages) if cpi.turns else Integrator(cpi, **stages)


class _Witness(SlipWatch):
    """In one beam a body may outshine all that is static, and then looks like a slip."""

    def cut(self, cpi: Cpi, first: int, rows: np.ndarray, present: np.ndarray) -> None:
        super().cut(cpi, first, rows, present.copy())


class _OfOneTurn(Integrator):
    """It leaves the calibration of the antennas to that of the virtual array."""

    def _start(self, cpi: Cpi) -> None:
        super()._start(cpi)
        self._array, self._slips = None, _Witness()


class TurnIntegrator(Integrator):
    """For a CPI with `turns`. A background has a first axis for its grids.

    Attributes:
        skipped: By how much the frames' numbers exceed those in the schedule, from now on.
        frame: The number of the one that `learn_background` is given next.
    """

    def __init__(self, processing: Cpi, **stages: Any) -> None:
        assert processing.turns
        if stages.get("modem") is not None:
            raise ValueError(
                "a modem of your own does not go with beams: give its grids to sense_grid"
            )
        self._turns, self.skipped, self.frame = processing.turns, 0, 0
        one = self._of_one_turn(processing)
        self._parts = [_OfOneTurn(one, **stages) for _ in range(self._turns.count)]
        super().__init__(processing, **stages)
        if isinstance(processing, Processing):
            self._table, self._map_frames = _timetable(processing), frames_in_map(processing)

    def _of_one_turn(self, cpi: Cpi) -> Cpi:
        antennas_m = cpi.antennas_m[: cpi.antennas // self._turns.count]
        return replace(cpi, turns=None, antennas_m=antennas_m, leakage_phases_deg=())

    def _start(self, cpi: Cpi) -> None:
        super()._start(cpi)
        self._map, self._origin = -1, 0
        self._firsts: dict[int, int] = {}
        self._done: dict[int, Measurement] = {}
        self._ready: list[Measurement] = []
        for part in self._parts:
            part.rewind()

    def _set_processing(self, processing: Cpi) -> None:
        super()._set_processing(processing)
        one = self._of_one_turn(processing)
        for part in self._parts:
            part.processing = one

    @property
    def notes(self) -> list[str]:
        """What goes wrong with the stream shows in nearly all turns, and is told once."""
        told = sorted((part.notes for part in self._parts), key=len)
        return [*told[len(told) // 5], *super().notes]

    def set_correction(self, correction: ArrayLike | None) -> None:
        for part in self._parts:
            part.set_correction(correction)

    def set_background(self, background: ArrayLike | None, frames: float = np.inf) -> None:
        super().set_background(background, frames)
        for turn, part in enumerate(self._parts):
            own = None if self._background is None else self._by_turn(self._background)[turn]
            part.set_background(own if own is None or len(own) > 1 else own[0], frames)

    def background(self) -> np.ndarray | None:
        parts = [part.background() for part in self._parts]
        if all(each is None for each in parts):
            return None
        empty = np.zeros((self._parts[0].processing.antennas, self._front_end.shape[-1]), "F")
        return np.vstack([empty if each is None else each for each in parts])

    def learn_background(self, sent: ArrayLike, received: ArrayLike) -> None:
        if (turn := int(self._table.turns(self.frame - self.skipped))) >= 0:
            self._parts[turn].learn_background(sent, received)

    def add_run(self, first: int, sent: np.ndarray, received: Any, out: np.ndarray) -> int:
        is_one = isinstance(received, np.ndarray) and received.ndim == 2
        return len(self._add(first, [sent, *([received] if is_one else received)], out))

    def add_turn(self, turn: int, first: int, sent: ArrayLike, received: ArrayLike) -> None:
        """Takes all of one turn's grids, for the map that `flush` makes with frame `first`."""
        self._origin = self._firsts[turn] = first
        self._keep(turn, self._parts[turn].add_grids(first, sent, received))

    def flush(self, out: np.ndarray | None = None) -> Measurement | None:
        self._finish()
        return next(iter(self._hand_over(out, 1)), None)

    def _frame(self, sent: ArrayLike, received: ArrayLike) -> list[np.ndarray]:
        return self._parts[0]._frame(sent, received)

    def _add(
        self, first: int, streams: Sequence[np.ndarray], out: np.ndarray | None
    ) -> list[Measurement]:
        table, stride, frames = self._table, self._turns.stride, self.processing.frames
        length = self._map_frames
        bursts = first - self.skipped + np.arange(len(streams[0]))
        for number in np.unique(bursts // length).tolist():
            if number != self._map:
                self._finish()
                self._map, self._origin = (
                    number,
                    first - int(bursts[0]) + number * length + table.guard,
                )
            turns = np.where(bursts // length == number, table.turns(bursts), -1)
            for turn in np.unique(turns[turns >= 0]).tolist():
                (own,) = np.nonzero(turns == turn)
                # After periods that the radio has skipped, a new dwell is as good as any.
                start = first + int(own[0] - bursts[own[0]] % table.step) + table.guard
                start = start if stride == 1 else self._origin + turn * table.step
                start = self._firsts.setdefault(turn, start // stride) * stride + start % stride
                places, remainders = np.divmod(first + own - start, stride)
                if len(own := own[(remainders == 0) & (places >= 0) & (places < frames)]):
                    taken = [
                        np.ascontiguousarray(x[own[0] : own[-1] + 1 : stride]) for x in streams
                    ]
                    self._keep(
                        turn, self._parts[turn]._add((first + int(own[0])) // stride, taken, None)
                    )
            if (number + 1) * length - 1 - table.user_bursts in bursts:
                self._finish()
        return self._hand_over(out, len(self._ready) if out is not None else 1)

    def _keep(self, turn: int, measurements: Sequence[Measurement | None]) -> None:
        for measurement in filter(None, measurements):
            self._done.setdefault(turn, measurement)

    def _hand_over(self, out: np.ndarray | None, most: int) -> list[Measurement]:
        length = measurement_len(self.processing)
        count = most if out is None else min(most, len(out) // length)
        maps, self._ready = self._ready[:count], self._ready[count:]
        for index, measurement in enumerate(maps):
            if out is not None:
                out[index * length :][:length] = measurement.floats
        return maps

    def _by_turn(self, values: np.ndarray) -> np.ndarray:
        """From an array with a first axis of grids, or without one for a single grid."""
        grids = values if self.processing.antennas > 1 or values.ndim > 1 else values[None]
        return grids.reshape(self._turns.count, -1, *grids.shape[1:])

    def _finish(self) -> None:
        for turn in self._firsts:
            self._keep(turn, [self._parts[turn].flush()])
        done, firsts, self._done, self._firsts = self._done, self._firsts, {}, {}
        if len(done) < min(_FEWEST_BEAMS if self._turns.is_scan else np.inf, self._turns.count):
            return
        cpi, whole = self.processing, Measurement(self.processing)
        present = np.zeros((self._turns.count, cpi.frames), bool)
        for turn, part in done.items():
            shift = part.first - firsts[turn]  # a CPI with holes at its ends has been moved
            present[turn] = np.roll(
                part.transform.row_weights.reshape(cpi.frames, -1).any(1), shift
            )
            for name in ("grids", "finest")[: 1 + bool(cpi.segments_per_frame)]:
                rows = getattr(part, name)
                moved = np.roll(rows, shift * rows.shape[1] // cpi.frames, axis=1)
                self._by_turn(getattr(whole, name))[turn] = moved
        frames = present.any(axis=0) if self._turns.is_scan else present.all(axis=0)
        if not frames.any():
            return
        if not self._turns.is_scan:
            for rows in whole.grids, whole.finest:
                rows.reshape(len(rows), cpi.frames, -1)[:, ~frames] = 0
                weigh_alike(rows)
        transform = next(iter(done.values())).transform
        transform = replace(transform, cpi=cpi).over(np.repeat(frames, cpi.rows_per_frame))
        reports = [part.report for part in done.values() if part.report]
        completed(
            whole,
            self._origin,
            transform,
            reduce(CleanUpReport.worst, reports) if reports else None,
        )
        if self._array:
            static, background = (
                [Static.of(grid).response for grid in whole.finest],
                self.background(),
            )
            calibrate(whole, np.add(static, 0 if background is None else background), self._array)
        self._ready.append(whole)
