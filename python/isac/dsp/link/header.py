"""The fields that open the header of every format, and how a header is packed and checked."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..phy.waveform import SCHEMES

FRAME_NUMBERS = 2**16
FIELD_BYTES = {"frame": 2, "sequence": 4, "size": 3, "carried": 3}
_CRC_BYTES = 4


class NewerFormatError(ValueError):
    """An intact header of a version that this code does not know."""


@dataclass(frozen=True)
class Contents:
    """What the headers of every version say.

    Attributes:
        scheme: "ofdm" or "otfs".
        frame: The frame's number, modulo FRAME_NUMBERS.
        sequence: The number of the next packet to begin, in this frame or later.
        size: The bytes in the body; the rest of it is filler.
        carried: How many of those belong to a packet that began in an earlier frame.
    """

    scheme: str
    frame: int
    sequence: int
    size: int
    carried: int


def checked_version(version: int | None, reverse: bool) -> int | None:
    if version is not None:
        version = checks.integer("version", version, 1, 3)
    if checks.choice("reverse", reverse, [False, True]) and version != 3:
        raise ValueError(f"reverse needs version 3, not {version}")
    return version


def packed_len(sizes: Mapping[str, int]) -> int:
    """The bytes in a header whose fields have those sizes."""
    return 1 + sum(sizes.values()) + _CRC_BYTES


def pack(header: Contents, version: int, sizes: Mapping[str, int], rest: bytes = b"") -> bytes:
    fields = [getattr(header, name).to_bytes(size, "big") for name, size in sizes.items()]
    data = bytes([version << 4 | SCHEMES.index(header.scheme)]) + b"".join(fields) + rest
    return data + zlib.crc32(data).to_bytes(_CRC_BYTES, "big")


def unpack(packed: bytes, version: int, sizes: Mapping[str, int]) -> tuple[dict[str, Any], bytes]:
    """The fields, and what follows them. There are none if the header is damaged."""
    data, crc = packed[:-_CRC_BYTES], int.from_bytes(packed[-_CRC_BYTES:], "big")
    if zlib.crc32(data) != crc:
        return {}, b""
    found, scheme = divmod(data[0], 16)
    if found > version:
        raise NewerFormatError(
            f"the frames have format version {found}, in a form that this gr-isac cannot read: "
            "update it"
        )
    if found != version or scheme >= len(SCHEMES):
        return {}, b""
    fields: dict[str, Any] = {"scheme": SCHEMES[scheme]}
    data = data[1:]
    for name, size in sizes.items():
        fields[name], data = int.from_bytes(data[:size], "big"), data[size:]
    return fields, data
