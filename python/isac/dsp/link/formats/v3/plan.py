"""The transmitter's superframes, for a code rate, an allocation and its constellations."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ....phy.ofdm import FrameModulator
from ....units import from_db
from ...fec.rates import threshold_db
from ...frame import MIN_USABLE
from ...packets import SEQUENCE_NUMBERS, Packer
from .codewords import Codewords
from .header import HEADER_BYTES, LEAST_POWER, Header, levels_of, pack_map
from .layout import Layout
from .placement import Placement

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
        self._most_bits, scheme = int(bits.max()), layout.waveform.scheme
        self._placement = Placement(layout, scheme, self._header_cells, self._first, used, bits)
        self._codewords = Codewords(rate, len(self._placement.places))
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
        code = self._codewords.code
        return Filled(self._power, self._placement.filled(header, self._map, code, messages))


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
