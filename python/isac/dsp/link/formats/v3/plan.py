"""The transmitter's superframes, for a code rate, an allocation and its constellations."""

import math
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .....bindings.link import gather
from ....phy.ofdm import FrameModulator
from ....phy.otfs import otfs_precode
from ....units import from_db
from ...fec.ldpc import BlockCode
from ...fec.rates import threshold_db
from ...frame import MIN_USABLE
from ...mapping import qam, qpsk
from ...packets import SEQUENCE_NUMBERS, Packer
from .codewords import Codewords
from .header import HEADER_BYTES, LEAST_POWER, QPSK_BITS, Header, levels_of, pack_map
from .layout import Layout

# A bit of the header or the map gets this Eb/N0 at the data's threshold, and at least this many
# cells with power. The header also gets what the data will not miss, to outlast that in a fade.
_BIT_SNR, _CELLS_PER_BIT, _HARMLESS_SHARE = 2, 1.25, 1 / 512
# The map has the finest of these steps at which it takes no more than this share of the cells.
_STEPS, _MAP_SHARE = (12, 6, 3, 1), 0.03


class Plan:
    """Superframes whose header can be read wherever their data can.

    Args:
        power: As it is sent, with mean 1.
        bits: Those of each subcarrier's data symbols.
        head_rate: The header and the map, which are QPSK, last as long as QPSK at this rate would.

    Attributes:
        capacity: The bytes in a superframe. It is 0 if too few subcarriers have power.
        blocks: The codewords that they lie in.
    """

    def __init__(
        self,
        layout: Layout,
        rate: Fraction,
        power: np.ndarray,
        bits: np.ndarray,
        head_rate: Fraction,
    ) -> None:
        self.rate, self._layout, self._power = rate, layout, power
        share = max(float(np.mean(power > LEAST_POWER)), 1 / len(power))
        per_bit = max(_BIT_SNR / float(from_db(threshold_db(head_rate))), _CELLS_PER_BIT) / share
        least = max(8 * HEADER_BYTES * per_bit, _HARMLESS_SHARE * layout.free)
        lengths = [length for length in layout.header_lengths if length >= least]
        self._header_cells = min(lengths, default=max(layout.header_lengths, default=0))
        for self._steps in _STEPS:
            levels = levels_of(power, self._steps)
            self._map = pack_map(levels, bits)
            # The shorter a block, the more it needs for each bit.
            map_cells = math.ceil(8 * (len(self._map) + 8) * per_bit) if self._map else 0
            if map_cells <= _MAP_SHARE * layout.free:
                break
        self._first = self._header_cells + map_cells
        used = levels > 0
        if not lengths or self._first >= layout.free or used.sum() < MIN_USABLE:
            self._map, self._first, used = b"", self._header_cells, np.zeros_like(used)
        self._bits, self._most_bits = bits, int(bits.max())
        self._cells = layout.data_cells(layout.waveform.scheme, self._first, used)
        self._places = layout.data_places(self._cells, bits)
        self._codewords = Codewords(rate, len(self._places))
        self.capacity, self.blocks = self._codewords.capacity, self._codewords.code.blocks

    def fill(self, packer: Packer, number: int) -> "Filled":
        """The superframe of that number, with the packets that fit."""
        layout, sequence = self._layout, packer.begun % SEQUENCE_NUMBERS
        messages, size = self._codewords.fill(packer)
        header = Header(
            layout.waveform.scheme,
            number,
            sequence,
            size,
            carried=0,
            numerator=self.rate.numerator,
            denominator=self.rate.denominator,
            steps=self._steps,
            map_size=len(self._map),
            map_cells=self._first - self._header_cells,
            bits=self._most_bits,
        )
        bits = np.concatenate(
            [
                _coded(header.pack(), self._header_cells),
                _coded(self._map, self._first - self._header_cells),
                self._codewords.code.encode(messages, 2 * len(self._places) + 2),
            ]
        )
        sources, is_fresh = self._placing
        labels = gather(_labels(bits), sources)
        data_key, *upper_keys = layout.data_key(number, self._most_bits).reshape(-1, len(is_fresh))
        key = data_key & is_fresh | layout.key & ~is_fresh
        if upper_keys:
            labels ^= _labels(np.unpackbits(np.concatenate([key, *upper_keys])))
            symbols = qam(labels.reshape(-1, layout.pitch)[:, : layout.size], self._cell_bits)
            return Filled(self._power, symbols.reshape(-1, layout.shape[2]))
        packed = _packed_labels(labels) ^ key
        if layout.waveform.scheme == "ofdm" or not len(self._cells):
            return Filled(self._power, packed)
        symbols, cells = qpsk(np.unpackbits(packed, count=2 * layout.size)), self._otfs_cells
        symbols[cells] = otfs_precode(symbols[cells].T)
        return Filled(self._power, symbols.reshape(-1, layout.shape[2]))

    @cached_property
    def _placing(self) -> tuple[np.ndarray, np.ndarray]:
        """Each place's pair of coded bits, or the last, which is 0; and the data key's mask."""
        layout = self._layout
        places = np.concatenate([layout.order[: self._first], self._places])
        sources = np.full(self._most_bits // 2 * layout.pitch, len(places), np.uint32)
        sources[places] = np.arange(len(places), dtype=np.uint32)
        return sources, _fresh_cells(layout, self._header_cells)

    @cached_property
    def _cell_bits(self) -> np.ndarray:
        """All but the data's cells are QPSK."""
        bits = np.full(self._layout.size, QPSK_BITS, np.uint8)
        bits[self._cells] = self._bits.take(self._cells % np.uint32(len(self._bits)))
        return bits

    @cached_property
    def _otfs_cells(self) -> np.ndarray:
        return self._layout.otfs_cells(self._cells)


class Filled(NamedTuple):
    """A superframe that is ready to be modulated.

    Attributes:
        cells: Their pairs of bits, packed; or else their values [symbol, subcarrier].
    """

    power: np.ndarray
    cells: np.ndarray

    def modulate(self, first: int, modulator: FrameModulator, out: np.ndarray) -> float:
        """Writes the bursts from `first` on, with the modulator's back-off and its result."""
        waveform = modulator.waveform
        modulator = FrameModulator(waveform, self.power, modulator.backoff_db)
        start, count = first * waveform.symbols_per_frame, out.size // waveform.symbol_len
        if self.cells.ndim == 2:
            return modulator.modulate(self.cells[start : start + count], out)
        start, count = (2 * waveform.active_subcarriers * symbols for symbols in (start, count))
        packed = self.cells[start // 8 : -(-(start + count) // 8)]
        if start % 8:
            packed = np.packbits(np.unpackbits(packed)[start % 8 :][:count])
        return modulator.modulate_bits(packed, "qpsk", out)


@lru_cache(maxsize=8)
def _fresh_cells(layout: Layout, header_cells: int) -> np.ndarray:
    labels = np.zeros(layout.pitch, np.uint8)
    labels[layout.order[header_cells:]] = 3
    return _packed_labels(labels)


def _labels(bits: np.ndarray) -> np.ndarray:
    """Each pair as a number from 0 to 3."""
    return (bits.view("<u2") * np.uint16(0x201) >> np.uint16(8)).astype(np.uint8)


def _packed_labels(labels: np.ndarray) -> np.ndarray:
    """Four to a byte, the first on top. The product moves each to its place in the top byte."""
    return (labels.view("<u4") * np.uint32(0x40100401) >> np.uint32(24)).astype(np.uint8)


def _coded(message: bytes, cells: int) -> np.ndarray:
    if not message:
        return np.zeros(0, np.uint8)
    return BlockCode.holding(len(message), 2 * cells).encode(message, 2 * cells)
