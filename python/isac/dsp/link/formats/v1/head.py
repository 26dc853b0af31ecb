"""The symbols that open a frame: two to synchronise on, then the header. All have flat power."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from .... import checks
from ....delay import rotation
from ....phy.waveform import Waveform
from ...channel.fading import extrapolated
from ...fec.convolutional import Decoder, coded_len, encode
from ...fec.soft_bits import SOFT_LEVEL, to_bytes
from ...frame import require_room
from ...header import FIELD_BYTES, Contents, pack, packed_len, unpack
from ...mapping import qpsk
from ...preamble import SYNC_SYMBOLS, preamble
from ...sequences import random_bits
from .interleaver import interleave

VERSION = 1
MIN_BODY_SYMBOLS = 4
# The header is differential, so that it needs no channel estimate. Copies make up for that.
_HEADER_COPIES = 2.5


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
        size = packed_len(FIELD_BYTES) + -(-active // 8)
        self._coded_len = coded_len(size)
        least = SYNC_SYMBOLS + int(np.ceil(_HEADER_COPIES * self._coded_len / (2 * active)))
        reason = f"since preamble and header take {least} symbols of {active} subcarriers"
        require_room(waveform, least + MIN_BODY_SYMBOLS, f"{reason} before version 3")
        self.waveform = waveform
        self.body_symbols = _quick_length(waveform.symbols_per_frame - least)
        self.symbols = waveform.symbols_per_frame - self.body_symbols

        self.sync = preamble(waveform)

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
        if header := self._decode(steps, decode):
            return header
        # In fast fading the channel adds steps of its own.
        gains = extrapolated(grid[:SYNC_SYMBOLS] * self.sync.conj(), len(steps) + 1)
        turns = rotation(np.angle(gains[:-1] * gains[1:].conj()))
        return self._decode(steps * turns, decode)

    def _decode(self, steps: np.ndarray, decode: Decoder) -> Header | None:
        soft = np.bincount(self._sources, steps.view(np.float32).ravel() * self._signs)
        level = np.abs(soft).mean()
        if not 0 < level < np.inf:
            return None
        packed = decode(to_bytes(soft * (SOFT_LEVEL / level))).tobytes()
        fields, usable = unpack(packed, VERSION, FIELD_BYTES)
        return Header(**fields, usable=usable) if fields else None


def _quick_length(symbols: int) -> int:
    """Up to 2% fewer symbols, if that leaves OTFS a transform with no prime factor above 5."""
    near = range(symbols, symbols - symbols // 50 - 1, -1)
    return next((n for n in near if next_fast_len(n, real=True) == n), symbols)
