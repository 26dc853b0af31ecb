"""UDP sockets for the datagram blocks."""

import socket
import weakref
from collections.abc import Callable
from typing import Any

from ..dsp import checks

LOOPBACK = "127.0.0.1"


def open_socket(
    owner: Any, address: str, port: int, attach: Callable[[socket.socket, Any], None], purpose: str
) -> socket.socket:
    """A socket that `attach` has bound or connected, and that is closed with its owner."""
    checks.instance("address", address, str)
    try:
        found = socket.getaddrinfo(address, port, type=socket.SOCK_DGRAM)
        family, kind, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        opened = socket.socket(family, kind)
        weakref.finalize(owner, opened.close)
        attach(opened, place)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot {purpose} UDP port {port} of {address!r}: {cause}") from None
    return opened
