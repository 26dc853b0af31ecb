"""The transmitting and the receiving half of a duplex link, which share no stream."""

import secrets
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pmt

from ..dsp.link import LinkReceiver, LinkReport, LinkTransmitter, ReceivedFrame, arq
from ..dsp.link.arq.pacing import InTheGaps, Pacing
from ..dsp.link.arq.records import NUMBERS
from ..dsp.link.arq.sender import MIN_PACKET_LEN
from ..dsp.link.formats.v3.layout import bursts_in_superframe
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from .base import WORK_DONE, Ports, running_blocks, sends_to
from .link_receiver import LinkBlock
from .link_report import beam_report_message, report_message
from .link_transmitter import link_transmitter
from .messages import bytes_of, to_pdu
from .waterfilling_allocator import waterfilling_allocator

DUE_KEY = pmt.intern("isac_due")
_PDUS, _SYSTEM, _DROPPED = map(pmt.intern, ("pdus", "system", "dropped"))
# Superframes whose feedback may wait for the transmitter. To lose older ones does no harm.
_MOST_WAITING = 256
# An allocator that has not answered a report by then has refused it.
_ANSWER_WITHIN_S = 5.0


class End:
    """What the halves share.

    Attributes:
        feedback: From the receiving half, each with the number of samples heard by then.
        is_over: Whether the received stream has ended.
    """

    def __init__(self, is_base: bool, simulated: bool) -> None:
        self.is_base, self.simulated = is_base, simulated
        self.pacing = Pacing()
        self.feedback: deque[tuple[int, arq.Feedback]] = deque(maxlen=_MOST_WAITING)
        self.is_over = False
        self._first_identity = secrets.randbelow(NUMBERS)

    def identity(self, run: int) -> int:
        """In a simulation both ends restart together, and each run is to be the same."""
        return 2 - self.is_base if self.simulated else (self._first_identity + run) % NUMBERS


class TransmittingHalf(link_transmitter):
    """Sends a superframe whenever the pacing allows, after it has taken in the feedback."""

    def __init__(self, waveform: Waveform, end: End, full_buffer: bool, **options: Any) -> None:
        self._end = end
        super().__init__(waveform, version=3, fill_gaps=False, **options)
        self.bursts = self._link.frames_per_superframe
        self.sender = arq.Sender(end.identity(0), self.bursts / waveform.frame_rate, full_buffer)
        self._runs = self._told = 0
        self.is_waiting = False
        self.announce("report")
        # Word that a source of messages has ended would end this block the next time it waits.
        self._handle_system = lambda message: None
        self.set_msg_handler_pybind(_SYSTEM, "_handle_system")

    def _new_link(self, **options: Any) -> LinkTransmitter:
        return super()._new_link(reverse=not self._end.is_base, **options)

    def _rewind(self) -> None:
        super()._rewind()
        self._runs, self._told = self._runs + 1, 0
        self.sender.restart(self._end.identity(self._runs))

    def start(self) -> bool:
        self._left, self._answer_by_s = 0, 0.0
        self._dues: list[int] = []
        return super().start()

    def wake(self) -> None:
        self._post(_SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(0)))

    def send(self, payload: bytes) -> bool:
        if self.sender.send(payload):
            return True
        if self.sender.dropped >= 2 * self._told:
            self._told = self.sender.dropped
            self.logger.warn(
                f"datagrams come faster than the link delivers them: {self._told} dropped so far"
            )
        return False

    def process(self, inputs: Ports, outputs: Ports) -> int:
        end, length = self._end, self.waveform.frame_len
        if not (self._left or self._has_ended()):
            # In this order, so that nothing that the other half does meanwhile is missed.
            self.is_waiting, is_over = True, end.is_over
            if not end.pacing.is_due():
                return WORK_DONE if is_over else 0
            self.is_waiting = False
            if time.monotonic() < self._answer_by_s:
                return 0
            self._take_feedback(end.pacing.horizon())
            self._left, self._dues = self.bursts, end.pacing.begin()
        written = super().process(inputs, [outputs[0][: self._left * length]])
        count = max(written, 0) // length
        for index, due in enumerate(self._dues[self.bursts - self._left :][:count]):
            offset = self.nitems_written(0) + index * length
            self.add_item_tag(0, offset, DUE_KEY, pmt.from_uint64(due))
        self._left -= count
        return written

    def _take_feedback(self, horizon: float) -> None:
        waiting, report = self._end.feedback, None
        while waiting and waiting[0][0] <= horizon:
            _, feedback = waiting.popleft()
            self.sender.take(feedback)
            report = feedback.peer_report or report
        if report:
            self._follow(report)
        if fallback := self.sender.fallback(self.waveform.active_subcarriers):
            self._link.adapt(fallback)

    def _follow(self, report: LinkReport) -> None:
        """A simulation that nobody watches waits for its allocator, so that it repeats."""
        self._link.adapt(report)
        if not self.is_heard("report"):
            return
        if self._end.simulated and not self._pause_s and self._is_in_a_loop():
            self._answer_by_s = time.monotonic() + _ANSWER_WITHIN_S
        self.publish("report", report_message(report, float(to_db(report.snr.mean()))))

    def _is_in_a_loop(self) -> bool:
        allocators = (b for b in running_blocks() if isinstance(b, waterfilling_allocator))
        return any(sends_to(self, block) and sends_to(block, self) for block in allocators)

    def _supply(self, room_bytes: int) -> None:
        # Packets are left over if a setter came just after them. More would straddle codewords.
        if not room_bytes or self._link.queued:
            return
        count, size = self._link.codewords(self.power(), empty=self._empty)
        if 0 < size < MIN_PACKET_LEN:
            self.warn_once(
                f"a codeword holds {size} bytes, and the ARQ needs {MIN_PACKET_LEN}: nothing is "
                "sent until the rate rises. Give the bursts more symbols or subcarriers"
            )
        for packet in self.sender.packets(count, size):
            self._link.send(packet)

    def _take_power(self, message: Any) -> None:
        self._answer_by_s = 0.0
        super()._take_power(message)

    def _take_pdu(self, message: Any) -> None:
        """Once the entrance is full, all that waits is dropped unread, or a flood would pile up."""
        self._count_lost_before(message)
        if not self.send(bytes_of(message)):
            while waiting := self.nmsgs(_PDUS):
                self.sender.drop(waiting)
                for _ in range(waiting):
                    self._count_lost_before(self.delete_head_nowait(_PDUS))

    def _count_lost_before(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.is_pair(fields := pmt.car(message)):
            lost = pmt.dict_ref(fields, _DROPPED, pmt.PMT_NIL) if pmt.is_dict(fields) else fields
            if pmt.is_integer(lost):
                self.sender.drop(max(pmt.to_long(lost), 0))


class ReceivingHalf(LinkBlock):
    """Delivers the datagrams, and tells the transmitting half what came and how far it is."""

    def __init__(
        self,
        waveform: Waveform,
        end: End,
        transmitter: TransmittingHalf,
        new_pacing: Callable[[], Pacing],
    ) -> None:
        self._end, self._transmitter, self._new_pacing = end, transmitter, new_pacing
        self._runs = 0
        self._period_len = waveform.frame_len if end.simulated else waveform.period_len
        self._superframe_len = bursts_in_superframe(waveform) * self._period_len
        super().__init__(waveform, 1, version=3)
        self.announce("beam_report")

    def _new_link(self) -> LinkReceiver:
        return LinkReceiver(self._waveform, version=3, reverse=self._end.is_base)

    def _rewind(self) -> None:
        super()._rewind()
        identity = self._end.identity(self._runs)
        self.receiver = arq.Receiver(identity, self._waveform.active_subcarriers)
        self._runs, self._read, self._decoded = self._runs + 1, 0, 0

    def start(self) -> bool:
        end = self._end
        end.pacing, end.is_over = self._new_pacing(), False
        end.feedback.clear()
        return super().start()

    def stop(self) -> bool:
        stopped = super().stop()
        if self.detail().done():
            self._end.is_over = True
            self._transmitter.wake()
        return stopped

    def duration_s(self) -> float:
        return self._seconds(self._read)

    def _seconds(self, samples: int) -> float:
        return samples / self._period_len / self._waveform.frame_rate

    def process(self, inputs: Ports, outputs: Ports) -> int:
        pacing, before = self._end.pacing, self.position
        self._origin = self._read - before  # of the stream, which an unlock begins anew
        self._heard_by = before + pacing.readable(len(inputs[0]))
        written = super().process([inputs[0][: self._heard_by - before]], outputs)
        self._read += self.position - before
        if isinstance(pacing, InTheGaps):
            pacing.is_locked = self._is_locked
        pacing.heard = self.position
        if self._transmitter.is_waiting and pacing.is_due():
            self._transmitter.wake()
        return written

    def _deliver(self, frame: ReceivedFrame) -> None:
        end = self._end
        self._decoded = max(frame.start + self._superframe_len, self._decoded + 1)
        payloads = (packet.payload for packet in frame.packets)
        datagrams, feedback = self.receiver.read(
            payloads,
            frame.report,
            self._seconds(self._decoded),
            None if end.is_base else frame._beam_report,
        )
        for report in feedback.peer_beam_reports if self.is_heard("beam_report") else ():
            self.publish("beam_report", beam_report_message(report))
        end.feedback.append((self._heard_by, feedback))
        if isinstance(end.pacing, InTheGaps):
            end.pacing.follow(frame.start - self._origin, frame.status.clock_offset_ppm)
        if self.receiver.refusal:
            self.warn_once(self.receiver.refusal)
        if self.is_heard("pdus"):
            for pdu in list(map(to_pdu, datagrams)):  # sent together, to wake the listener once
                self.publish("pdus", pdu)
        super()._deliver(replace(frame, packets=[]))

    def _sensing_status(self) -> dict[str, Any]:
        time_s = self._seconds(self._decoded if self._is_locked else self._read)
        own_bps, peer = self.receiver.throughput_bps(time_s), self.receiver.peer_counts(time_s)
        sender, is_base = self._transmitter.sender, self._end.is_base
        return {
            "throughput_bps": peer.throughput_bps if is_base else own_bps,
            "reverse_throughput_bps": own_bps if is_base else peer.throughput_bps,
            "datagrams_dropped": sender.dropped + peer.datagrams_dropped,
            "retransmissions": sender.retransmissions + peer.retransmissions,
        }
