"""Packets in, frames out."""

import numpy as np
from numpy.typing import ArrayLike

from ..ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from ..waveform import Waveform
from . import coding
from .bodies import body_for
from .body import usable_subcarriers
from .head import FRAME_NUMBERS, Head, Header
from .packets import MAX_PACKET_LEN, SEQUENCE_NUMBERS, Packer


class LinkTransmitter:
    """Makes frames that carry the queued packets, or filler when there are none.

    Attributes:
        frames: The frames made so far.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._head = Head(waveform)
        self.waveform = waveform
        self.frames = 0
        self._packer = Packer()
        self._flat = FrameModulator(waveform)

    @property
    def queued(self) -> int:
        """The packets that have not yet gone out whole."""
        return len(self._packer.queue) + bool(self._packer.unsent)

    @property
    def sent(self) -> int:
        """The packets that have."""
        return self._packer.begun - bool(self._packer.unsent)

    def send(self, payload: bytes) -> None:
        """Queues a packet of up to 65,535 bytes."""
        if not isinstance(payload, bytes | bytearray):
            raise ValueError(f"payload must be bytes, not {type(payload).__name__}")
        if len(payload) > MAX_PACKET_LEN:
            raise ValueError(f"a packet holds up to {MAX_PACKET_LEN} bytes, not {len(payload)}")
        self._packer.queue.append(bytes(payload))

    def rewind(self) -> None:
        """Counts frames and packets from 0 again. The packets not yet begun stay queued."""
        packer = Packer()
        packer.queue = self._packer.queue
        self.frames, self._packer = 0, packer

    def capacity(self, power: ArrayLike | None = None) -> int:
        """The bytes in a frame with that allocation. A packet takes 8 more than its own."""
        usable = usable_subcarriers(FrameModulator(self.waveform, power).power)
        body = body_for(self.waveform, self.waveform.scheme, self._head.body_symbols, usable)
        return body.capacity if body else 0

    def next_frame(
        self, power: ArrayLike | None = None, *, backoff_db: float = DEFAULT_BACKOFF_DB
    ) -> np.ndarray:
        """The samples of the next frame."""
        out = np.empty(self.waveform.frame_len, np.complex64)
        self.render(FrameModulator(self.waveform, power, backoff_db), out)
        return out

    def render(self, modulator: FrameModulator, out: np.ndarray) -> float:
        """Writes the next frame to `out`. Returns the scale that kept it from clipping, or 1."""
        waveform, packer, frame = self.waveform, self._packer, self.frames % FRAME_NUMBERS
        usable = usable_subcarriers(modulator.power)
        body = body_for(waveform, waveform.scheme, self._head.body_symbols, usable)
        sequence, unsent = packer.begun % SEQUENCE_NUMBERS, len(packer.unsent)
        data = packer.take(body.capacity if body else 0)
        header = Header(waveform.scheme, frame, sequence, len(data), min(unsent, len(data)), usable)
        self.frames += 1

        if self._flat.backoff_db != modulator.backoff_db:
            self._flat = FrameModulator(waveform, backoff_db=modulator.backoff_db)
        split = self._head.symbols * waveform.symbol_len
        head, rest = out[:split], out[split:]
        head_scale = self._flat.modulate(self._head.grid(header), head)
        if body:
            body_scale = body.modulate(data, frame, modulator, rest)
        else:
            size = -(-self._head.body_symbols * waveform.active_subcarriers // 4)
            filler = coding.keystream("filler", frame, size)
            body_scale = modulator.modulate_bits(filler, "qpsk", rest)
        scale = min(head_scale, body_scale)
        for part, own in (head, head_scale), (rest, body_scale):
            if own > scale:
                part *= np.float32(scale / own)
        return scale
