"""The header, and the map of the subcarriers' powers and constellations."""

import zlib
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...header import FIELD_BYTES, Contents, NewerFormatError, pack, packed_len, unpack
from ...mapping import NAMES

VERSION = 3
QPSK_BITS = 2
_FIELD_BYTES = {
    **FIELD_BYTES,
    "carried": 0,  # each codeword has its own
    "numerator": 1,
    "denominator": 1,
    "bits": 1,
    "steps": 1,
    "map_size": 2,
    "map_cells": 3,
    "reserved": 2,
}
HEADER_BYTES = packed_len(_FIELD_BYTES)
# The map counts from this share of the mean power. Only subcarriers above it carry data.
LEAST_POWER = 1 / 16
_SILENT = -128


@dataclass(frozen=True)
class Header(Contents):
    """What a receiver must know to read the rest of a superframe.

    Attributes:
        numerator: With `denominator`, the code rate.
        steps: The map's levels in a doubling of the power.
        map_size: The bytes in the map; 0 for flat power and one constellation.
        map_cells: The cells that they take.
        bits: Those of a data symbol, which name the constellation; the most, if they differ.
        reserved: 0. Anything else marks data that this code cannot read.
    """

    numerator: int
    denominator: int
    steps: int
    map_size: int
    map_cells: int
    bits: int = QPSK_BITS
    reserved: int = 0

    @property
    def code_rate(self) -> Fraction:
        return Fraction(self.numerator, self.denominator)

    def pack(self) -> bytes:
        return pack(self, VERSION, _FIELD_BYTES)

    @classmethod
    def unpack(cls, packed: bytes) -> "Header | None":
        """None if it is damaged."""
        fields, _ = unpack(packed, VERSION, _FIELD_BYTES)
        if not (fields and 0 < fields["numerator"] < fields["denominator"] and fields["steps"]):
            return None
        known = NAMES if fields["scheme"] == "ofdm" else [QPSK_BITS]
        if fields["bits"] not in known or fields["reserved"]:
            raise NewerFormatError(
                f"the frames have {fields['bits']} bits in a symbol and the options "
                f"{fields['reserved']}, which this gr-isac cannot read: update it"
            )
        return cls(**fields)


def levels_of(power: np.ndarray, steps: int) -> np.ndarray:
    """Positive for the subcarriers that carry data."""
    levels = np.rint(steps * np.log2(np.maximum(power, 1e-30) / LEAST_POWER))
    return levels.clip(_SILENT, 127).astype(np.int8)


def power_of(levels: np.ndarray, steps: int) -> np.ndarray:
    """The inverse, with mean 1."""
    power = 2.0 ** (levels / steps) * (levels > _SILENT)
    return power / (power.mean() or 1)


def pack_map(levels: np.ndarray, bits: np.ndarray) -> bytes:
    """Each level's step from the one before, and then the bits if they differ, compressed."""
    loading = b"" if (bits == bits[0]).all() else bits.tobytes()
    if (levels == levels[0]).all() and not loading:
        return b""
    return zlib.compress(np.diff(levels, prepend=np.int8(0)).tobytes() + loading, 9)


def unpack_map(packed: bytes, count: int, most_bits: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Each subcarrier's level and bits. None if it is damaged."""
    bits = np.full(count, most_bits, np.uint8)
    if not packed:
        return np.ones(count, np.int8), bits
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(packed, 2 * count + 1)
    except zlib.error:
        return None
    if not (inflater.eof and len(plain) in (count, 2 * count)):
        return None
    if loading := plain[count:]:
        if not (set(loading) <= set(NAMES) and max(loading) == most_bits):
            return None
        bits = np.frombuffer(loading, np.uint8)
    return np.frombuffer(plain, np.int8, count).cumsum(dtype=np.int8), bits
