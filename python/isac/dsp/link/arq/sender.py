"""The ARQ's sending side: datagrams in, a superframe's packets out."""

import threading
from collections import deque
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from ..channel.report import LinkReport
from . import records
from .receiver import Feedback
from .records import (
    DATAGRAM_LEN,
    HEADER,
    MAX_DATAGRAM_LEN,
    NUMBERS,
    OFFSET,
    RECORD,
    Acknowledgement,
    Counts,
    connection_of,
    record,
    unwrap,
)

# The shortest packet that holds an acknowledgement, the counts and a report of a few subcarriers.
MIN_PACKET_LEN = 64
_REPORT_EVERY_S = 0.1
# The entrance holds this long a wait, and at least a video's key frame. Until the far end is heard
# the rate is not known.
_QUEUE_S, _LEAST_QUEUE_LEN, _FIRST_QUEUE_LEN = 1.0, 2**17, 2**20
# With a packet unanswered for this long the link is out, and no new data is sent into it.
_PATIENCE_S = 2.0
# A sudden fade leaves both rates too high for the reports that would lower them. It shows in this
# many unreadable superframes in a row, which a loss of 10% gives about once in an hour.
_MOST_UNREAD = 5
# The most bytes from the first that the far end lacks to the last one sent.
_WINDOW_LEN = 2**24
# Beam reports leave this much for the counts, and a report of a few subcarriers.
_REPORT_ROOM = 36
_SEGMENT_OVERHEAD = RECORD.size + OFFSET.size


class _Sent(NamedTuple):
    number: int
    superframe: int
    spans: list[tuple[int, int]]


class Sender:
    """Sends the stream, and sends again what was in a packet that a later one has overtaken.

    Every superframe has a numbered packet, with data or without, so the last data needs no timer.
    Only `send` and `drop` may be called from other threads.

    Args:
        identity: A number of 32 bits, which must be new after a restart.
        superframe_s: The time from one call of `packets` to the next, in seconds of signal.
        full_buffer: Fill spare room with test traffic, which is not sent again.

    Attributes:
        accepted, dropped, acknowledged: Datagrams.
        retransmissions: Segments that were sent again.
    """

    def __init__(self, identity: int, superframe_s: float, full_buffer: bool = False) -> None:
        self._superframe_s, self._full_buffer = superframe_s, full_buffer
        self._lock = threading.Lock()
        # The datagrams that are not acknowledged whole, each behind its length. The offsets are of
        # its first byte, of the first not acknowledged, and of the first not yet sent.
        self._stream = bytearray()
        self._start = self._lacking = self._unsent = 0
        self.accepted = self.acknowledged = 0
        self.restart(identity)

    def restart(self, identity: int) -> None:
        """Begins anew, with only the datagrams that were not yet begun."""
        with self._lock:
            while self._start < self._unsent:
                self._release(self._start + self._first_len())
            self.accepted -= self.acknowledged
            self.dropped = self.acknowledged = self.retransmissions = self._superframe = 0
            self._identity = self._number = identity
            self._feedback = Feedback(None, Acknowledgement(identity))
            self._is_fresh, self._queue_len, self._unread = False, _FIRST_QUEUE_LEN, 0
            self._random = np.random.default_rng(identity)
            self._connect(0)

    def _connect(self, peer: int) -> None:
        self._connection = connection_of(self._identity, peer)
        self._start = self._lacking = self._unsent = self._connection
        self._in_flight: deque[_Sent] = deque()
        self._lost: list[tuple[int, int]] = []
        self._lost_len = self._report_due = 0

    def send(self, datagram: bytes) -> bool:
        """Queues a datagram, or drops it and returns False if the entrance is full."""
        if not isinstance(datagram, bytes | bytearray):
            raise ValueError(f"a datagram must be bytes, not {type(datagram).__name__}")
        if len(datagram) > MAX_DATAGRAM_LEN:
            self.drop(1)
            raise ValueError(
                f"a datagram holds up to {MAX_DATAGRAM_LEN} bytes, not {len(datagram)}"
            )
        with self._lock:
            if self._start + len(self._stream) - self._unsent + self._lost_len >= self._queue_len:
                self.dropped += 1
                return False
            self._stream += DATAGRAM_LEN.pack(len(datagram)) + datagram
            self.accepted += 1
            return True

    def drop(self, count: int) -> None:
        """Counts datagrams that were lost before they came here."""
        with self._lock:
            self.dropped += count

    def take(self, feedback: Feedback) -> None:
        """A new far end gets all again that the last one had not acknowledged."""
        with self._lock:
            if feedback.peer is not None and feedback.peer != self._feedback.peer:
                self._connect(feedback.peer)
            if feedback.peer_acknowledgement:
                self._acknowledge(feedback.peer_acknowledgement)
            self._feedback, self._is_fresh = feedback, True
            is_read = feedback.peer_acknowledgement or feedback.peer_report
            self._unread = 0 if is_read else self._unread + 1

    def fallback(self, subcarriers: int) -> LinkReport | None:
        """A report that takes the lowest rate, each time that too much could not be read."""
        if self._unread < _MOST_UNREAD:
            return None
        self._unread = 0
        return LinkReport(np.ones(subcarriers), margin_db=100)

    def packets(self, count: int, size: int) -> list[bytes]:
        """The next superframe's: at most `count`, and all but the last of just `size` bytes."""
        packets: list[bytes] = []
        with self._lock:
            is_connected = self._feedback.peer is not None
            if is_connected:
                rate = count * size / self._superframe_s
                self._queue_len = max(round(_QUEUE_S * rate), _LEAST_QUEUE_LEN)
            end = self._sendable_end() if is_connected else self._unsent
            # Its place moves, so that no fault of one codeword can take every acknowledgement.
            turn, has_spoken = self._superframe % max(count, 1), False
            while len(packets) < count and size >= MIN_PACKET_LEN:
                waiting = end - self._unsent + self._lost_len
                if has_spoken and not (waiting or self._full_buffer):
                    break
                packet = HEADER.pack(records.VERSION, self._connection, self._number % NUMBERS)
                if not has_spoken and (len(packets) == turn or not (waiting or self._full_buffer)):
                    packet, has_spoken = packet + self._control(size - len(packet)), True
                packet += self._segments(size - len(packet), end)
                if self._full_buffer and (spare := size - len(packet) - RECORD.size) > 0:
                    packet += record(records.TEST, self._random.bytes(spare))
                packets.append(packet)
                self._number += 1
            self._superframe += 1
        return [packet.ljust(size, b"\0") for packet in packets[:-1]] + packets[-1:]

    def _sendable_end(self) -> int:
        oldest = self._in_flight[0].superframe if self._in_flight else self._superframe
        if (self._superframe - oldest) * self._superframe_s > _PATIENCE_S:
            return self._unsent
        return min(self._start + len(self._stream), self._lacking + _WINDOW_LEN)

    def _control(self, room: int) -> bytes:
        feedback = self._feedback
        control = record(records.ACKNOWLEDGEMENT, feedback.acknowledgement.pack(room // 3))
        for report in feedback.beam_reports:
            packed = record(records.BEAM_REPORT, records.pack_beam_report(report))
            control += packed * (len(control) + len(packed) + _REPORT_ROOM <= room)
        if self._is_fresh and feedback.report and self._superframe >= self._report_due:
            counts = Counts(feedback.throughput_bps, self.dropped, self.retransmissions)
            control += record(records.COUNTS, counts.pack())
            left = room - len(control) - RECORD.size
            control += record(records.REPORT, records.pack_report(feedback.report, left))
            self._is_fresh = False
            self._report_due = self._superframe + round(_REPORT_EVERY_S / self._superframe_s)
        return control

    def _segments(self, room: int, end: int) -> bytes:
        """What was lost comes first, and the oldest of it first."""
        segments, spans = b"", []
        while (most := room - len(segments) - _SEGMENT_OVERHEAD) > 0:
            if self._lost:
                first, last = heappop(self._lost)
                self._lost_len -= last - first
                if (first := max(first, self._lacking)) >= last:
                    continue
                if last > first + most:
                    self._lose(first + most, last)
                    last = first + most
                self.retransmissions += 1
            elif self._unsent < end:
                first, last = self._unsent, min(self._unsent + most, end)
                self._unsent = last
            else:
                break
            data = self._stream[first - self._start : last - self._start]
            segments += record(records.SEGMENT, OFFSET.pack(first % NUMBERS) + data)
            spans.append((first, last))
        if spans:
            self._in_flight.append(_Sent(self._number, self._superframe, spans))
        return segments

    def _lose(self, first: int, last: int) -> None:
        heappush(self._lost, (first, last))
        self._lost_len += last - first

    def _acknowledge(self, heard: Acknowledgement) -> None:
        if not heard.bitmap:
            return
        self._lacking = min(max(unwrap(heard.offset, self._lacking), self._lacking), self._unsent)
        self._release(self._lacking)
        newest = unwrap(heard.newest, self._number)
        while self._in_flight and self._in_flight[0].number <= newest:
            sent = self._in_flight.popleft()
            if not heard.bitmap >> (newest - sent.number) & 1:
                for first, last in sent.spans:
                    if last > self._lacking:
                        self._lose(first, last)

    def _first_len(self) -> int:
        return DATAGRAM_LEN.size + DATAGRAM_LEN.unpack_from(self._stream)[0]

    def _release(self, offset: int) -> None:
        """Forgets the datagrams that end by `offset`."""
        while self._stream and self._start + (length := self._first_len()) <= offset:
            del self._stream[:length]
            self._start, self.acknowledged = self._start + length, self.acknowledged + 1
