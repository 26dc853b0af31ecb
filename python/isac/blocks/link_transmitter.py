"""The link's transmitter."""

from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.allocation import subcarrier_mask
from ..dsp.link import LinkTransmitter
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from ..dsp.phy.waveform import Waveform
from .link_report import report_of
from .messages import bytes_of, fields_of
from .transmitter import FrameTransmitter, Power

_TEST_PACKET_LEN = 1500


class link_transmitter(FrameTransmitter):
    """Sends the PDUs on the input `pdus` in OFDM or OTFS frames, and filler when there are none.

    Args:
        code_rate: A number takes the highest rate on offer that is not above it. "auto" follows a
            link receiver's messages on the input `report`, and takes the lowest rate while none
            come. None is 1/2, or "auto" if the constellation is.
        version: That of the frame format. None is 3 unless the constellation is "qpsk", and else 2
            with a `code_rate` and 1 without. Version 3 spreads its codewords over a superframe of
            up to 64 frames, and suits short ones too. A new allocation then waits for the next
            superframe, and one that `frames` cuts short carries no packets.
        constellation: "qpsk" or, in version 3 with OFDM, "16qam", "64qam" or "256qam". There "auto"
            chooses one for each 12 subcarriers by the reports, and QPSK while none come.
        max_noise_rise_db: What "auto" may cost the radar: the most by which the noise of its
            reciprocal filter rises over that with QPSK. None sets no limit.
        full_buffer: Send test packets of 1,500 bytes whenever there are no others, to show what
            the link can carry.
        queue_len: The most packets that may wait. Further ones are dropped, counted and logged.

    The other arguments are those of FrameTransmitter.
    """

    def __init__(
        self,
        waveform: Waveform,
        power: Power = None,
        *,
        code_rate: float | str | None = None,
        queue_len: int = 1024,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        frames: int = 0,
        fill_gaps: bool = True,
        wait_for_power: bool = False,
        max_frame_rate: float = 0.0,
        version: int | None = None,
        full_buffer: bool = False,
        constellation: str = "qpsk",
        max_noise_rise_db: float | None = None,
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
        self._link = self._new_link(
            code_rate=code_rate,
            version=version,
            constellation=constellation,
            max_noise_rise_db=max_noise_rise_db,
        )
        self._is_full = checks.choice("full_buffer", full_buffer, [False, True])
        self._queue_len = checks.integer("queue_len", queue_len, 1)
        self._dropped = 0
        self.listen("pdus", self._take_pdu)
        self.listen("report", lambda message: self._link.adapt(report_of(message)))

    def _new_link(self, **options: Any) -> LinkTransmitter:
        return LinkTransmitter(self.waveform, **options)

    def _supply(self, room_bytes: int) -> None:
        """May queue packets, just before a frame or superframe takes that many bytes of them."""
        if self._is_full:
            for _ in range(-(-room_bytes // _TEST_PACKET_LEN) + 1 - self._link.queued):
                self._link.send(bytes(_TEST_PACKET_LEN))

    def _run_len(self) -> int:
        return (
            self._link.frames_per_superframe - self._link.frames % self._link.frames_per_superframe
        )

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

    def set_power(self, power: Power) -> None:
        self._empty: np.ndarray | None = None
        super().set_power(power)

    def set_code_rate(self, code_rate: float | str | None) -> None:
        self._link.set_code_rate(code_rate)

    def set_constellation(self, constellation: str) -> None:
        """From the next superframe on. Only version 3 has a choice."""
        self._link.set_constellation(constellation)

    def set_max_noise_rise_db(self, max_noise_rise_db: float | None) -> None:
        self._link.set_max_noise_rise_db(max_noise_rise_db)

    def code_rate(self) -> float:
        """The data bits for each coded bit in the next frame."""
        return self._link.code_rate(self.power(), empty=self._empty)

    def capacity(self) -> int:
        """The bytes in the next frame or superframe. A packet takes 8 more than its own."""
        return self._link.capacity(self.power(), empty=self._empty)

    def status(self) -> dict[str, int]:
        """The frames made, and the packets sent whole, still queued and dropped."""
        return {
            "frames": self._link.frames,
            "packets": self._link.sent,
            "packets_queued": self._link.queued,
            "packets_dropped": self._dropped,
        }

    def render(self, modulator: FrameModulator, symbols: np.ndarray, out: np.ndarray) -> float:
        link, empty, is_cut_short = self._link, self._empty, False
        if not link.frames % link.frames_per_superframe:
            is_cut_short = 0 < (self._last or 0) < link.frames + link.frames_per_superframe
            if is_cut_short and not link.frames:
                self.warn_once(
                    f"no packet is sent in fewer frames than {link.frames_per_superframe}"
                )
            if not (room := link.capacity(modulator.power, empty=empty)):
                self.warn_once(
                    "too few subcarriers have power: packets wait for another allocation"
                )
            self._supply(0 if is_cut_short else room)
        return link.render(modulator, out, empty=empty, is_cut_short=is_cut_short)

    def _take_power(self, message: Any) -> None:
        empty = fields_of(message).get("empty") if pmt.is_pdu(message) else None
        if empty is not None:
            empty = subcarrier_mask("empty", np.not_equal(empty, 0), len(self._modulator.power))
        super()._take_power(message)
        self._empty = empty

    def _take_pdu(self, message: Any) -> None:
        payload = bytes_of(message)
        try:
            self.send(payload)
        except ValueError:
            self._dropped += 1
            raise
