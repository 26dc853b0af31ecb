"""From the samples of a map's frames to each antenna's rows of the grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..impairments.correlator import CleaningCorrelator
from ..impairments.interval import Found
from ..impairments.report import Levels
from .processing import SHORT_FRAME, Processing
from .transform import kernel_for

# Short frames are cleaned up together, which is far quicker, and shows a fault better.
_BATCH_SYMBOLS = 256


class Gatherer:
    """Correlates the frames of one map after another.

    Attributes:
        shape: Of one antenna's rows for one frame.
        processing: It may be replaced by one of the same layout.
    """

    def __init__(self, processing: Processing) -> None:
        self.processing, waveform = processing, processing.waveform
        rows = processing.segments_per_frame or processing.rows_per_frame
        self.shape = rows, 3, waveform.active_subcarriers
        symbols, frames = waveform.symbols_per_frame, processing.frames
        batches = -(-frames * symbols // _BATCH_SYMBOLS) if symbols < SHORT_FRAME else frames
        batch_len = -(-frames // batches)
        self._clean_up = CleaningCorrelator(waveform, processing.advance, batch_len)
        self._correction: np.ndarray | None = None
        self._turn, self._was_faultless = 0, [False] * processing.antennas
        self._waiting: list[int] = []
        self._batch = np.empty(
            (1 + processing.antennas, batch_len * (batch_len > 1), waveform.frame_len), np.complex64
        )
        self._grids = np.zeros(
            (processing.antennas, frames * (frames > 1), *self.shape), np.float32
        )
        self._clear()

    @property
    def correction(self) -> np.ndarray | None:
        """A factor for each received subcarrier, from the next frame on."""
        return self._correction

    @correction.setter
    def correction(self, factors: np.ndarray | None) -> None:
        if self._waiting and not np.array_equal(factors, self._correction):  # type: ignore[arg-type]
            self._correlate_batch()
        self._correction = factors

    def correlate(
        self, sent: np.ndarray, received: Sequence[np.ndarray], grids: Sequence[np.ndarray]
    ) -> list[Levels | None]:
        """Writes the rows of whole frames at once. Returns what the clean-up found, by antenna.

        The antennas take turns to be examined first. While that one shows no fault, those that had
        none the last time are spared the search.
        """
        processing, count = self.processing, len(grids)
        kernel = kernel_for(processing, processing.frames * self.shape[0])
        found: list[Levels | None] = [None] * count
        self._turn = (self._turn + 1) % count
        for antenna in ((self._turn + k) % count for k in range(count)):
            arguments = sent, received[antenna], self._correction, grids[antenna]
            first = found[self._turn]
            is_spared = first and not first.corrected and self._was_faultless[antenna]
            if is_spared or not processing.clean_up:
                kernel.correlate(*arguments)
                found[antenna] = first and replace(first)
            else:
                levels = found[antenna] = self._clean_up.correlate(*arguments, antenna)
                self._was_faultless[antenna] = bool(levels and not levels.corrected)
        return found

    def add(self, index: int, sent: np.ndarray, received: Sequence[np.ndarray]) -> None:
        """Takes frames [count, frame_len] of a map of several, from its frame `index` on."""
        if not self._batch.size:
            done = 0
            while done < len(sent):
                done += self._add_long(index + done, sent[done:], [y[done:] for y in received])
            return
        streams = [sent, *received]
        energies = np.array([np.einsum("ij,ij->i", x.view("f4"), x.view("f4")) for x in streams])
        usable = np.flatnonzero(np.all((energies > 0) & (energies < np.inf), axis=0))
        while len(usable):
            used = len(self._waiting)
            taken, usable = np.split(usable, [self._batch.shape[1] - used])
            for batch, frames in zip(self._batch, streams, strict=True):
                batch[used : used + len(taken)] = frames[taken]
            self._waiting += (index + taken).tolist()
            if len(self._waiting) == self._batch.shape[1]:
                self._correlate_batch()

    def take(self) -> tuple[np.ndarray, np.ndarray, list[Found]]:
        """Ends the map. Returns its grids, which frames they hold, and the clean-up's findings."""
        if self._waiting:
            self._correlate_batch()
        present, found = self._present, self._found
        self._clear()
        if self._grids.size:
            self._grids[:, ~present] = 0
        return self._grids, present, found

    def _add_long(self, index: int, sent: np.ndarray, received: Sequence[np.ndarray]) -> int:
        """Returns how many frames it took. Several at once keep two threads busy."""
        grids, count = self._grids[:, index : index + len(sent)], 0
        if self.processing.clean_up and len(received) == 1:
            held = self._clean_up.held[0].apply(sent, received[0], self._correction, grids[0])
            self._found[0] += [([index + k], levels) for k, levels in enumerate(held)]
            self._present[index : index + len(held)], count = True, len(held)
        if not count:
            count = 1 if self.processing.clean_up else len(sent)
            rows = [grid[:count].reshape(-1, *self.shape[1:]) for grid in grids]
            self._note([index], self.correlate(sent[:count], [y[:count] for y in received], rows))
            for k in range(count):
                self._present[index + k] = all(map(is_usable, grids[:, k]))
        return count

    def _clear(self) -> None:
        self._present = np.zeros(self.processing.frames, bool)
        self._found: list[Found] = [[] for _ in range(self.processing.antennas)]

    def _note(self, indices: list[int], found: list[Levels | None]) -> None:
        for known, levels in zip(self._found, found, strict=True):
            known += [(indices, levels)] if levels else []

    def _correlate_batch(self) -> None:
        indices, self._waiting = self._waiting, []
        sent, *received = self._batch[:, : len(indices)]
        rows = np.empty((len(received), len(indices) * self.shape[0], *self.shape[1:]), np.float32)
        self._note(indices, self.correlate(sent, received, list(rows)))
        self._grids[:, indices] = rows.reshape(len(rows), -1, *self.shape)
        self._present[indices] = is_usable(rows.reshape(-1, *self.shape[1:]))


def is_usable(rows: np.ndarray) -> bool:
    """Whether rows of a grid are finite, and hold an echo."""
    return bool(np.isfinite(rows).all() and rows[:, :2].any())
