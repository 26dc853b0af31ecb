"""The header, and the map of the subcarriers that have power."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...header import FIELD_BYTES, Contents, pack, packed_len, unpack

VERSION = 2
_FIELD_BYTES = {
    **FIELD_BYTES,
    "numerator": 1,
    "denominator": 1,
    "sounded": 2,
    "map_size": 2,
    "map_symbols": 1,
}
HEADER_BYTES = packed_len(_FIELD_BYTES)
MOST_SOUNDED, MOST_MAP_SYMBOLS = 2**16 - 1, 255
_LONGEST_RUN = 255


@dataclass(frozen=True)
class Header(Contents):
    """What a receiver must know to read the rest of a frame.

    Attributes:
        numerator: With `denominator`, the code rate.
        sounded: The share of the subcarriers that the preamble is sent on, in MOST_SOUNDED parts.
        map_size: The bytes in the map; 0 if every subcarrier has power.
        map_symbols: The symbols that they take.
    """

    numerator: int
    denominator: int
    sounded: int
    map_size: int
    map_symbols: int

    @property
    def code_rate(self) -> Fraction:
        return Fraction(self.numerator, self.denominator)

    def pack(self) -> bytes:
        return pack(self, VERSION, _FIELD_BYTES)

    @classmethod
    def unpack(cls, packed: bytes) -> "Header | None":
        """None if it is damaged."""
        fields, _ = unpack(packed, VERSION, _FIELD_BYTES)
        return cls(**fields) if fields and 0 < fields["numerator"] < fields["denominator"] else None


def pack_map(used: np.ndarray) -> bytes:
    """The lengths of all runs but the last or, unless those are shorter, a bit for each."""
    runs = bytearray()
    for length in np.diff(np.flatnonzero(np.diff(used, prepend=True)), prepend=0).tolist():
        whole, rest = divmod(length, _LONGEST_RUN)
        runs += bytes([_LONGEST_RUN, 0] * whole + [rest])
    bitmap = np.packbits(used).tobytes()
    return bytes(runs) if len(runs) < len(bitmap) else bitmap


def unpack_map(packed: bytes, count: int) -> np.ndarray:
    values = np.frombuffer(packed, np.uint8)
    if 8 * len(values) >= count:
        return np.unpackbits(values, count=count).view(bool)
    runs = np.append(values.astype(int), count)
    return np.repeat(np.arange(len(runs)) % 2 == 0, runs)[:count]
