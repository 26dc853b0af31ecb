"""Packets in the bytes of successive frames: lengths, sequence numbers and CRC-32.

A packet is sent as its length, a check of that length, its bytes and a CRC-32, and may run on into
later frames. Its number is not sent: the frame's header gives the first, and both checks cover it.
"""

import struct
import zlib
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from .header import FRAME_NUMBERS, Contents

MAX_PACKET_LEN = 2**16 - 1
SEQUENCE_NUMBERS = 2**32
_OPENING = struct.Struct(">HH")
_CLOSING = struct.Struct(">I")
PACKET_OVERHEAD = _OPENING.size + _CLOSING.size


class Packet(NamedTuple):
    sequence: int
    payload: bytes


class Part(NamedTuple):
    """Bytes of a frame that can be read on their own. The numbers are as in `Contents`."""

    sequence: int
    carried: int
    data: bytes


def _seed(sequence: int, length: int) -> int:
    return zlib.crc32(struct.pack(">IH", sequence, length))


class Packer:
    """Cuts a queue of packets into frames. Another thread may append to the queue.

    Attributes:
        begun: The packets taken from the queue.
        unsent: What is left of the last of them.
    """

    def __init__(self, begun: int = 0) -> None:
        self.queue: deque[bytes] = deque()
        self.begun = begun
        self.unsent = b""

    def take(self, capacity: int) -> bytes:
        """The next bytes to send, at most `capacity`."""
        data = bytearray(self.unsent)
        while self.queue and len(data) < capacity:
            payload = self.queue.popleft()
            seed = _seed(self.begun % SEQUENCE_NUMBERS, len(payload))
            data += _OPENING.pack(len(payload), seed & 0xFFFF)
            data += payload + _CLOSING.pack(zlib.crc32(payload, seed))
            self.begun += 1
        self.unsent = bytes(data[capacity:])
        return bytes(data[:capacity])


class Unpacker:
    """Gets the packets back, and counts from the first frame that it sees what went missing.

    Numbers that run backwards mean that the transmitter began anew, and count as no loss.
    """

    def __init__(self) -> None:
        self.crc_failures = self.packets_missing = self.frames_missing = 0
        self._next_frame: int | None = None
        self._next_packet = 0
        self._partial = b""

    def copy(self) -> "Unpacker":
        twin = Unpacker()
        vars(twin).update(vars(self))
        return twin

    def read(self, header: Contents, data: bytes) -> list[Packet]:
        """The packets that end in this frame and pass the CRC."""
        return self.read_parts(header, [Part(header.sequence, header.carried, data)])

    def read_parts(self, header: Contents, parts: Iterable[Part | None]) -> list[Packet]:
        """The same for a frame in parts, with None for each that was lost."""
        self._follow(header)
        packets: list[Packet] = []
        for part in parts:
            if part is None:
                self._partial = b""
                continue
            sequence, carried, data = part
            if self._partial:
                self._parse(self._partial + data[:carried], packets)
            if carried < len(data) or not self._partial:
                self.packets_missing += (sequence - self._next_packet) % SEQUENCE_NUMBERS
                self._next_packet = sequence
                self._parse(data[carried:], packets)
        return packets

    def _follow(self, header: Contents) -> None:
        frames = (header.frame - (self._next_frame or 0)) % FRAME_NUMBERS
        packets = (header.sequence - self._next_packet) % SEQUENCE_NUMBERS
        if self._next_frame is None or packets >= SEQUENCE_NUMBERS // 2:
            self._next_packet, self._partial = header.sequence, b""
        elif frames:
            self.frames_missing += frames if frames < FRAME_NUMBERS // 2 else 0
            self._partial = b""
        self._next_frame = header.frame + 1

    def _parse(self, data: bytes, packets: list[Packet]) -> None:
        at = 0
        while at + _OPENING.size <= len(data):
            length, check = _OPENING.unpack_from(data, at)
            seed = _seed(self._next_packet, length)
            if check != seed & 0xFFFF:  # where the next packet begins is lost until the next frame
                self._count(damaged=True)
                at = len(data)
                break
            end = at + _OPENING.size + length
            if end + _CLOSING.size > len(data):
                break
            payload = data[end - length : end]
            damaged = _CLOSING.unpack_from(data, end) != (zlib.crc32(payload, seed),)
            if not damaged:
                packets.append(Packet(self._next_packet, payload))
            self._count(damaged)
            at = end + _CLOSING.size
        self._partial = data[at:]

    def _count(self, damaged: bool) -> None:
        self.crc_failures += damaged
        self.packets_missing += damaged
        self._next_packet = (self._next_packet + 1) % SEQUENCE_NUMBERS
