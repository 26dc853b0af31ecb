"""The data link, between packets and samples. docs/link-format.md describes its frames."""

from .channel.report import LinkReport
from .coding import LdpcCode, demap_symbols, map_symbols
from .receiver import LinkReceiver
from .status import LinkStatus, ReceivedFrame
from .transmitter import LinkTransmitter

__all__ = [
    "LdpcCode",
    "LinkReceiver",
    "LinkReport",
    "LinkStatus",
    "LinkTransmitter",
    "ReceivedFrame",
    "demap_symbols",
    "map_symbols",
]
