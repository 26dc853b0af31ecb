"""The data link, between packets and samples. docs/link-format.md describes its frames."""

from .channel.report import LinkReport
from .receiver import LinkReceiver
from .status import LinkStatus, ReceivedFrame
from .transmitter import LinkTransmitter

__all__ = ["LinkReceiver", "LinkReport", "LinkStatus", "LinkTransmitter", "ReceivedFrame"]
