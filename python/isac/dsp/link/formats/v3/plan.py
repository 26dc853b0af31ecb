"""The transmitter's superframes, for a code rate and an allocation."""

import math
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .....bindings.link import gather
from ....phy.ofdm import FrameModulator
from ....phy.otfs import otfs_precode
from ....phy.waveform import Waveform
from ....units import from_db
from ... import planner
from ...channel.report import LinkReport
from ...fec.ldpc import BlockCode
from ...fec.rates import CODE_RATES, threshold_db
from ...frame import MIN_USABLE
from ...mapping import qpsk
from ...packets import SEQUENCE_NUMBERS, Packer
from .codewords import Codewords
from .header import HEADER_BYTES, LEAST_POWER, Header, levels_of, pack_map
from .layout import Layout, bursts_in_superframe, layout_for

# A bit of the header or the map gets this Eb/N0 at the data's threshold, and at least this many
# cells with power. The header also gets what the data will not miss, to outlast that in a fade.
_BIT_SNR, _CELLS_PER_BIT, _HARMLESS_SHARE = 2, 1.25, 1 / 512
# The map has the finest of these steps at which it takes no more than this share of the cells.
_STEPS, _MAP_SHARE = (12, 6, 3, 1), 0.03
# Enough to see a subcarrier recover, and too little for data.
_SOUNDING_POWER = 0.8 * LEAST_POWER
# A slot's pilots need this energy over the noise to be heard and to give its phase and timing.
_SLOT_SNR = 40
# What a receiver typically asks for in a steady channel.
_USUAL_MARGIN_DB = 0.5


class Plan:
    """Superframes whose header can be read wherever their data can.

    Args:
        power: As it is sent, with mean 1.

    Attributes:
        capacity: The bytes in a superframe. It is 0 if too few subcarriers have power.
        blocks: The codewords that they lie in.
    """

    def __init__(self, layout: Layout, rate: Fraction, power: np.ndarray) -> None:
        self.rate, self._layout, self._power = rate, layout, power
        share = max(float(np.mean(power > LEAST_POWER)), 1 / len(power))
        per_bit = max(_BIT_SNR / float(from_db(threshold_db(rate))), _CELLS_PER_BIT) / share
        least = max(8 * HEADER_BYTES * per_bit, _HARMLESS_SHARE * layout.free)
        lengths = [length for length in layout.header_lengths if length >= least]
        self._header_cells = min(lengths, default=max(layout.header_lengths, default=0))
        for self._steps in _STEPS:
            levels = levels_of(power, self._steps)
            self._map = pack_map(levels)
            # The shorter a block, the more it needs for each bit.
            map_cells = math.ceil(8 * (len(self._map) + 8) * per_bit) if self._map else 0
            if map_cells <= _MAP_SHARE * layout.free:
                break
        self._first = self._header_cells + map_cells
        used = levels > 0
        if not lengths or self._first >= layout.free or used.sum() < MIN_USABLE:
            self._map, self._first, used = b"", self._header_cells, np.zeros_like(used)
        self._cells = layout.data_cells(layout.waveform.scheme, self._first, used)
        self._codewords = Codewords(rate, len(self._cells))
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
        )
        bits = np.concatenate(
            [
                _coded(header.pack(), self._header_cells),
                _coded(self._map, self._first - self._header_cells),
                self._codewords.code.encode(messages, 2 * len(self._cells) + 2),
            ]
        )
        sources, is_fresh = self._placing
        labels = (bits.view("<u2") * np.uint16(0x201) >> np.uint16(8)).astype(np.uint8)
        key = layout.data_key(number) & is_fresh | layout.key & ~is_fresh
        packed = _packed_labels(gather(labels, sources)) ^ key
        if layout.waveform.scheme == "ofdm" or not len(self._cells):
            return Filled(self._power, packed)
        symbols, cells = qpsk(np.unpackbits(packed, count=2 * layout.size)), self._otfs_cells
        symbols[cells] = otfs_precode(symbols[cells].T)
        return Filled(self._power, symbols.reshape(-1, layout.shape[2]))

    @cached_property
    def _placing(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's pair of coded bits, or the last, which is 0; and the data key's mask."""
        layout = self._layout
        cells = np.concatenate([layout.order[: self._first], self._cells])
        sources = np.full(-(-layout.size // 4) * 4, len(cells), np.uint32)
        sources[cells] = np.arange(len(cells), dtype=np.uint32)
        return sources, _fresh_cells(layout, self._header_cells)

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
    labels = np.zeros(4 * len(layout.key), np.uint8)
    labels[layout.order[header_cells:]] = 3
    return _packed_labels(labels)


def _packed_labels(labels: np.ndarray) -> np.ndarray:
    """Four to a byte, the first on top. The product moves each to its place in the top byte."""
    return (labels.view("<u4") * np.uint32(0x40100401) >> np.uint32(24)).astype(np.uint8)


def _coded(message: bytes, cells: int) -> np.ndarray:
    if not message:
        return np.zeros(0, np.uint8)
    return BlockCode.holding(len(message), 2 * cells).encode(message, 2 * cells)


class Planner(planner.Planner[Plan]):
    """Counts superframes as its frames."""

    def __init__(self, waveform: Waveform, code_rate: float | str, reverse: bool = False) -> None:
        self._layout = layout = layout_for(waveform, reverse)
        super().__init__(waveform, code_rate, _offered_rates(layout), layout.shape[0])

    def _plan(
        self, rate: Fraction, power: np.ndarray, sounded: np.ndarray, report: LinkReport | None
    ) -> Plan:
        return _plan_for(self._layout, rate, _as_sent(power, sounded).tobytes())

    def _data_power(self, power: np.ndarray, sounded: np.ndarray) -> np.ndarray:
        power = _as_sent(power, sounded)
        return power * (power > LEAST_POWER)


@lru_cache(maxsize=8)
def _plan_for(layout: Layout, rate: Fraction, power: bytes) -> Plan:
    """Most reports change neither the rate nor the allocation."""
    return Plan(layout, rate, np.frombuffer(power))


def _as_sent(power: np.ndarray, sounded: np.ndarray) -> np.ndarray:
    power = power.astype(float) + _SOUNDING_POWER * (sounded & (power == 0))
    return power / power.mean()


@lru_cache(maxsize=16)
def _offered_rates(layout: Layout) -> tuple[Fraction, ...]:
    """From the highest down. Few subcarriers lack the lowest."""
    _, symbols, count = layout.shape
    flat = np.ones(count)
    heard = [rate for rate in CODE_RATES if count * from_db(threshold_db(rate)) >= _SLOT_SNR]
    if not (rates := [rate for rate in heard if Plan(layout, rate, flat).capacity]):
        raise ValueError(
            f"{symbols} symbols of {count} subcarriers leave no room for data at this frame "
            "period: give the frame more of either"
        )
    return tuple(rates)


def expected_throughput_bps(waveform: Waveform, snr: np.ndarray, power: np.ndarray) -> float:
    """What the adaptive link carries at each subcarrier's linear `snr` at flat power."""
    chooser = Planner(waveform, planner.AUTO)
    chooser.adapt(LinkReport(snr, _USUAL_MARGIN_DB))
    capacity = chooser.plan(power, np.ones(len(power), bool)).capacity
    return 8 * capacity * waveform.frame_rate / bursts_in_superframe(waveform)
