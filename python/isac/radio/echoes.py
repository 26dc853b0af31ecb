"""The base of the blocks that give the radar each frame beside its echo."""

from collections.abc import Sequence

import numpy as np
import pmt

from ..bindings.samples import copy_samples
from ..blocks.base import Block, Ports
from ..blocks.frame_finder import FRAME_KEY
from ..blocks.frames import CORRECTION_KEY, buffer_len
from ..dsp import checks
from ..dsp.phy.waveform import Waveform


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

    def write_echo(
        self,
        outputs: Ports,
        position: int,
        number: int,
        frames: Sequence[np.ndarray],
        correction: np.ndarray | None,
    ) -> float:
        """Writes and tags one frame on each output. Returns the echoes' largest I or Q.

        Without a correction, the last one holds. Every frame has that tag, since any of them may be
        lost on the way to another computer.
        """
        if correction is not None:
            self._factors = pmt.init_c32vector(len(correction), correction.tolist())
        add_tag, value, peak = self.gateway.add_item_tag, pmt.from_long(number), 0.0
        offset, end = self.gateway.nitems_written(0) + position, position + self._frame_len
        outputs[0][position:end] = frames[0]
        add_tag(0, offset, FRAME_KEY, value)
        for port in range(1, len(frames)):
            peak = max(peak, copy_samples(frames[port], outputs[port][position:end], False))
            add_tag(port, offset, FRAME_KEY, value)
            add_tag(port, offset, CORRECTION_KEY, self._factors)
        return peak
