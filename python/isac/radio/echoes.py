"""The base of the blocks that give the radar each frame beside its echo."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..bindings.samples import copy_pieces
from ..blocks.base import Block, Ports
from ..blocks.beam_tags import BEAM_KEY
from ..blocks.frame_finder import FRAME_KEY
from ..blocks.frames import CORRECTION_KEY, buffer_len
from ..dsp import checks
from ..dsp.phy.waveform import Waveform


class Echo(NamedTuple):
    """A frame as it was sent, and as each channel has it. Without a correction the last holds."""

    number: int
    reference: np.ndarray
    received: Sequence[np.ndarray] | np.ndarray
    correction: np.ndarray | None
    beam_tag: Any = None


class EchoWriter(Block):
    """Output 0 is the reference, and each further one a channel's received frames."""

    def __init__(self, waveform: Waveform, inputs: int, channels: int) -> None:
        super().__init__([np.complex64] * inputs, [np.complex64] * (1 + channels))
        self._frame_len = checks.instance("waveform", waveform, Waveform).frame_len
        self.output_len, self._factors = waveform.frame_len, pmt.PMT_NIL
        for port in range(1 + channels):
            self.reserve_output(buffer_len(waveform.frame_len) + waveform.frame_len, port)

    def warn_of(self, doubts: list[str]) -> None:
        """Logs the doubts about a lock, and empties the list."""
        while doubts:
            self.warn_once(doubts.pop(0))

    def write_echoes(
        self, outputs: Ports, position: int, echoes: Sequence[Echo], conjugate: bool = False
    ) -> list[float]:
        """Writes and tags a run of frames. Returns the largest I or Q that was received in each.

        Every frame has the correction's tag, since any may be lost on the way to another computer.
        """
        add_tag, length, ports = self.gateway.add_item_tag, self._frame_len, range(1, len(outputs))
        offset = self.nitems_written(0) + position
        for echo in echoes:
            if echo.correction is not None:
                self._factors = pmt.init_c32vector(len(echo.correction), echo.correction.tolist())
            add_tag(0, offset, FRAME_KEY, number := pmt.from_long(echo.number))
            for port in ports:
                add_tag(port, offset, FRAME_KEY, number)
                add_tag(port, offset, CORRECTION_KEY, self._factors)
            for port in range(len(outputs)) if echo.beam_tag is not None else ():
                add_tag(port, offset, BEAM_KEY, echo.beam_tag)
            offset += length
        sent, *received = (
            y[position:][: len(echoes) * length].reshape(-1, length) for y in outputs
        )
        copy_pieces([echo.reference for echo in echoes], [*sent], False)
        pieces = [samples for echo in echoes for samples in echo.received]
        rows = [row for frame in zip(*received, strict=True) for row in frame]
        peaks = copy_pieces(pieces, rows, conjugate)
        return [max(peaks[k : k + len(ports)]) for k in range(0, len(peaks), len(ports))]
