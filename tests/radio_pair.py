"""x410_base and x410_user on two of the plug-in's devices, for the tests and the benchmark."""

import itertools
import socket
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

from harness import free_port, running
from radio_flowgraphs import open_window
from usrp_plugin import address

FLOWGRAPHS = "x410_base", "x410_user"
_AIRS = itertools.count()


def pair_of_addresses(paths, ppm, base=(), user=()):
    """Each takes further arguments of its own. The user's reference runs `ppm` faster."""
    shared = {"air": f"air{next(_AIRS)}", "paths": paths}
    return address(**shared, **dict(base)), address(**shared, ppm=ppm, answers=1, **dict(user))


class Client:
    """A program at one end, which sends datagrams to its flowgraph and keeps those that come."""

    def __init__(self, handle):
        self._socket, self._to, self._received = handle, free_port(), []
        handle.bind(("127.0.0.1", 0))
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self.ports = {"udp_in": self._to, "udp_out": handle.getsockname()[1]}
        self.sent = []

    def send(self, datagram):
        self._socket.sendto(datagram, ("127.0.0.1", self._to))
        self.sent.append(datagram)

    def received(self):
        with suppress(BlockingIOError):
            while True:
                self._received.append(self._socket.recv(2**16, socket.MSG_DONTWAIT))
        return self._received


@contextmanager
def opened_pair(folder, addresses, **settings):
    """The two windows and a client for each. `start` runs a window to the end of the context."""
    with ExitStack() as stack:
        clients = [Client(stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))) for _ in "bu"]
        base, user = windows = [
            open_window(folder, name, address=device, **client.ports, **settings)
            for name, device, client in zip(FLOWGRAPHS, addresses, clients, strict=True)
        ]
        for window in windows:
            stack.callback(window.hide)
        yield SimpleNamespace(
            base=base,
            user=user,
            clients=clients,
            start=lambda window: stack.enter_context(running(window)),
        )
