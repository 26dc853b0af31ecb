"""The link's receiver."""

from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.link import LinkReceiver, ReceivedFrame
from ..dsp.link.formats.v3.layout import bursts_in_superframe
from ..dsp.phy.waveform import Waveform
from .base import CHUNK_LEN, Block, Ports
from .link_report import beam_report_message, report_message
from .messages import to_message
from .mismatch_watch import MismatchWatch

# The link counts as lost after this many periods without a frame or superframe.
_PATIENCE_FRAMES = 4
_FAILURES = "header_failures", "crc_failures"


class LinkBlock(Block):
    """Reads the link from its first input, and publishes what it finds."""

    def __init__(
        self,
        waveform: Waveform,
        report_every: int,
        antennas: int = 1,
        out_sig: Any = None,
        version: int | None = None,
    ) -> None:
        super().__init__([np.complex64] * antennas, out_sig)
        self._waveform, self._version = waveform, version
        self._rewind()
        self.set_report_every(report_every)
        self.reserve_input(2 * CHUNK_LEN)
        for port in "pdus", "channel", "status", "symbols", "report":
            self.announce(port, is_pdu=port != "status")

    def _new_link(self) -> LinkReceiver:
        return LinkReceiver(self._waveform, version=self._version)

    def _receive(self, streams: list[np.ndarray]) -> list[ReceivedFrame]:
        return self._link.receive(streams[0])

    def _sensing_status(self) -> dict[str, Any]:
        return {}

    def _rewind(self) -> None:
        super()._rewind()
        self._link = self._new_link()
        self._watch = MismatchWatch(self._waveform, self.logger.warn)
        self._position = self._last_start = self._last_word = 0
        self._is_locked = False

    def set_report_every(self, report_every: int) -> None:
        self._report_every = checks.integer("report_every", report_every, 1)

    def status(self) -> dict[str, Any]:
        """The fields of `dsp.link.LinkStatus`, and `locked`: whether frames are being found."""
        lock = {"locked": True} if self._is_locked else {"locked": False, "throughput_bps": 0.0}
        return {**vars(self._link.status), **lock, **self._sensing_status()}

    def stop(self) -> bool:
        self._watch.finish()
        return super().stop()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        count = min(CHUNK_LEN, *map(len, inputs))
        self._position += count
        before = self._link.status
        for frame in self._receive([x[:count] for x in inputs]):
            self._is_locked, self._last_start, self._last_word = True, frame.start, self._position
            self._deliver(frame)
        after = self._link.status
        has_failures = any(getattr(after, name) > getattr(before, name) for name in _FAILURES)
        patience = _PATIENCE_FRAMES * self._waveform.period_len
        if 3 in (self._version, after.version):
            patience *= bursts_in_superframe(self._waveform)
        else:  # a diagnosis needs preambles
            self._watch.add(inputs[0][:count], after.frames > before.frames, has_failures)
        if self._position - self._last_start > patience:
            interval = max(patience * self._report_every, CHUNK_LEN)
            if self._is_locked or self._position - self._last_word > interval:
                self._is_locked, self._last_word = False, self._position
                self.publish("status", to_message(self.status()))
        if self._link.refusal:
            self.warn_once(self._link.refusal)
        self.consume_each(count)
        return 0

    def _deliver(self, frame: ReceivedFrame) -> None:
        if self.is_heard("pdus"):
            pdus = [  # made first and sent together, so that the listener is woken once
                to_message({"sequence": sequence, "frame": frame.number}, np.frombuffer(data, "u1"))
                for sequence, data in frame.packets
            ]
            for pdu in pdus:
                self.publish("pdus", pdu)
        if (frame.status.frames - 1) % self._report_every:
            return
        if self.is_heard("status"):
            status = {**vars(frame.status), "locked": True, **self._sensing_status()}
            self.publish("status", to_message(status))
        if frame.report and self.is_heard("report"):
            self.publish("report", report_message(frame.report, frame.status.snr_db))
        for port, vector in ("channel", frame.channel), ("symbols", frame.symbols):
            if vector.size and self.is_heard(port):
                self.publish(port, to_message({"snr_db": frame.status.snr_db}, vector))


class link_receiver(LinkBlock):
    """Finds a link transmitter's frames in a stream, which needs no tags, and gives its packets.

    If a signal of version 1 or 2 has another sample rate, tuning or waveform, it logs which.

    Its message outputs:
        pdus: Each packet that passes the CRC, with its `sequence` and the `frame` it ended in.
        channel: A PDU of each active subcarrier's gain, without the transmitter's shaping. |gain|²
            is the SNR at flat power, as the allocator takes it.
        status: What `status()` returns. It goes on coming while no frame is found.
        symbols: A PDU of a few hundred equalised symbols.
        report: For the transmitter's choice of a code rate, and for the allocator: a PDU of each
            subcarrier's SNR at flat power, averaged over frames if it is low, with `margin_db`.
        beam_report: For a `beam_scheduler`: a PDU of the power of each burst in the superframe with
            the number `frame`. It comes only in version 3, and only while those differ.

    Args:
        waveform: The transmitter's waveform.
        report_every: Publish all but the packets and the beam reports for one frame, or superframe,
            in this many.
        version: That of the frame format; None reads all. 3 keeps up with a fast stream: it seeks
            no preambles, and may miss the first superframe after a silence.
    """

    def __init__(
        self, waveform: Waveform, *, report_every: int = 1, version: int | None = None
    ) -> None:
        super().__init__(waveform, report_every, version=version)
        self.announce("beam_report")

    def _deliver(self, frame: ReceivedFrame) -> None:
        if frame._beam_report and self.is_heard("beam_report"):
            self.publish("beam_report", beam_report_message(frame._beam_report))
        super()._deliver(frame)
