"""Packets in, frames out."""

from dataclasses import replace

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
from .formats.v2 import plan as v2
from .formats.v3 import plan as v3
from .formats.v3.layout import bursts_in_superframe
from .formats.v3.planner import Planner as SuperframePlanner
from .header import FRAME_NUMBERS, Contents, checked_version
from .loading import AUTO, Modulation
from .packets import MAX_PACKET_LEN, PACKET_OVERHEAD, SEQUENCE_NUMBERS, Packer

_USUAL_RATE = 1 / 2


class LinkTransmitter:
    """Makes frames that carry the queued packets, or filler when there are none.

    Args:
        code_rate: A number takes the highest rate on offer that is not above it. "auto" follows the
            reports that `adapt` is given, and takes the lowest rate while there are none. None is
            1/2, or "auto" if the constellation is.
        version: That of the frame format. None is 3 unless the constellation is "qpsk", and else 2
            with a `code_rate` and 1 without. Version 3 spreads its codewords over a superframe,
            and suits short frames too.
        reverse: In version 3, send as the end that answers, with pilots of its own.
        constellation: "qpsk" or, in version 3 with OFDM, "16qam", "64qam" or "256qam". There "auto"
            chooses one for each 12 subcarriers by the reports, and QPSK while there are none.
        max_noise_rise_db: What "auto" may cost the radar: the most by which the noise of its
            reciprocal filter rises over that with QPSK. None sets no limit.

    Attributes:
        frames: The frames made so far.
        frames_per_superframe: So many share a header, a code rate and an allocation; 1 before
            version 3.

    From version 2 on, a subcarrier without power is silent, and the receiver learns nothing of it.
    Where a method is told which are `empty`, by their indices or a mask, the others that have no
    power are sounded. A loop through the allocator needs that to find them when they recover.
    """

    def __init__(
        self,
        waveform: Waveform,
        code_rate: float | str | None = None,
        *,
        version: int | None = None,
        reverse: bool = False,
        constellation: str = "qpsk",
        max_noise_rise_db: float | None = None,
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        modulation = Modulation(constellation, max_noise_rise_db)
        if version is None and constellation != "qpsk":
            version = 3
        self._version, self._reverse = checked_version(version, reverse), bool(reverse)
        self.frames, self.frames_per_superframe, self._sent_before = 0, 1, 0
        if version == 3:
            self.frames_per_superframe = bursts_in_superframe(waveform)
        else:
            self._head, self._flat = Head(waveform), FrameModulator(waveform)
        self._packer = Packer()
        self._superframe: v3.Filled | None = None
        self._planner: v2.Planner | SuperframePlanner | None = None
        self._configure(code_rate, modulation)

    @property
    def queued(self) -> int:
        """The packets that have not yet gone out whole."""
        return len(self._packer.queue) + self._packer.begun - self.sent

    @property
    def sent(self) -> int:
        """The packets that have."""
        if self.frames % self.frames_per_superframe:
            return self._sent_before
        return self._packer.begun - bool(self._packer.unsent)

    def send(self, payload: bytes) -> None:
        """Queues a packet of up to 65,535 bytes."""
        if not isinstance(payload, bytes | bytearray):
            raise ValueError(f"payload must be bytes, not {type(payload).__name__}")
        if len(payload) > MAX_PACKET_LEN:
            raise ValueError(f"a packet holds up to {MAX_PACKET_LEN} bytes, not {len(payload)}")
        self._packer.queue.append(bytes(payload))

    def set_code_rate(self, code_rate: float | str | None) -> None:
        self._configure(code_rate, self._modulation)

    def set_constellation(self, constellation: str) -> None:
        """From the next superframe on. Only version 3 has a choice."""
        self._configure(self._code_rate, replace(self._modulation, constellation=constellation))

    def set_max_noise_rise_db(self, max_noise_rise_db: float | None) -> None:
        modulation = replace(self._modulation, max_noise_rise_db=max_noise_rise_db)
        self._configure(self._code_rate, modulation)

    def _configure(self, code_rate: float | str | None, modulation: Modulation) -> None:
        version = self._version or (1 if code_rate is None else 2)
        if version == 1 and code_rate is not None:
            raise ValueError(f"version 1 has only one rate: leave out code_rate, not {code_rate!r}")
        if version != 3 and modulation.constellation != "qpsk":
            raise ValueError(
                f"constellation {modulation.constellation!r} needs version 3, not {version}"
            )
        usual = AUTO if modulation.constellation == AUTO else _USUAL_RATE
        rate = usual if code_rate is None else code_rate
        planner: v2.Planner | SuperframePlanner | None = None
        if version == 2:
            planner = v2.Planner(self.waveform, rate)
        elif version == 3:
            planner = SuperframePlanner(self.waveform, rate, modulation, self._reverse)
        if planner and self._planner:
            planner.take_report_of(self._planner)
        self._planner, self._code_rate, self._modulation = planner, code_rate, modulation

    def adapt(self, report: LinkReport) -> None:
        """Takes a receiver's report, which counts only for what is "auto"."""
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
        """That of the next frame or superframe, with that allocation."""
        plan = self._plan(checks.power(power, self.waveform.active_subcarriers), empty)
        return float(plan.rate) if plan else convolutional.RATE

    def capacity(self, power: ArrayLike | None = None, *, empty: ArrayLike | None = None) -> int:
        """The bytes in the next frame or superframe. A packet takes 8 more than its own."""
        power = checks.power(power, self.waveform.active_subcarriers)
        return (self._plan(power, empty) or FrameWriter(self._head, power)).capacity

    def codewords(
        self, power: ArrayLike | None = None, *, empty: ArrayLike | None = None
    ) -> tuple[int, int]:
        """The count and the size of the packets that fill it, and are each lost on their own."""
        plan = self._plan(checks.power(power, self.waveform.active_subcarriers), empty)
        count = plan.blocks if isinstance(plan, v3.Plan) else 1
        size = self.capacity(power, empty=empty) // count - PACKET_OVERHEAD
        return (count, min(size, MAX_PACKET_LEN)) if size > 0 else (0, 0)

    def next_frame(
        self,
        power: ArrayLike | None = None,
        *,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        empty: ArrayLike | None = None,
    ) -> np.ndarray:
        """The samples of the next frame. A superframe keeps the allocation of its first."""
        out = np.empty(self.waveform.frame_len, np.complex64)
        self.render(FrameModulator(self.waveform, power, backoff_db), out, empty=empty)
        return out

    def render(
        self,
        modulator: FrameModulator,
        out: np.ndarray,
        *,
        empty: ArrayLike | None = None,
        is_cut_short: bool = False,
    ) -> float:
        """Writes the next frame to `out`, or up to as many as are left of a superframe.

        Returns the scale that kept them from clipping, or 1. A superframe that `is_cut_short` by
        the end of the stream takes no packets.
        """
        number, done = divmod(self.frames, self.frames_per_superframe)
        frames, number = out.reshape(-1, self.waveform.frame_len), number % FRAME_NUMBERS
        if len(frames) > (left := self.frames_per_superframe - done):
            raise ValueError(f"out must hold no more frames than {left}, not {len(frames)}")
        if not done:
            self._sent_before, plan = self.sent, self._plan(modulator.power, empty)
            if isinstance(plan, v3.Plan):
                packer = Packer(self._packer.begun) if is_cut_short else self._packer
                self._superframe = plan.fill(packer, number)
            else:
                scale = self._render_frame(plan, number, modulator, out)
            if planner := self._planner:
                planner.count_frame()
        if self._superframe:
            scale = self._superframe.modulate(done, modulator, frames)
        self.frames += len(frames)
        return scale

    def _render_frame(
        self, plan: v2.Plan | None, number: int, modulator: FrameModulator, out: np.ndarray
    ) -> float:
        if self._flat.backoff_db != modulator.backoff_db:
            self._flat = FrameModulator(self.waveform, backoff_db=modulator.backoff_db)
        if plan:
            opening, grid = plan.symbols(*self._take(number, plan.capacity))
            head, rest = np.split(out, [len(opening) * self.waveform.symbol_len])
            scales = self._flat.modulate(opening, head), modulator.modulate(grid, rest)
        else:
            writer = FrameWriter(self._head, modulator.power)
            contents, data = self._take(number, writer.capacity)
            head, rest = np.split(out, [self._head.symbols * self.waveform.symbol_len])
            scale = writer.write_head(contents, self._flat, head)
            scales = scale, writer.write_body(data, contents.frame, modulator, rest)
        for part, own in zip((head, rest), scales, strict=True):
            if own > min(scales):
                part *= np.float32(min(scales) / own)
        return min(scales)

    def _plan(self, power: np.ndarray, empty: ArrayLike | None) -> v2.Plan | v3.Plan | None:
        if not (planner := self._planner):
            return None
        sounded = power > 0
        if empty is not None:
            sounded |= ~subcarrier_mask("empty", empty, len(power))
        return planner.plan(power, sounded)

    def _take(self, number: int, capacity: int) -> tuple[Contents, bytes]:
        packer = self._packer
        sequence, unsent = packer.begun % SEQUENCE_NUMBERS, len(packer.unsent)
        data = packer.take(capacity)
        carried = min(unsent, len(data))
        return Contents(self.waveform.scheme, number, sequence, len(data), carried), data
