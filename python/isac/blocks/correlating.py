"""The base of the blocks that correlate a stream piece by piece."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.waveform import MAX_FRAME_LEN, Waveform
from .base import Ports
from .frames import FrameReader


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
            super().__init__(waveform.frame_len, True, out_sig=out_sig, items_per_frame=pieces)
        self.set_periodic(periodic)

    def set_periodic(self, periodic: bool) -> None:
        self._periodic = checks.choice("periodic", periodic, [False, True])

    def correlate(self, index: int, frames: np.ndarray, outputs: Ports) -> None:
        """Fills `outputs`, one item for each row of `frames`. `index` is that of `read_frames`."""
        raise NotImplementedError

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        rows = frames[0]
        if self.waveform is not None:
            symbols = rows.reshape(-1, self.waveform.symbol_len)
            rows = symbols[:, self.waveform.cp_len :].reshape(-1, self.frame_len)
        self.correlate(index, rows, [out[: len(rows)] for out in outputs])
        return len(rows)


def checked_frame_len(frame_len: int) -> int:
    return checks.integer("frame_len", frame_len, 1, MAX_FRAME_LEN)
