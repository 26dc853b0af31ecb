"""A file as packets. Each says which file it is of and where it goes, so any order will do."""

import hashlib
import struct
from collections.abc import Iterator
from itertools import pairwise

from .packets import PACKET_OVERHEAD

VERSION = 1
_MARK = b"isac"
# The mark, the version, the file's length, the start of its SHA-256, and the piece's number.
_LABEL = struct.Struct(">4sBQ8sI")
PIECE_LEN = 1500 - _LABEL.size
PIECE_OVERHEAD = _LABEL.size + PACKET_OVERHEAD


def piece_count(size: int) -> int:
    """An empty file still takes one packet."""
    return max(-(-size // PIECE_LEN), 1)


def file_packets(content: bytes) -> Iterator[bytes]:
    digest = _digest(content)
    for index in range(piece_count(len(content))):
        piece = content[index * PIECE_LEN : (index + 1) * PIECE_LEN]
        yield _LABEL.pack(_MARK, VERSION, len(content), digest, index) + piece


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:8]


class Transfer:
    """The pieces of one file that have arrived, by number."""

    def __init__(self, size: int, digest: bytes) -> None:
        self.size, self._digest = size, digest
        self.pieces: dict[int, bytes] = {}

    def missing(self) -> list[tuple[int, int]]:
        """The first and last number of each run of pieces that has not arrived."""
        have = [-1, *sorted(self.pieces), piece_count(self.size)]
        return [(a + 1, b - 1) for a, b in pairwise(have) if b > a + 1]

    def content(self) -> bytes | None:
        """The file, if it is whole and has the digest that it was sent with."""
        content = b"".join(piece for _, piece in sorted(self.pieces.items()))
        return content if _digest(content) == self._digest else None


class Collector:
    """Sorts packets by the file that they are of. Repeats and other packets do no harm."""

    def __init__(self) -> None:
        self.transfers: dict[tuple[int, bytes], Transfer] = {}

    def add(self, packet: bytes) -> None:
        if len(packet) < _LABEL.size or not packet.startswith(_MARK):
            return
        _, version, size, digest, index = _LABEL.unpack_from(packet)
        if version > VERSION:
            raise ValueError(
                f"the file was sent in format version {version}, and this gr-isac reads up to "
                f"{VERSION}: update it"
            )
        if index < piece_count(size):
            transfer = self.transfers.setdefault((size, digest), Transfer(size, digest))
            transfer.pieces[index] = packet[_LABEL.size :]

    def best(self) -> Transfer | None:
        """The first whole file or, failing that, the one with most pieces."""
        transfers = self.transfers.values()
        whole = (transfer for transfer in transfers if not transfer.missing())
        return next(whole, max(transfers, key=lambda t: len(t.pieces), default=None))
