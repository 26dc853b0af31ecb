"""The datagram source."""

import select
import socket
import struct
import threading
from contextlib import suppress
from typing import Any

import pmt

from ..dsp import checks
from .base import Block
from .messages import to_message, to_pdu
from .udp import LOOPBACK, open_socket

# Linux grants no more than net.core.rmem_max.
_BUFFER_BYTES = 2**22
# Linux's SO_MEMINFO, whose ninth number counts the datagrams that found the buffer full.
_MEMINFO, _DROPS = 55, struct.Struct("32xI")
# Reading in batches saves waking the listener for each datagram, and limits what a flood costs.
_BATCH, _PAUSE_S = 100, 0.005
_STOP_WITHIN_S = 0.05


class datagram_source(Block):
    """Gives each datagram that comes to a UDP port as a PDU, on the message output `pdus`.

    Unlike Socket PDU, it asks for a socket buffer that holds a burst, counts what is lost all the
    same, and ends with a finite run. It reads up to 20,000 datagrams a second. After a loss, the
    next PDU's `dropped` says how many went. The port is given up whenever the flowgraph stops.

    Args:
        port: 0 takes a free one, which the attribute `port` then names.
        address: This computer's address to listen at. "0.0.0.0" lets any computer send.

    Attributes:
        dropped: The datagrams that found the socket's buffer full.
    """

    def __init__(self, port: int, address: str = LOOPBACK) -> None:
        super().__init__()
        self.port, self._address = checks.integer("port", port, 0, 2**16 - 1), address
        self.dropped = 0
        self._reader: threading.Thread | None = None
        self._stopping = threading.Event()
        self._bind()
        self.announce("pdus")

    def _rewind(self) -> None:
        super()._rewind()
        self.dropped = 0

    def start(self) -> bool:
        super().start()
        try:
            if self._socket.fileno() < 0:
                self._bind()
        except ValueError as error:
            self._fail(error, str(error))
            return True
        self._stopping.clear()
        self._reader = threading.Thread(target=self._read, name="datagram_source", daemon=True)
        self._reader.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        if self._reader:
            self._reader.join()
        self._socket.close()
        return super().stop()

    def _bind(self) -> None:
        self._socket = open_socket(self, self._address, self.port, socket.socket.bind, "listen at")
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]

    def _read(self) -> None:
        waiting, told = select.poll(), 0
        waiting.register(self._socket, select.POLLIN)
        while not self._stopping.wait(_PAUSE_S):
            waiting.poll(1000 * _STOP_WITHIN_S)
            pdus: list[Any] = []
            with suppress(BlockingIOError):
                while len(pdus) < _BATCH:
                    pdus.append(to_pdu(self._socket.recv(2**16)))
            if pdus and (lost := (self._drops() - told) % 2**32):
                pdus[0] = pmt.cons(to_message({"dropped": lost}), pmt.cdr(pdus[0]))
                told, self.dropped = told + lost, self.dropped + lost
                self.warn_once(
                    f"datagrams come to port {self.port} faster than they are read, and some are "
                    f"lost. Send less or, for bursts, raise net.core.rmem_max to {_BUFFER_BYTES}"
                )
            for pdu in pdus:
                self.publish("pdus", pdu)

    def _drops(self) -> int:
        try:
            return _DROPS.unpack(self._socket.getsockopt(socket.SOL_SOCKET, _MEMINFO, _DROPS.size))[
                0
            ]
        except (OSError, struct.error):  # not Linux
            return 0
