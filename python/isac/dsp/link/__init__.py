"""The data link, between packets and samples. docs/link-format.md describes its frames."""

from .receiver import LinkReceiver, LinkStatus, ReceivedFrame
from .transmitter import LinkTransmitter

__all__ = ["LinkReceiver", "LinkStatus", "LinkTransmitter", "ReceivedFrame"]
