"""Two ends of the ARQ, over a channel that only delays and loses packets."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from gnuradio.isac.dsp.link import LinkReport, arq

SUBCARRIERS, SUPERFRAME_S = 204, 64 / 1950
REPORT = LinkReport(np.linspace(0.5, 2, SUBCARRIERS), 0.5)


class End:
    """`shape` is the number of packets in its superframe, and their size.

    Attributes:
        loss: The share of its packets that are lost.
        delay: The superframes from the making of a packet to that of the first that can answer it.
        delivered: The (superframe, datagram) of all that came out here.
        reports: Those that it got.
    """

    def __init__(self, identity: int, shape: Sequence[int], full_buffer: bool = False) -> None:
        self.sender = arq.Sender(identity, SUPERFRAME_S, full_buffer)
        self.receiver = arq.Receiver(identity, SUBCARRIERS)
        self.shape, self.loss, self.delay = shape, 0.0, 2
        self.delivered: list[tuple[int, bytes]] = []
        self.reports: list[LinkReport] = []

    def datagrams(self) -> list[bytes]:
        return [datagram for _, datagram in self.delivered]


class Channel:
    """Either of `ends` may be replaced as it runs."""

    def __init__(self, base: End, user: End, seed: int = 0) -> None:
        self.ends, self.superframe = [base, user], 0
        self._rng = np.random.default_rng(seed)
        self._in_air: list[deque[tuple[int, list[bytes]]]] = [deque(), deque()]

    def run(self, superframes: int = 1) -> None:
        for _ in range(superframes):
            for end, outward, inward in zip(
                self.ends, self._in_air, reversed(self._in_air), strict=True
            ):
                while inward and inward[0][0] <= self.superframe:
                    self._receive(end, inward.popleft()[1])
                packets = end.sender.packets(*end.shape)
                kept = self._rng.random(len(packets)) >= end.loss
                heard = [packet for packet, is_kept in zip(packets, kept, strict=True) if is_kept]
                if end.loss < 1:
                    outward.append((self.superframe + end.delay, heard))
            self.superframe += 1

    def _receive(self, end: End, packets: list[bytes]) -> None:
        datagrams, feedback = end.receiver.read(packets, REPORT, self.superframe * SUPERFRAME_S)
        end.sender.take(feedback)
        end.delivered += [(self.superframe, datagram) for datagram in datagrams]
        if feedback.peer_report:
            end.reports.append(feedback.peer_report)
