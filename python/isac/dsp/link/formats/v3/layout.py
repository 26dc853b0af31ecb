"""Where a superframe's pilots, markers, header, map and data lie."""

from functools import cached_property, lru_cache

import numpy as np

from ....phy.waveform import Waveform
from ...frame import require_room
from ...mapping import qpsk
from ...sequences import keystream, random_bits

# A superframe is as long as these three limits allow.
_MOST_BURSTS, _MOST_CELLS, _LONGEST_S = 64, 2**18, 0.1
_SLOT_SYMBOLS = 16
_MARKER_SPACING = 4
_SHORTEST_HEADER = 256


def bursts_in_superframe(waveform: Waveform) -> int:
    """A power of two, so that the rounding of a period seldom matters."""
    cells = waveform.symbols_per_frame * waveform.active_subcarriers
    most = min(_MOST_BURSTS, _MOST_CELLS // cells, int(_LONGEST_S * waveform.frame_rate))
    return 1 << max(most.bit_length() - 1, 0)


class Layout:
    """The superframes of a waveform in one direction. A burst is a frame of the waveform.

    A burst is cut into slots, in which each subcarrier has one pilot. Pilots are the same in every
    burst, so any burst serves to find the signal. Markers tell a burst's place in the superframe.
    A cell is an index into [burst, symbol, subcarrier], flattened. A place is an index into the
    pairs of bits [plane, cell], so that those of plane 0 are the cells.

    Attributes:
        shape: The bursts, the symbols and the subcarriers.
        slot_of: Each symbol's slot.
        slot_len: The symbols over which a slot's pilots spread.
        slot_times: The middle of each slot's pilots, in samples from the start of the burst.
        pilot_cells: Within a burst [slot, subcarrier].
        pilots: Their values.
        marker_cells: Within each burst [burst, slot, marker].
        marker_columns: Their subcarriers.
        markers: Their values.
        key: A pair of bits for each cell, packed. They make the pilots and the markers, and
            scramble the header.
        pitch: The places in a plane, which are as many as the key has pairs.
        free: The number of cells that hold neither.
        header_lengths: The numbers of cells that a header may take.
    """

    def __init__(self, waveform: Waveform, reverse: bool) -> None:
        require_room(waveform, 2, "for a pilot and data on each subcarrier")
        if 2 * waveform.cp_len > waveform.fft_len:
            raise ValueError(
                f"version 3 needs a cp_len of at most half the fft_len, to be timed by it: "
                f"{waveform.fft_len // 2}, not {waveform.cp_len}"
            )
        self.waveform, self.is_reverse = waveform, reverse
        self.shape = bursts, symbols, count = (
            bursts_in_superframe(waveform),
            waveform.symbols_per_frame,
            waveform.active_subcarriers,
        )
        self.size = bursts * symbols * count
        slots, columns = max(symbols // _SLOT_SYMBOLS, 1), np.arange(count)
        self.slot_len, firsts = symbols // slots, np.arange(slots) * symbols // slots
        self.slot_of = np.repeat(np.arange(slots, dtype="u4"), np.diff(firsts, append=symbols))
        self.slot_times = (firsts + self.slot_len / 2) * waveform.symbol_len
        self.pilot_cells = (firsts[:, None] + columns % self.slot_len) * count + columns
        turns = np.add.outer(np.arange(bursts), np.arange(slots)) % _MARKER_SPACING
        self.marker_columns = np.add.outer(
            turns, np.arange(count // _MARKER_SPACING) * _MARKER_SPACING
        )
        rows = firsts[:, None] + (self.marker_columns + self.slot_len // 2) % self.slot_len
        self.marker_cells = rows * count + self.marker_columns
        self._marked = self.marker_cells + (np.arange(bursts) * symbols * count)[:, None, None]

        bits = random_bits("superframe", int(reverse), 2 * self.size)
        pairs = bits.view(np.uint16).reshape(bursts, -1)
        pairs[:, self.pilot_cells] = pairs[0, self.pilot_cells]
        self.key = np.packbits(bits)
        self.pitch = 4 * len(self.key)
        self.pilots = qpsk(pairs[0].take(self.pilot_cells).view(np.uint8))
        self.markers = qpsk(pairs.take(self._marked).view(np.uint8))

        self.free = self.size - bursts * self.pilots.size - self.markers.size
        doubles = (_SHORTEST_HEADER << i for i in range(16))
        self.header_lengths = [length for length in doubles if 3 * length <= self.free]

    @cached_property
    def order(self) -> np.ndarray:
        """The cells without a pilot or a marker, in the order in which they are filled."""
        is_free = np.ones((self.shape[0], self.size // self.shape[0]), bool)
        is_free[:, self.pilot_cells] = False
        is_free.flat[self._marked] = False
        keys = keystream("order", 0, 4 * self.size).view("<u4").astype(np.uint64)
        ranked = keys << np.uint64(32) | np.arange(self.size, dtype=np.uint64)
        return np.sort(ranked[is_free.ravel()]).astype(np.uint32)

    @cached_property
    def _columns(self) -> np.ndarray:
        return self.order % np.uint32(self.shape[2])

    def data_cells(self, scheme: str, first: int, used: np.ndarray) -> np.ndarray:
        """Those from an index of the order on. OTFS takes a whole number for each symbol."""
        cells = self.order[first:]
        if not used.all():
            cells = cells[used.take(self._columns[first:])]
        rows = self.shape[0] * self.shape[1] if scheme == "otfs" else 1
        return cells[: len(cells) // rows * rows]

    def data_places(self, cells: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """Those of the data cells, one cell after another, with so many `bits` on a subcarrier."""
        if (planes := bits.max() // 2) == 1:
            return cells
        places = cells[:, None] + np.arange(0, planes * self.pitch, self.pitch, np.uint32)
        if bits.min() == bits.max():
            return places.ravel()
        has_plane = 2 * np.arange(planes) < bits[:, None]
        return places.ravel()[has_plane.take(cells % np.uint32(len(bits)), axis=0).ravel()]

    def otfs_cells(self, cells: np.ndarray) -> np.ndarray:
        """The data cells as the grid [symbol, subcarrier] that the OTFS transform works on."""
        return np.sort(cells).reshape(self.shape[0] * self.shape[1], -1)

    def data_key(self, number: int, bits: int) -> np.ndarray:
        """As `key`, for the map and the data of that superframe, in each plane of `bits`."""
        return keystream("data", number, bits // 2 * len(self.key))


layout_for = lru_cache(maxsize=8)(Layout)
