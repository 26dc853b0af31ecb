"""The base of the blocks that correlate a stream piece by piece."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.phy.waveform import MAX_FRAME_LEN, Waveform
from .base import Ports
from .frame_finder import FRAME_KEY
from .frames import FrameReader

# A frame that takes longer than this to come gives its results as it goes.
_PATIENCE_S = 0.25


class CorrelatingBlock(FrameReader):
    """Cuts the stream into frames of `frame_len`, and gives one item for each.

    With a waveform, it follows the frame tags and drops each symbol's prefix before it cuts. So a
    `frame_len` of fft_len takes each symbol by itself, and fft_len × symbols_per_frame takes all.
    """

    def __init__(
        self, frame_len: int, periodic: bool, waveform: Waveform | None, out_sig: Any
    ) -> None:
        self.frame_len = checked_frame_len(frame_len)
        self.waveform = waveform
        if waveform is None:
            super().__init__(self.frame_len, follow_tags=False, out_sig=out_sig)
        else:
            checks.instance("waveform", waveform, Waveform)
            without_prefixes = waveform.fft_len * waveform.symbols_per_frame
            pieces, spare = divmod(without_prefixes, self.frame_len)
            if spare:
                raise ValueError(
                    f"frame_len must divide the waveform's {without_prefixes} samples outside "
                    f"the prefixes, which {frame_len} does not"
                )
            super().__init__(waveform.frame_len, True, 1, out_sig, pieces, waveform.period_len)
        self.set_periodic(periodic)

    def set_periodic(self, periodic: bool) -> None:
        self._periodic = checks.choice("periodic", periodic, [False, True])

    def correlate(self, index: int | None, frames: np.ndarray, outputs: Ports) -> None:
        """Fills `outputs`, one item for each row of `frames`.

        `index` is that of `read_frames`, or None if the rows are only part of a frame.
        """
        raise NotImplementedError

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        rows = frames[0]
        if self.waveform is not None:
            rows = self._pieces(self.waveform, rows.ravel())
        elif self.position == 0 and self.input_tags(0, FRAME_KEY, rows.size):
            self.warn_once(
                "the stream has frame tags, but no waveform is set: prefixes and gaps count too"
            )
        self.correlate(index, rows, [out[: len(rows)] for out in outputs])
        given = self._given if self._awaited == self.position + self.first_at else 0
        for out in outputs if given else ():
            out[: len(rows) - given] = out[given : len(rows)]
        return len(rows) - given

    def start(self) -> bool:
        self._awaited, self._given, self._since_s = -1, 0, 0.0
        return super().start()

    def _process_part(self, inputs: Ports, outputs: Ports) -> int:
        if self._awaited != self.position:
            self._awaited, self._given, self._since_s = self.position, 0, time.monotonic()
        if self.waveform is None or time.monotonic() - self._since_s < _PATIENCE_S:
            return 0
        rows = self._pieces(self.waveform, inputs[0])[self._given :]
        rows = rows[: len(outputs[0])] if outputs else rows
        if not rows.any():
            return 0
        self.correlate(None, rows, [out[: len(rows)] for out in outputs])
        self._given += len(rows)
        return len(rows)

    def _pieces(self, waveform: Waveform, x: np.ndarray) -> np.ndarray:
        """All whole pieces [count, frame_len] of what the whole symbols hold beside prefixes."""
        symbols = x[: len(x) - len(x) % waveform.symbol_len].reshape(-1, waveform.symbol_len)
        bodies = symbols[:, waveform.cp_len :]
        if spare := bodies.size % self.frame_len:
            bodies = bodies.ravel()[:-spare]
        return bodies.reshape(-1, self.frame_len)


def checked_frame_len(frame_len: int) -> int:
    return checks.integer("frame_len", frame_len, 1, MAX_FRAME_LEN)
