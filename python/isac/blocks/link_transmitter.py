"""The link's transmitter."""

from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.link import LinkTransmitter
from ..dsp.link.body import MIN_POWER, MIN_USABLE
from ..dsp.ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from ..dsp.waveform import Waveform
from .messages import vector_of
from .transmitter import FrameTransmitter, Power


class link_transmitter(FrameTransmitter):
    """Sends the PDUs on the input `pdus` in OFDM or OTFS frames, and filler when there are none.

    Args:
        queue_len: The most packets that may wait. Further ones are dropped, counted and logged.

    The other arguments are those of FrameTransmitter.
    """

    def __init__(
        self,
        waveform: Waveform,
        power: Power = None,
        *,
        queue_len: int = 1024,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        frames: int = 0,
        fill_gaps: bool = True,
        wait_for_power: bool = False,
        max_frame_rate: float = 0.0,
    ) -> None:
        super().__init__(
            waveform,
            power,
            backoff_db,
            fill_gaps,
            frames,
            wait_for_power,
            max_frame_rate=max_frame_rate,
        )
        self._link = LinkTransmitter(waveform)
        self._queue_len = checks.integer("queue_len", queue_len, 1)
        self._dropped = 0
        self._is_stalled = False
        self.listen("pdus", self._take_pdu)

    def _rewind(self) -> None:
        super()._rewind()
        self._link.rewind()
        self._dropped = 0

    def send(self, payload: bytes) -> bool:
        """Queues a packet, even before the flowgraph starts. False means that the queue is full.

        Raises a ValueError if it is longer than 65,535 bytes.
        """
        if self._link.queued >= self._queue_len:
            self._dropped += 1
            if self._dropped.bit_count() == 1:
                self.logger.warn(
                    f"dropped a packet of {len(payload)} bytes, {self._dropped} so far: "
                    f"{self._queue_len} are waiting already. Send less, or raise queue_len"
                )
            return False
        self._link.send(payload)
        return True

    def capacity(self) -> int:
        """The bytes in a frame at the current allocation. A packet takes 8 more than its own."""
        return self._link.capacity(self.power())

    def status(self) -> dict[str, int]:
        """The frames made, and the packets sent whole, still queued and dropped."""
        return {
            "frames": self._link.frames,
            "packets": self._link.sent,
            "packets_queued": self._link.queued,
            "packets_dropped": self._dropped,
        }

    def render(self, modulator: FrameModulator, symbols: np.ndarray, out: np.ndarray) -> float:
        is_stalled = bool(np.count_nonzero(modulator.power >= MIN_POWER) < MIN_USABLE)
        if is_stalled and not self._is_stalled:
            self.logger.warn(
                f"fewer than {MIN_USABLE} subcarriers have {MIN_POWER} of the mean power: "
                "packets wait for another allocation"
            )
        self._is_stalled = is_stalled
        return self._link.render(modulator, out)

    def _take_pdu(self, message: Any) -> None:
        vector = pmt.cdr(message) if pmt.is_pair(message) else message
        if not pmt.is_u8vector(vector):
            raise ValueError("expected a PDU of bytes")
        try:
            self.send(vector_of(vector).tobytes())
        except ValueError:
            self._dropped += 1
            raise
