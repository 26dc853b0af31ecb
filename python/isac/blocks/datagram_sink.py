"""The datagram sink."""

import socket
import time
from typing import Any

import pmt

from ..dsp import checks
from .base import Block
from .messages import bytes_of
from .udp import LOOPBACK, open_socket

# A retransmission frees hundreds of datagrams at once, and a stock socket buffer holds about 90.
_RUN, _PAUSE_S = 8, 0.002
# With more than this many waiting, they come faster than the pauses allow.
_BACKLOG = 2048
_PDUS = pmt.intern("pdus")


class datagram_sink(Block):
    """Sends each PDU on the message input `pdus` to a UDP port, as one datagram.

    Unlike Socket PDU, it listens to nobody, sends empty datagrams too, and spreads a burst out to
    4,000 datagrams a second, so that it does not overflow the receiving program's socket. Nothing
    needs to listen at the port.

    Args:
        port: The port to send to.
        address: The computer to send to.
    """

    def __init__(self, port: int, address: str = LOOPBACK) -> None:
        super().__init__()
        port = checks.integer("port", port, 1, 2**16 - 1)
        self._socket = open_socket(self, address, port, socket.socket.connect, "send to")
        self._in_run = 0
        self.listen("pdus", self._take, to_the_last=True)

    def _take(self, message: Any) -> None:
        self._send(bytes_of(message))
        self._in_run = (self._in_run + 1) % _RUN
        if not self._in_run and 0 < self.nmsgs(_PDUS) < _BACKLOG:
            time.sleep(_PAUSE_S)

    def _send(self, datagram: bytes) -> None:
        for is_last_try in False, True:  # the first may only tell that an earlier one was refused
            try:
                self._socket.send(datagram)
                return
            except OSError as error:
                if is_last_try:
                    self.warn_once(f"a datagram was not sent: {error.strerror}")
