"""Packets in codewords. Each tells where its first packet begins, so a lost one costs no other."""

import struct
from collections.abc import Collection
from fractions import Fraction

from ...fec.ldpc import BlockCode
from ...packets import SEQUENCE_NUMBERS, Packer, Part

_LABEL = struct.Struct(">HH")
_LABEL_NUMBERS = 2**16


class Codewords:
    """Those that fill so many `pairs` of bits at a code rate.

    Attributes:
        capacity: The bytes of packets that they hold.
    """

    def __init__(self, rate: Fraction, pairs: int) -> None:
        self.code = BlockCode.at_rate(rate, 2 * pairs)
        self._room = max(self.code.size - _LABEL.size, 0)
        self.capacity = self.code.blocks * self._room

    def fill(self, packer: Packer) -> tuple[bytes, int]:
        """The messages, one after another, and how many of their bytes belong to packets."""
        messages: list[bytes] = []
        size = 0
        # Only the last may be short, even if another thread queues a packet meanwhile.
        while size == len(messages) * self._room < self.capacity:
            sequence, unsent = packer.begun % _LABEL_NUMBERS, len(packer.unsent)
            if not (data := packer.take(self._room)):
                break
            messages.append(_LABEL.pack(min(unsent, len(data)), sequence) + data)
            size += len(data)
        return b"".join(messages), size

    def message_bytes(self, size: int) -> int:
        """The bytes, with their labels, in the messages that hold `size` bytes of packets."""
        return size and size + _LABEL.size * -(-size // self._room)

    def parts(self, messages: bytes, failed: Collection[int], sequence: int) -> list[Part | None]:
        """What each message holds. `sequence` is the header's."""
        parts: list[Part | None] = []
        for index, at in enumerate(range(0, len(messages), self.code.size)):
            carried, low = _LABEL.unpack_from(messages, at)
            begun = (low - sequence) % _LABEL_NUMBERS
            # The decoder can find a wrong codeword, whose label then seldom makes sense.
            if index in failed or carried > self._room or begun > at:
                parts.append(None)
                continue
            sequence = (sequence + begun) % SEQUENCE_NUMBERS
            parts.append(Part(sequence, carried, messages[at + _LABEL.size : at + self.code.size]))
        return parts
