"""The data link, between packets and samples. docs/link-format.md describes its frames."""

from .channel.report import LinkReport
from .receiver import LinkReceiver, LinkStatus, ReceivedFrame
from .transmitter import LinkTransmitter

__all__ = ["LinkReceiver", "LinkReport", "LinkStatus", "LinkTransmitter", "ReceivedFrame"]
