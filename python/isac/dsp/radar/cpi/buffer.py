"""The CPI buffer: the one way from frames into a measurement."""

import math
from collections.abc import Sequence

import numpy as np

from ..impairments.report import Levels
from .front_end import FrontEnd
from .measurement import OFF_CENTRE, Measurement
from .processing import SHORT_FRAME

# Short frames are cleaned up together, which is far quicker, and shows a fault better.
_BATCH_SYMBOLS = 256


class CpiBuffer:
    """Collects the rows of the CPI that starts with frame `first`, in a Measurement's `floats`.

    Frames are arrays [frame, sample] or [frame, symbol, subcarrier]: one that was sent, and one for
    each antenna. A frame that is missing, all zeros or not finite leaves a hole, but an antenna
    that is so in the first frame is left out.

    Attributes:
        rows: [antenna, frame, row, plane, subcarrier].
        present, is_heard: Which frames it holds, and of which antennas.
        found: For each antenna, what the clean-up found, by the index of the frame.
    """

    def __init__(self, front_end: FrontEnd, first: int, floats: np.ndarray | None) -> None:
        cpi, self._front_end = front_end.cpi, front_end
        self.first = self._next = first
        self.measurement = Measurement(cpi, floats)
        self._shape = cpi.antennas, cpi.frames, *front_end.shape
        self.present, self.is_heard = np.zeros(cpi.frames, bool), np.zeros(cpi.antennas, bool)
        self.found: list[dict[int, Levels]] = [{} for _ in self.rows]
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
        if self._batch_len > 1:
            self._hold(index, [frames[:count] for frames in streams])
        else:
            done = 0
            while done < count:
                indices = np.arange(index + done, index + count)[:, None]
                rows = self.rows[:, index + done : index + count]
                done += self._write(indices, [frames[done:count] for frames in streams], rows)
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
        self.found = [{k + shift: v for k, v in a.items() if self.present[k]} for a in self.found]
        if shift:
            self.rows[:, held + shift] = self.rows[:, held]
            self.first, self.present = self.first - shift, np.roll(self.present, shift)
        self.rows[:, ~self.present] = self.rows[~self.is_heard] = 0
        return bool(len(held))

    def _are_whole(self, has_signal: np.ndarray) -> np.ndarray:
        """For each frame, from [antenna, frame]."""
        if not self.is_heard.any():
            self.is_heard = has_signal[:, has_signal.any(axis=0).argmax()]
        return has_signal[self.is_heard].all(axis=0) & self.is_heard.any()

    def _hold(self, index: int, streams: Sequence[np.ndarray]) -> None:
        if self._batch is None:
            shape = len(streams), self._batch_len, *streams[0].shape[1:]
            self._batch = np.empty(shape, np.complex64)
        flat = (frames.reshape(len(frames), -1).view(np.float32) for frames in streams)
        energies = np.array([np.einsum("ij,ij->i", x, x) for x in flat])
        has_signal = (energies > 0) & (energies < np.inf)
        usable = np.flatnonzero(self._are_whole(has_signal[1:] & has_signal[0]))
        while len(usable):
            used = len(self._waiting)
            taken, usable = np.split(usable, [self._batch_len - used])
            for batch, frames in zip(self._batch, streams, strict=True):
                batch[used : used + len(taken)] = frames[taken]
            self._waiting += (index + taken).tolist()
            if len(self._waiting) == self._batch_len:
                self.release()

    def _write(self, indices: np.ndarray, streams: list[np.ndarray], rows: np.ndarray) -> int:
        """Each row of `indices` names the frames of one block. Returns how many blocks it took."""
        found = self._front_end.write(streams, rows, self.first, indices)
        for block, frames in enumerate(indices[: len(found[0])].tolist()):
            is_alone = len(self.present) == len(rows) == 1  # its map is made whatever it holds
            if self._are_whole(np.array([[is_alone or is_usable(y)] for y in rows[:, block]]))[0]:
                self.present[frames] = True
                for known, levels in zip(self.found, found, strict=True):
                    known.update(dict.fromkeys(frames, levels[block]) if levels[block] else {})  # type: ignore[arg-type]
        return len(found[0])


def is_usable(rows: np.ndarray) -> bool:
    """Whether rows of a grid are finite, and hold an echo."""
    return bool(np.isfinite(rows).all() and rows[:, :2].any())
