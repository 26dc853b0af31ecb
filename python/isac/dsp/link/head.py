"""The symbols that open a frame: two to synchronise on, then the header. All have flat power."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from .. import checks
from ..delay import subcarrier_phasors
from ..phy.waveform import SCHEMES, Waveform
from .fec.convolutional import Decoder, coded_len, encode
from .fec.soft_bits import SOFT_LEVEL, to_bytes
from .interleaver import interleave
from .mapping import qpsk
from .sequences import random_bits

VERSION = 1
SYNC_SYMBOLS = 2
FRAME_NUMBERS = 2**16
MIN_SUBCARRIERS = 32
MIN_PREFIX = 4
MIN_BODY_SYMBOLS = 4
# The header is differential, so that it needs no channel estimate. Copies make up for that.
_HEADER_COPIES = 2.5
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


@dataclass(frozen=True)
class Header(Contents):
    """`usable` has a bit for each active subcarrier: whether it has the power to carry data."""

    usable: bytes


class Head:
    """Writes and reads the head of a waveform's frames. Refuses a waveform too small for a link.

    Attributes:
        sync: The two known symbols [symbol, subcarrier].
        symbols: The symbols in the head.
        body_symbols: The symbols after it.
    """

    def __init__(self, waveform: Waveform) -> None:
        active = checks.instance("waveform", waveform, Waveform).active_subcarriers
        _require("active_subcarriers", active, MIN_SUBCARRIERS, "to be told from noise")
        _require("cp_len", waveform.cp_len, MIN_PREFIX, "to absorb timing errors")
        size = packed_len(FIELD_BYTES) + -(-active // 8)
        self._coded_len = coded_len(size)
        least = SYNC_SYMBOLS + int(np.ceil(_HEADER_COPIES * self._coded_len / (2 * active)))
        _require(
            "symbols_per_frame",
            waveform.symbols_per_frame,
            least + MIN_BODY_SYMBOLS,
            f"since preamble and header take {least} symbols of {active} subcarriers",
        )
        self.body_symbols = _quick_length(waveform.symbols_per_frame - least)
        self.symbols = waveform.symbols_per_frame - self.body_symbols

        self.sync = continued(waveform, sync_symbol(active), SYNC_SYMBOLS)

        places = interleave(np.ones((self.symbols - SYNC_SYMBOLS, active), bool))
        self._sources = np.argsort(places) % self._coded_len
        self._scrambler = random_bits("header", 0, len(places))
        self._signs = 2 * self._scrambler.astype(np.float32) - 1

    def grid(self, header: Header) -> np.ndarray:
        """The head [symbol, subcarrier]."""
        packed = pack(header, VERSION, FIELD_BYTES, header.usable)
        bits = encode(np.frombuffer(packed, np.uint8))[self._sources]
        steps = qpsk(bits ^ self._scrambler).reshape(-1, self.sync.shape[1])
        return np.concatenate([self.sync, self.sync[-1] * np.cumprod(steps, axis=0)])

    def read(self, grid: np.ndarray, decode: Decoder) -> Header | None:
        """The header in a received head, or None if it is damaged."""
        steps = grid[SYNC_SYMBOLS:] * np.conj(grid[SYNC_SYMBOLS - 1 : -1])
        soft = np.bincount(self._sources, steps.view(np.float32).ravel() * self._signs)
        level = np.abs(soft).mean()
        if not 0 < level < np.inf:
            return None
        packed = decode(to_bytes(soft * (SOFT_LEVEL / level))).tobytes()
        fields, usable = unpack(packed, VERSION, FIELD_BYTES)
        return Header(**fields, usable=usable) if fields else None


def sync_symbol(subcarriers: int) -> np.ndarray:
    """The preamble's first symbol."""
    return qpsk(random_bits("sync", 0, 2 * subcarriers))


def continued(waveform: Waveform, symbol: np.ndarray, count: int) -> np.ndarray:
    """A symbol, and those that continue it, so that their samples repeat after one FFT length."""
    advances = np.arange(count) * waveform.cp_len
    return (symbol * subcarrier_phasors(waveform, -advances)).astype(np.complex64)


def _require(name: str, value: int, least: int, reason: str) -> None:
    if value < least:
        raise ValueError(f"a link needs {name} of at least {least}, {reason}, not {value}")


def _quick_length(symbols: int) -> int:
    """Up to 2% fewer symbols, if that leaves OTFS a transform with no prime factor above 5."""
    near = range(symbols, symbols - symbols // 50 - 1, -1)
    return next((n for n in near if next_fast_len(n, real=True) == n), symbols)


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
