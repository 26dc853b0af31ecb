"""Where a frame's pilots, header, map and data lie."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ....phy.otfs import otfs_precode
from ....phy.waveform import Waveform
from ...channel.pilots import Pilots, lattice_for
from ...fec.ldpc import BlockCode
from ...mapping import qpsk
from ...preamble import preamble
from ...sequences import keystream, random_bits
from .header import HEADER_BYTES, Header

# After this much training the SNR is so low that pilots are worth twice the room.
_DENSE_TRAINING = 16
# The receiver tries each length of header in turn, so they are few: this far apart.
_HEADER_GROWTH = 1.25


class Layout:
    """The frames of a waveform with one length of training. A row is a symbol after the preamble.

    A cell is an index into the rows, flattened. Pilots lie alike whatever the allocation, since the
    receiver needs them to read the map.

    Attributes:
        preamble: The known symbols [symbol, subcarrier].
        header_key: As `key`, for the header.
        shape: The rows and the subcarriers.
        header_lengths: The numbers of rows that a header may take.
    """

    def __init__(self, waveform: Waveform, training: int) -> None:
        self.waveform, self.preamble = waveform, preamble(waveform, training)
        self.shape = rows, count = (
            waveform.symbols_per_frame - len(self.preamble),
            waveform.active_subcarriers,
        )
        self.lattice = lattice_for(count, rows, 8 if training >= _DENSE_TRAINING else 16)
        self.slots = self.lattice.slots(rows, count)
        self._pilot_cells = (np.arange(rows)[:, None] * count + self.slots % count).ravel()
        self._is_free = np.ones(self.shape, bool)
        self._is_free.flat[self._pilot_cells] = False

        bits = random_bits("pilots", 1, 2 * self.slots.size)
        self._pilot_bits = bits.view(np.uint16)
        inverses = qpsk(bits).conj().reshape(self.slots.shape)
        columns = (self.slots[: self.lattice.spacing] % count).astype(np.uint32)
        self.pilots = Pilots(np.arange(count), columns, inverses, 1, (len(self.preamble) + 1) / 2)

        self.header_key = keystream("header", 1, -(-self._is_free.size // 4))
        longest = 3 * waveform.symbols_per_frame // 4 - len(self.preamble)
        lengths = {math.ceil(_HEADER_GROWTH**i) for i in range(30)}
        self.free_per_row = count - self.slots.shape[1]
        self.header_lengths = sorted(
            n for n in lengths if n <= longest and n * self.free_per_row > 8 * HEADER_BYTES
        )

    def cells(
        self, first: int, stop: int | None = None, used: np.ndarray | None = None
    ) -> np.ndarray:
        """Those of some rows that hold no pilot, on the `used` subcarriers or on all."""
        is_free = self._is_free[first:stop]
        cells = np.flatnonzero(is_free if used is None else is_free & used)
        return (cells + first * self.shape[1]).astype(np.uint32)

    def data_cells(self, scheme: str, first: int, used: np.ndarray) -> np.ndarray:
        """Those from a row on; for OTFS as a grid [symbol, subcarrier], less what is left over."""
        cells, rows = self.cells(first, None, used), self.shape[0] - first
        if scheme == "ofdm" or not len(cells):
            return cells
        return cells[: len(cells) // rows * rows].reshape(rows, -1)

    def key(self, frame: int) -> np.ndarray:
        """What scrambles the map and the data: a pair of bits for each cell, packed."""
        return keystream("data", frame, -(-self._is_free.size // 4))

    def grid(
        self,
        header: Header,
        header_rows: int,
        packed_map: bytes,
        cells: np.ndarray,
        data: bytes,
        erased: Sequence[int] = (),
    ) -> np.ndarray:
        """All that follows the preamble [row, subcarrier], before the allocation shapes it.

        The symbols of the `erased` blocks are 0.
        """
        pairs = _pairs(self.key(header.frame), self._is_free.size)
        count, shared = header_rows * self.shape[1], header_rows + header.map_symbols
        pairs[:count] = _pairs(self.header_key, count)
        pairs[self._pilot_cells] = self._pilot_bits
        for message, rows in (header.pack(), (0, header_rows)), (packed_map, (header_rows, shared)):
            if message:
                places = self.cells(*rows)
                _add(pairs, places, BlockCode.holding(len(message), 2 * len(places)), message)
        code = BlockCode.at_rate(header.code_rate, 2 * cells.size)
        if data:
            _add(pairs, cells.ravel(), code, data)
        symbols = qpsk(pairs.view(np.uint8))
        for first in (block * code.length for block in erased):
            symbols[cells.ravel()[first // 2 : (first + code.length + 1) // 2]] = 0
        if cells.ndim == 2 and cells.size:
            symbols[cells] = otfs_precode(symbols[cells].T)
        return symbols.reshape(self.shape)


layout_for = lru_cache(maxsize=12)(Layout)


def _pairs(key: np.ndarray, count: int) -> np.ndarray:
    return np.unpackbits(key, count=2 * count).view(np.uint16)


def _add(pairs: np.ndarray, cells: np.ndarray, code: BlockCode, message: bytes) -> None:
    pairs[cells] ^= code.encode(message, 2 * len(cells)).view(np.uint16)
