"""Selective-repeat ARQ over a two-way link. docs/traffic.md describes its packets.

An end's datagrams form one stream of bytes, which is cut to fit the codewords of the moment. Each
end has a `Receiver` and a `Sender`, which share nothing but `Feedback`, so each may have a thread.
"""

from .receiver import Feedback, Receiver
from .sender import Sender

__all__ = ["Feedback", "Receiver", "Sender"]
