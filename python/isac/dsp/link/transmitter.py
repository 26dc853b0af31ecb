"""Packets in, frames out."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..allocation import subcarrier_mask
from ..phy.ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from ..phy.waveform import Waveform
from .channel.report import LinkReport
from .fec import convolutional
from .formats.v1.head import Head
from .formats.v1.writer import FrameWriter
from .formats.v2.plan import Plan
from .formats.v2.planner import Planner
from .header import FRAME_NUMBERS, Contents
from .packets import MAX_PACKET_LEN, SEQUENCE_NUMBERS, Packer


class LinkTransmitter:
    """Makes frames that carry the queued packets, or filler when there are none.

    Args:
        code_rate: None sends frames of version 1. A number sends version 2, at the highest rate on
            offer that is not above it. "auto" follows the reports that `adapt` is given, and takes
            the lowest rate while there are none.

    Attributes:
        frames: The frames made so far.

    In version 2, a subcarrier without power is silent, and the receiver learns nothing of it. Where
    a method is told which are `empty`, by their indices or a mask, the preamble sounds the others
    that have no power. A loop through the allocator needs that to find them when they recover.
    """

    def __init__(self, waveform: Waveform, code_rate: float | str | None = None) -> None:
        self._head = Head(waveform)
        self.waveform = waveform
        self.frames = 0
        self._packer = Packer()
        self._flat = FrameModulator(waveform)
        self.set_code_rate(code_rate)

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

    def set_code_rate(self, code_rate: float | str | None) -> None:
        self._planner = None if code_rate is None else Planner(self.waveform, code_rate)

    def adapt(self, report: LinkReport) -> None:
        """Takes a receiver's report, which counts only if the code rate is "auto"."""
        count = self.waveform.active_subcarriers
        if len(checks.instance("report", report, LinkReport).snr) != count:
            raise ValueError(f"report must be of {count} subcarriers, not of {len(report.snr)}")
        if planner := self._planner:
            planner.adapt(report)

    def rewind(self) -> None:
        """Counts frames and packets from 0 again. The packets not yet begun stay queued."""
        packer = Packer()
        packer.queue = self._packer.queue
        self.frames, self._packer = 0, packer
        if planner := self._planner:
            planner.forget()

    def code_rate(self, power: ArrayLike | None = None, *, empty: ArrayLike | None = None) -> float:
        """That of the next frame, with that allocation."""
        plan = self._plan(checks.power(power, self.waveform.active_subcarriers), empty)
        return float(plan.rate) if plan else convolutional.RATE

    def capacity(self, power: ArrayLike | None = None, *, empty: ArrayLike | None = None) -> int:
        """The bytes in the next frame, with that allocation. A packet takes 8 more than its own."""
        power = checks.power(power, self.waveform.active_subcarriers)
        return (self._plan(power, empty) or FrameWriter(self._head, power)).capacity

    def next_frame(
        self,
        power: ArrayLike | None = None,
        *,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        empty: ArrayLike | None = None,
    ) -> np.ndarray:
        """The samples of the next frame."""
        out = np.empty(self.waveform.frame_len, np.complex64)
        self.render(FrameModulator(self.waveform, power, backoff_db), out, empty=empty)
        return out

    def render(
        self, modulator: FrameModulator, out: np.ndarray, *, empty: ArrayLike | None = None
    ) -> float:
        """Writes the next frame to `out`. Returns the scale that kept it from clipping, or 1."""
        if self._flat.backoff_db != modulator.backoff_db:
            self._flat = FrameModulator(self.waveform, backoff_db=modulator.backoff_db)
        if plan := self._plan(modulator.power, empty):
            opening, grid = plan.symbols(*self._take(plan.capacity))
            head, rest = np.split(out, [len(opening) * self.waveform.symbol_len])
            scales = self._flat.modulate(opening, head), modulator.modulate(grid, rest)
        else:
            writer = FrameWriter(self._head, modulator.power)
            contents, data = self._take(writer.capacity)
            head, rest = np.split(out, [self._head.symbols * self.waveform.symbol_len])
            scale = writer.write_head(contents, self._flat, head)
            scales = scale, writer.write_body(data, contents.frame, modulator, rest)
        for part, own in zip((head, rest), scales, strict=True):
            if own > min(scales):
                part *= np.float32(min(scales) / own)
        return min(scales)

    def _plan(self, power: np.ndarray, empty: ArrayLike | None) -> Plan | None:
        if not (planner := self._planner):
            return None
        sounded = power > 0
        if empty is not None:
            sounded |= ~subcarrier_mask("empty", empty, len(power))
        return planner.plan(power, sounded)

    def _take(self, capacity: int) -> tuple[Contents, bytes]:
        """Begins a frame."""
        packer, frame = self._packer, self.frames % FRAME_NUMBERS
        sequence, unsent = packer.begun % SEQUENCE_NUMBERS, len(packer.unsent)
        data = packer.take(capacity)
        self.frames += 1
        if planner := self._planner:
            planner.count_frame()
        carried = min(unsent, len(data))
        return Contents(self.waveform.scheme, frame, sequence, len(data), carried), data
