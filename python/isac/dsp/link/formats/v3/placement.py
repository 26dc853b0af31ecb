"""From a superframe's header, map and messages to its cells."""

from functools import cached_property, lru_cache

import numpy as np

from .....bindings.link import gather
from ....phy.otfs import otfs_precode
from ...fec.ldpc import BlockCode
from ...mapping import qam, qpsk
from .header import LEAST_POWER, QPSK_BITS, Header
from .layout import Layout


class Placement:
    """The header takes `header_cells` of the layout's order, and the map those up to `first`.

    Attributes:
        cells, places: The data's, on the subcarriers that are `used`, which have so many `bits`.
    """

    def __init__(
        self,
        layout: Layout,
        scheme: str,
        header_cells: int,
        first: int,
        used: np.ndarray,
        bits: np.ndarray,
    ) -> None:
        self._layout, self._header_cells, self._first = layout, header_cells, first
        self._bits, self._most_bits = bits, int(bits.max())
        self.cells = layout.data_cells(scheme, first, used)
        self.places = layout.data_places(self.cells, bits)

    def rebuilt(
        self, header: Header, packed_map: bytes, code: BlockCode, messages: bytes, power: np.ndarray
    ) -> np.ndarray:
        """[burst, symbol, subcarrier] as sent, and 0 where the power is too low to be known."""
        cells = self.filled(header, packed_map, code, messages)
        if cells.ndim == 1:
            cells = qpsk(np.unpackbits(cells, count=2 * self._layout.size))
        amplitudes = np.sqrt(power, dtype=np.float32) * (power >= min(LEAST_POWER, power.max()))
        return cells.reshape(self._layout.shape) * amplitudes

    def filled(
        self, header: Header, packed_map: bytes, code: BlockCode, messages: bytes
    ) -> np.ndarray:
        """The cells' pairs of bits, packed; or else their values [symbol, subcarrier]."""
        layout = self._layout
        bits = np.concatenate(
            [
                _coded(header.pack(), self._header_cells),
                _coded(packed_map, self._first - self._header_cells),
                code.encode(messages, 2 * len(self.places) + 2),
            ]
        )
        sources, is_fresh = self._placing
        labels = gather(_labels(bits), sources)
        data_key, *upper_keys = layout.data_key(header.frame, self._most_bits).reshape(
            -1, len(is_fresh)
        )
        key = data_key & is_fresh | layout.key & ~is_fresh
        if upper_keys:
            labels ^= _labels(np.unpackbits(np.concatenate([key, *upper_keys])))
            symbols = qam(labels.reshape(-1, layout.pitch)[:, : layout.size], self._cell_bits)
            return symbols.reshape(-1, layout.shape[2])
        packed = _packed_labels(labels) ^ key
        if header.scheme == "ofdm" or not len(self.cells):
            return packed
        symbols, cells = qpsk(np.unpackbits(packed, count=2 * layout.size)), self._otfs_cells
        symbols[cells] = otfs_precode(symbols[cells].T)
        return symbols.reshape(-1, layout.shape[2])

    @cached_property
    def _placing(self) -> tuple[np.ndarray, np.ndarray]:
        """Each place's pair of coded bits, or the last, which is 0; and the data key's mask."""
        layout = self._layout
        places = np.concatenate([layout.order[: self._first], self.places])
        sources = np.full(self._most_bits // 2 * layout.pitch, len(places), np.uint32)
        sources[places] = np.arange(len(places), dtype=np.uint32)
        return sources, _fresh_cells(layout, self._header_cells)

    @cached_property
    def _cell_bits(self) -> np.ndarray:
        """All but the data's cells are QPSK."""
        bits = np.full(self._layout.size, QPSK_BITS, np.uint8)
        bits[self.cells] = self._bits.take(self.cells % np.uint32(len(self._bits)))
        return bits

    @cached_property
    def _otfs_cells(self) -> np.ndarray:
        return self._layout.otfs_cells(self.cells)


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
