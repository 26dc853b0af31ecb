"""The data link, between packets and samples. docs/link-format.md describes its frames."""

from .receiver import LinkReceiver, LinkStatus, ReceivedFrame
from .transmitter import LinkTransmitter
from .v2.adaptation import LinkReport

__all__ = ["LinkReceiver", "LinkReport", "LinkStatus", "LinkTransmitter", "ReceivedFrame"]
