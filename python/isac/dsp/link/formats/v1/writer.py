"""A frame's header and data in, its samples out."""

import numpy as np

from ....phy.ofdm import FrameModulator
from ...header import Contents
from ...sequences import keystream
from .bodies import body_for
from .body import usable_subcarriers
from .head import Head, Header


class FrameWriter:
    """The frames of one allocation. Each holds `capacity` bytes."""

    def __init__(self, head: Head, power: np.ndarray) -> None:
        self._head, self._usable = head, usable_subcarriers(power)
        self._body = body_for(head.waveform, head.waveform.scheme, head.body_symbols, self._usable)
        self.capacity = self._body.capacity if self._body else 0

    def write_head(self, contents: Contents, flat: FrameModulator, out: np.ndarray) -> float:
        """Returns what the modulator did, as `write_body` does."""
        return flat.modulate(self._head.grid(Header(**vars(contents), usable=self._usable)), out)

    def write_body(self, data: bytes, frame: int, shaped: FrameModulator, out: np.ndarray) -> float:
        if self._body:
            return self._body.modulate(data, frame, shaped, out)
        size = -(-self._head.body_symbols * self._head.waveform.active_subcarriers // 4)
        return shaped.modulate_bits(keystream("filler", frame, size), "qpsk", out)
