"""The CPI buffer: the one way from frames into a measurement."""

import math
from collections.abc import Sequence
from operator import is_not

import numpy as np

from ..impairments.report import Levels
from .front_end import FaultLevels, FrontEnd
from .measurement import OFF_CENTRE, Measurement, uncleared
from .processing import SHORT_FRAME

# Short frames are examined together, which is far quicker, and shows a fault better.
_BATCH_SYMBOLS = 256


class CpiBuffer:
    """Collects the rows of the CPI that starts with frame `first`, in a Measurement's `floats`.

    Frames are arrays [frame, sample] or [frame, symbol, subcarrier]: one that was sent, and one for
    each antenna. A frame that is missing, all zeros or not finite leaves a hole, but an antenna
    that is so in the first frame is left out.

    Attributes:
        rows: [antenna, frame, row, plane, subcarrier].
        present, is_heard: Which frames it holds, and of which antennas.
    """

    def __init__(self, front_end: FrontEnd, first: int, floats: np.ndarray | None) -> None:
        cpi, self._front_end = front_end.cpi, front_end
        self.first = self._next = first
        self.measurement = Measurement(cpi, uncleared(cpi) if floats is None else floats)
        self._shape = cpi.antennas, cpi.frames, *front_end.shape
        self.present, self.is_heard = np.zeros(cpi.frames, bool), np.zeros(cpi.antennas, bool)
        self._found: list[FaultLevels] = []
        self._found_in = np.zeros(cpi.frames, int)  # each frame's entry in that
        symbols = len(cpi.layout.symbols_s)
        batches = math.ceil(cpi.frames * (symbols / _BATCH_SYMBOLS if symbols < SHORT_FRAME else 1))
        self._batch_len = math.ceil(cpi.frames / batches)
        self._batch: np.ndarray | None = None
        self._waiting: list[int] = []

    @property
    def rows(self) -> np.ndarray:
        return self.measurement.finest.reshape(self._shape)

    def awaits(self, frame: int) -> bool:
        return self._next <= frame < self.first + len(self.present)

    def add(self, frame: int, streams: Sequence[np.ndarray]) -> int:
        """Takes successive frames from that one on, as far as the CPI goes. Returns how many."""
        index = frame - self.first
        count = min(len(streams[0]), len(self.present) - index)
        is_batched = self._batch_len > 1 and bool(self._waiting or not self._front_end.is_plain)
        done = 0
        while done < count:
            rest = [frames[done:count] for frames in streams]
            rows = self.rows[:, index + done : index + count]
            if is_batched:
                done += self._add_held(index + done, rest, rows) or self._gather(index + done, rest)
            else:
                done += self._write(np.arange(index + done, index + count)[:, None], rest, rows)
        self._next = frame + count
        return count

    def release(self) -> None:
        """Passes on the short frames that wait for others."""
        if self._batch is None or not self._waiting:
            return
        indices, self._waiting = np.array([self._waiting]), []
        batch = self._batch[:, : indices.size]
        rows = np.empty((len(self.rows), indices.size, *self.rows.shape[2:]), np.float32)
        as_one = batch.reshape(len(batch), 1, -1, *batch.shape[3:])
        self._write(indices, list(as_one), rows.reshape(len(rows), 1, -1, *rows.shape[3:]))
        self.rows[:, indices[0]] = rows

    def close(self) -> bool:
        """Clears the holes, and returns whether anything is left.

        Frames that fill only one end are moved to the middle, which is the map's date.
        """
        (held,) = np.nonzero(self.present)
        shift = int(len(self.present) - 1 - held[-1] - held[0]) // 2 if len(held) else 0
        shift *= (
            abs(shift) > len(self.present) * OFF_CENTRE and self._front_end.cpi.layout.times.is_even
        )
        if shift:
            self.rows[:, held + shift] = self.rows[:, held]
            self.first, self.present = self.first - shift, np.roll(self.present, shift)
            self._found_in = np.roll(self._found_in, shift)
        self.rows[:, ~self.present] = self.rows[~self.is_heard] = 0
        return bool(len(held))

    def found(self, antenna: int) -> list[tuple[np.ndarray, Levels]]:
        """What the clean-up found there, with the indices of the frames that it holds for."""
        entries = np.where(self.present, self._found_in, -1)
        groups = (
            (np.flatnonzero(entries == k), each[antenna]) for k, each in enumerate(self._found)
        )
        return [(indices, levels) for indices, levels in groups if levels and len(indices)]

    def _are_whole(self, has_signal: np.ndarray) -> np.ndarray:
        """For each frame, from [antenna, frame]."""
        if not self.is_heard.any():
            self.is_heard = has_signal[:, has_signal.any(axis=0).argmax()]
        return has_signal[self.is_heard].all(axis=0) & self.is_heard.any()

    def _add_held(self, index: int, streams: Sequence[np.ndarray], rows: np.ndarray) -> int:
        """Takes the frames that need no batch, straight from the streams. Returns how many."""
        count, found = (0, ()) if self._waiting else self._front_end.write_held(streams, rows)
        if count:
            if not self.is_heard.any():
                self.is_heard = rows[:, 0, :, :2].any(axis=(1, 2, 3))
            self._note(slice(index, index + count), found)
        return count

    def _gather(self, index: int, streams: Sequence[np.ndarray]) -> int:
        """Copies frames until the batch is full. Returns how many it looked at."""
        if self._batch is None:
            shape = len(streams), self._batch_len, *streams[0].shape[1:]
            self._batch = np.empty(shape, np.complex64)
        used = len(self._waiting)
        count = min(len(streams[0]), self._batch_len - used)
        room = self._batch[:, used : used + count]
        for batch, frames in zip(room, streams, strict=True):
            batch[:] = frames[:count]
        parts = room.reshape(len(room), count, -1).view(np.float32)
        energies = np.einsum("sij,sij->si", parts, parts)
        has_signal = (energies > 0) & (energies < np.inf)
        usable = np.flatnonzero(self._are_whole(has_signal[1:] & has_signal[0]))
        if len(usable) < count:
            room[:, : len(usable)] = room[:, usable]
        self._waiting += (index + usable).tolist()
        if len(self._waiting) == self._batch_len:
            self.release()
        return count

    def _write(self, indices: np.ndarray, streams: list[np.ndarray], rows: np.ndarray) -> int:
        """Each row of `indices` names the frames of one block. Returns how many blocks it took."""
        found = self._front_end.write(streams, rows, self.first, indices)
        count = len(found[0])
        is_alone = len(self.present) == len(rows) == 1  # its map is made whatever it holds
        has_signal = np.ones((1, count), bool) if is_alone else are_usable(rows[:, :count])
        for block in np.flatnonzero(self._are_whole(has_signal)).tolist():
            self._note(indices[block], [levels[block] for levels in found])
        return count

    def _note(self, frames: slice | np.ndarray, found: FaultLevels) -> None:
        if not self._found or any(map(is_not, found, self._found[-1])):
            self._found.append(found)
        self.present[frames], self._found_in[frames] = True, len(self._found) - 1


def are_usable(rows: np.ndarray) -> np.ndarray:
    """Whether each [row, plane, subcarrier] along the last axes is finite, and holds an echo."""
    cells = rows.reshape(*rows.shape[:-3], -1)
    has_echo = cells[..., rows.shape[-1] // 3] != 0  # as a rule, one cell tells
    if not has_echo.all():
        has_echo = rows[..., :2, :].any(axis=(-3, -2, -1))
    return np.isfinite(cells).all(axis=-1) & has_echo
