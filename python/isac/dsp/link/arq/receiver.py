"""The ARQ's receiving side: packets in, datagrams out, once and in order."""

from collections import deque
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from ..channel.report import BeamReport, LinkReport
from . import records
from .records import DATAGRAM_LEN, NUMBERS, OFFSET, Acknowledgement, Counts, connection_of, unwrap

# An acknowledgement covers this many superframes, so all but one of that many may be lost.
_COVERED, _MOST_BITS = 8, 4096
_THROUGHPUT_S = 1.0
# Until the far end has found its beam, it hears this one only as its scan passes. So the newest
# beam report goes with the strongest of this long before it, if that has this many times its power.
_BEAMS_KEPT_S, _STRONGER = 0.3, 2


class Feedback(NamedTuple):
    """What one superframe leaves for the same end's sender.

    Attributes:
        peer: The far end's identity, once it is known.
        acknowledgement, report, throughput_bps, beam_reports: To be sent.
        peer_acknowledgement, peer_report, peer_beam_reports: What the far end said, if it did.
    """

    peer: int | None
    acknowledgement: Acknowledgement
    report: LinkReport | None = None
    throughput_bps: float = 0.0
    peer_acknowledgement: Acknowledgement | None = None
    peer_report: LinkReport | None = None
    beam_reports: tuple[BeamReport, ...] = ()
    peer_beam_reports: tuple[BeamReport, ...] = ()


class Receiver:
    """Puts the far end's stream together. It begins anew when the far end does.

    Attributes:
        datagrams: Those delivered.
        delivered: Their bytes, and those of the test traffic.
        refusal: Why a packet could not be read, if one could not.
    """

    def __init__(self, identity: int, subcarriers: int) -> None:
        self._identity, self._subcarriers = identity, subcarriers
        self.datagrams = self.delivered = 0
        self.refusal = ""
        self._history = deque([(0.0, 0)])
        self._peer_counts, self._counted_s = Counts(), 0.0
        self._beam_reports: list[tuple[float, BeamReport]] = []
        self._meet(None)

    def _meet(self, peer: int | None) -> None:
        self._peer = peer
        self._connection = None if peer is None else connection_of(peer, self._identity)
        self._offset = self._connection or 0
        self._early: list[tuple[int, bytes]] = []
        self._partial = b""
        self._newest = self._bitmap = 0
        self._firsts: deque[int] = deque(maxlen=_COVERED)

    def read(
        self,
        packets: Iterable[bytes],
        report: LinkReport | None,
        time_s: float,
        beam_report: BeamReport | None = None,
    ) -> tuple[list[bytes], Feedback]:
        """Takes a superframe's packets and its reports, and gives the datagrams that are due."""
        datagrams: list[bytes] = []
        numbers: list[int] = []
        acknowledgement = peer_report = None
        peer_beam_reports: tuple[BeamReport, ...] = ()
        for packet in packets:
            try:
                connection, number, found = records.parse(packet)
                for kind, body in found:
                    if kind == records.SEGMENT and connection == self._connection:
                        offset = unwrap(OFFSET.unpack_from(body)[0], self._offset)
                        heappush(self._early, (offset, body[OFFSET.size :]))
                    elif kind == records.TEST:
                        self.delivered += len(body)
                    elif kind == records.ACKNOWLEDGEMENT:
                        heard = Acknowledgement.unpack(body)
                        if heard.identity != self._peer:
                            datagrams, numbers = datagrams + self._whole_datagrams(), []
                            self._meet(heard.identity)
                        acknowledgement = heard if connection == self._connection else None
                    elif kind == records.COUNTS:
                        self._peer_counts, self._counted_s = Counts.unpack(body), time_s
                    elif kind == records.REPORT:
                        peer_report = records.unpack_report(body, self._subcarriers)
                    elif kind == records.BEAM_REPORT:
                        peer_beam_reports += (records.unpack_beam_report(body),)
            except ValueError as error:
                self.refusal = str(error)
                continue
            if connection == self._connection:
                numbers.append(number)
        if numbers:
            self._note(numbers)
        datagrams += self._whole_datagrams()
        self.datagrams += len(datagrams)
        self.delivered += sum(map(len, datagrams))
        self._history.append((time_s, self.delivered))
        while self._history[1][0] <= time_s - _THROUGHPUT_S:
            self._history.popleft()
        own = Acknowledgement(self._identity, self._offset, self._newest, self._bitmap)
        throughput_bps = self.throughput_bps(time_s)
        if beam_report or numbers:  # a superframe that was read and has none is even
            kept = [each for each in self._beam_reports if time_s - each[0] <= _BEAMS_KEPT_S]
            self._beam_reports = [*kept, (time_s, beam_report)] if beam_report else []
        return datagrams, Feedback(
            self._peer,
            own,
            report,
            throughput_bps,
            acknowledgement,
            peer_report,
            self._due_beam_reports(),
            peer_beam_reports,
        )

    def throughput_bps(self, time_s: float) -> float:
        """What was delivered over the last second of signal. Any thread may ask."""
        times_s, totals = zip(*self._history.copy(), strict=True)
        span_s = min(time_s, _THROUGHPUT_S)
        before = float(np.interp(time_s - span_s, times_s, totals))
        return 8 * (totals[-1] - before) / span_s if span_s > 0 else 0.0

    def peer_counts(self, time_s: float) -> Counts:
        """The far end's latest. Its throughput is 0 once it has not been told for a second."""
        is_fresh = time_s - self._counted_s <= _THROUGHPUT_S
        return self._peer_counts if is_fresh else self._peer_counts._replace(throughput_bps=0.0)

    def _due_beam_reports(self) -> tuple[BeamReport, ...]:
        if not (reports := [report for _, report in self._beam_reports]):
            return ()
        newest, strongest = reports[-1], max(reports, key=lambda report: report.powers.max())
        is_stronger = strongest.powers.max() > _STRONGER * newest.powers.max()
        return (strongest, newest) if is_stronger else (newest,)

    def _note(self, numbers: list[int]) -> None:
        step = (numbers[-1] - self._newest) % NUMBERS
        self._newest += step
        ages = [min((self._newest - number) % NUMBERS, _MOST_BITS) for number in numbers]
        self._firsts.append(self._newest - ages[0])
        bitmap = self._bitmap << min(step, _MOST_BITS) | sum(1 << age for age in set(ages))
        self._bitmap = bitmap & ((1 << min(self._newest - self._firsts[0] + 1, _MOST_BITS)) - 1)

    def _whole_datagrams(self) -> list[bytes]:
        early, pieces = self._early, [self._partial]
        while early and early[0][0] <= self._offset:
            offset, data = heappop(early)
            pieces.append(data[self._offset - offset :])
            self._offset += len(pieces[-1])
        stream, at, datagrams = b"".join(pieces), 0, []
        while (start := at + DATAGRAM_LEN.size) <= len(stream):
            if (end := start + DATAGRAM_LEN.unpack_from(stream, at)[0]) > len(stream):
                break
            datagrams.append(stream[start:end])
            at = end
        self._partial = stream[at:]
        return datagrams
