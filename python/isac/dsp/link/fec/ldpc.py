"""Bytes as LDPC blocks, one after another, each interleaved on its own."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ....bindings.codes import Ldpc
from ....bindings.link import gather
from ..sequences import keystream
from .rates import CODE_RATES, longest_message

_SHORTEST_BYTES = 3

_kernel = lru_cache(maxsize=64)(Ldpc)


class BlockCode(NamedTuple):
    """`blocks` messages of `size` bytes, each coded into `length` bits."""

    blocks: int
    size: int
    length: int

    @classmethod
    @lru_cache(maxsize=64)
    def at_rate(cls, rate: Fraction, bits: int) -> "BlockCode":
        """The fewest equal blocks that fill `bits` at no more than `rate`."""
        blocks = max(-(-int(rate * bits) // longest_message(rate)), 1)
        size = int(rate * (bits // blocks)) // 8
        return cls(blocks, size if size >= _SHORTEST_BYTES else 0, bits // blocks)

    @classmethod
    @lru_cache(maxsize=64)
    def holding(cls, size: int, bits: int) -> "BlockCode":
        """The same for `size` bytes, at whatever rate that takes."""
        blocks = -(-8 * size // longest_message(CODE_RATES[-1]))
        return cls(blocks, max(-(-size // blocks), _SHORTEST_BYTES), bits // blocks)

    @property
    def capacity(self) -> int:
        return self.blocks * self.size

    def encode(self, data: bytes, bits: int) -> np.ndarray:
        """The blocks that `data` needs, and then zeros up to `bits`."""
        coded = np.zeros(bits, np.uint8)
        if data:
            padded = np.frombuffer(data + bytes(-len(data) % self.size), np.uint8)
            messages = np.unpackbits(padded).reshape(-1, 8 * self.size)
            sources, _ = _interleaver(self.length)
            for index, word in enumerate(_kernel(8 * self.size, self.length).encode(messages)):
                coded[index * self.length :][: self.length] = gather(word, sources)
        return coded

    def decode(self, soft: np.ndarray, step: float, size: int) -> tuple[bytes, list[int]]:
        """The first `size` bytes, and which of their blocks failed. The rest cost nothing.

        The log-likelihood ratio of a 1 is (soft − 127.5)·step.
        """
        if not size:
            return b"", []
        _, places = _interleaver(self.length)
        words = soft[: -(-size // self.size) * self.length].reshape(-1, self.length)
        messages, decoded = _kernel(8 * self.size, self.length).decode(words, step, places)
        return np.packbits(messages).tobytes()[:size], np.flatnonzero(~decoded).tolist()


@lru_cache(maxsize=32)
def _interleaver(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The coded bit at each place, and the place of each coded bit."""
    order = _order(1 << length.bit_length())
    sources, places = order[order < length], np.empty(length, np.uint32)
    places[sources] = np.arange(length, dtype=np.uint32)
    return sources, places


@cache
def _order(count: int) -> np.ndarray:
    """Pruned, it serves any shorter length, so a new allocation needs no new sort."""
    keys = keystream("interleaver", 1, 4 * count).view("<u4").astype(np.uint64)
    return np.sort(keys << np.uint64(32) | np.arange(count, dtype=np.uint64)).astype(np.uint32)
