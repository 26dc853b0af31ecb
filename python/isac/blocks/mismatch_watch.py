"""Tells the user of a link receiver why it cannot read the signal that it gets."""

import threading
from collections.abc import Callable

import numpy as np

from ..dsp.link.diagnosis import diagnose, excerpt_len
from ..dsp.phy.waveform import Waveform

_LONGEST_PAUSE = 1024  # in excerpts


class MismatchWatch:
    """Keeps an excerpt now and then, ever more rarely, and diagnoses it if reception was bad.

    That takes a while, and so has a thread of its own. It warns once.
    """

    def __init__(self, waveform: Waveform, warn: Callable[[str], None]) -> None:
        self._waveform, self._warn, self._length = waveform, warn, excerpt_len(waveform)
        self._pieces: list[np.ndarray] = []
        self._due, self._pause = self._length, 1  # the samples until an excerpt is whole
        self._has_frames = self._has_failures = self._has_warned = False
        self._worker: threading.Thread | None = None

    def add(self, samples: np.ndarray, has_frames: bool, has_failures: bool) -> None:
        """The next samples, and whether the receiver read frames, or failed to, by their end."""
        self._due -= len(samples)
        if self._due < self._length and not self._has_warned:
            self._pieces.append(samples.copy())
            self._has_frames |= has_frames
            self._has_failures |= has_failures
        if self._due <= 0:
            self._judge()

    def finish(self) -> None:
        """Judges what there is, and waits for the result."""
        if self._has_failures:
            self._judge()
        if self._worker:
            self._worker.join()

    def _judge(self) -> None:
        is_busy = self._worker is not None and self._worker.is_alive()
        if self._pieces and (self._has_failures or not self._has_frames) and not is_busy:
            self._worker = threading.Thread(target=self._diagnose, args=[self._pieces])
            self._worker.start()
        self._pause = min(4 * self._pause, _LONGEST_PAUSE)
        self._pieces, self._due = [], self._pause * self._length
        self._has_frames = self._has_failures = False

    def _diagnose(self, pieces: list[np.ndarray]) -> None:
        if mismatch := diagnose(self._waveform, np.concatenate(pieces)):
            self._has_warned = True
            self._warn(f"cannot read the signal: {mismatch.describe(self._waveform.sample_rate)}")
