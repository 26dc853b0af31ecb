"""What the OFDM and OTFS bodies share: which subcarriers carry data, and where codewords lie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .....bindings.link import gather
from ....phy.ofdm import FrameModulator
from ....phy.waveform import Waveform
from ...channel.estimation import Sounding
from ...fec.convolutional import Decoder, coded_len, encode, message_len
from ...frame import SAMPLED_CELLS, Equalised, Rebuilt
from ...preamble import SYNC_SYMBOLS
from ...sequences import keystream, random_bits
from .interleaver import interleave

# A subcarrier with less of the mean power than this carries filler, so no packet depends on it.
MIN_POWER = 0.45
# Pilots repeat after this many symbols, so codewords of a multiple of it share one interleaver.
PATTERN_ROWS = 16
_CODEWORD_CELLS = 8192
# A codeword that contradicts more than this share of the soft bits' weight has probably one wrong
# bit in a thousand, or more.
_MOST_CONTRADICTED = 0.025


def usable_subcarriers(power: np.ndarray) -> bytes:
    """The header's map of the subcarriers that can carry data."""
    return np.packbits(power >= MIN_POWER).tobytes()


class Codeword(NamedTuple):
    """The bytes `start` to `stop` of a body go to `places`, counted from bit `first`."""

    start: int
    stop: int
    first: int
    places: np.ndarray


class FrameBody:
    """The symbols after the head, for one choice of subcarriers.

    Pilots and data are laid out as if those subcarriers were side by side.

    Args:
        symbols: The symbols in the body.
        used: The indices of the active subcarriers that it uses.
        pattern: Which cells [PATTERN_ROWS, column] hold data, over and over.
        rows: The rows that the pattern fills.

    Attributes:
        capacity: The bytes that it holds.
    """

    def __init__(
        self, waveform: Waveform, symbols: int, used: np.ndarray, pattern: np.ndarray, rows: int
    ) -> None:
        self.waveform, self.used = waveform, used
        self.shape = (rows, pattern.shape[1])
        self._subcarriers = waveform.subcarriers.astype(np.float32)
        self._first_time = waveform.symbols_per_frame - symbols - (SYNC_SYMBOLS - 1) / 2

        step = PATTERN_ROWS * -(-_CODEWORD_CELLS // int(pattern.sum()))
        count = max(round(rows / step), 1)
        heights = [step] * (count - 1) + [rows - step * (count - 1)]
        places = {h: interleave(np.resize(pattern, (h, self.shape[1]))) for h in {*heights}}
        self._codewords, self.capacity = [], 0
        for index, height in enumerate(heights):
            start, size = self.capacity, message_len(len(places[height]))
            self.capacity += size
            bit = 2 * index * step * self.shape[1]
            word = Codeword(start, self.capacity, bit, places[height][: coded_len(size)])
            self._codewords.append(word)

        # Steps of two irrational numbers scatter the sample evenly over the data cells.
        steps = np.arange(min(SAMPLED_CELLS, rows * len(used)))
        row = (steps * 0.7548776662 % 1 * rows).astype(int)
        column = (steps * 0.5698402910 % 1 * self.shape[1]).astype(int)
        is_data = pattern[row % PATTERN_ROWS, column]
        self._sample = row[is_data], column[is_data]

    def modulate(
        self, data: bytes, frame: int, modulator: FrameModulator, out: np.ndarray
    ) -> float:
        """Writes the body's samples, and returns what the modulator did."""
        raise NotImplementedError

    def grid(self, data: bytes, frame: int, erased: Sequence[int] = ()) -> np.ndarray:
        """The same as [symbol, active subcarrier], without the data of the `erased` rows."""
        raise NotImplementedError

    def equalise(self, grid: np.ndarray, sounding: Sounding) -> Equalised:
        """Reads a received body [symbol, active subcarrier]."""
        raise NotImplementedError

    def codewords(self, size: int) -> list[Codeword]:
        """Those that hold the first `size` bytes."""
        return [word for word in self._codewords if word.start < size]

    def bits(self, data: bytes, frame: int) -> np.ndarray:
        """The bits [row, column, I or Q], flattened: the codewords of `data`, and filler."""
        bits = random_bits("filler", frame, 2 * self.shape[0] * self.shape[1])
        if words := self.codewords(len(data)):
            message = keystream("data", frame, words[-1].stop).copy()
            message[: len(data)] ^= np.frombuffer(data, np.uint8)
            for word in words:
                bits[word.first :][word.places] = encode(message[word.start : word.stop])
        return bits

    def decode(self, soft: np.ndarray, size: int, frame: int, decoder: Decoder) -> bytes:
        """The first `size` bytes. Codewords of filler cost nothing."""
        parts = [decoder(gather(soft[word.first :], word.places)) for word in self.codewords(size)]
        if not parts:
            return b""
        message = np.concatenate(parts)[:size]
        return (message ^ keystream("data", frame, len(message))).tobytes()

    def rebuilt(self, head: np.ndarray, data: bytes, frame: int, soft: np.ndarray) -> Rebuilt:
        """This code cannot tell when it fails, so each codeword is held against the soft bits."""
        bits, width = self.bits(data, frame), 2 * self.shape[1]
        erased: list[int] = []
        for word in self.codewords(len(data)):
            weights = gather(soft[word.first :], word.places) - np.float32(127.5)
            is_contradicted = (weights > 0) != gather(bits[word.first :], word.places)
            if np.abs(weights) @ is_contradicted > _MOST_CONTRADICTED * np.abs(weights).sum():
                erased += range(word.first // width, (word.first + word.places.max()) // width + 1)
        return Rebuilt(head, self.grid(data, frame, erased), 1 - len(erased) / self.shape[0])
