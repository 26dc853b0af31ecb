"""A frame's grid in, its header and data out."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .....bindings.link import descramble
from ....phy.waveform import Waveform
from ...channel.equalisation import MODEL_ERROR, detect_otfs, equalised
from ...channel.estimation import mean_power
from ...fec.ldpc import BlockCode
from ...fec.soft_bits import SoftBits
from ...frame import SAMPLED_CELLS, Decoded, Equalised, Rebuilt
from ...mapping import nearest_qpsk
from ...preamble_search import Arrival
from ...training_search import training_in
from .channel import Fading, Steady
from .header import HEADER_BYTES, MOST_SOUNDED, Header, unpack_map
from .layout import Layout, layout_for

# In fading the OTFS detector's errors are not Gaussian, and a sure wrong bit defeats the decoder.
# So it may claim no more SNR than the highest code rate needs, which is 6 dB.
_LEAST_FADED_ERROR = 0.25


class _Head(NamedTuple):
    header: Header
    rows: int
    packed_map: bytes
    cells: np.ndarray
    key: np.ndarray


def read_frame(waveform: Waveform, grid: np.ndarray, arrival: Arrival) -> Decoded:
    """Tries the likelier model of the channel and, if a block fails, the other."""
    layout = layout_for(waveform, arrival.training or training_in(waveform, grid))
    steady = Steady(layout, grid)
    if not arrival.is_likely:
        return _read(layout, steady)
    first = _read(layout, steady if steady.is_likely else Fading(layout, grid))
    if first.header and not first.failures:
        return first
    second = _read(layout, Fading(layout, grid) if steady.is_likely else steady)
    return max(first, second, key=lambda result: (bool(result.header), -result.failures))


def _read(layout: Layout, channel: Steady | Fading) -> Decoded:
    soft, sounding = channel.soft_bits(), channel.sounding
    if not (head := _read_head(layout, soft)):
        return Decoded(None, sounding)
    header, rows, packed_map, cells, key = head
    sounding = sounding.scaled(header.sounded / MOST_SOUNDED)
    code = BlockCode.at_rate(header.code_rate, 2 * cells.size)
    if not 0 <= header.size <= code.capacity > 0:
        return Decoded(None if header.size else header, sounding)

    sample = _sample(cells.size)
    if header.scheme == "otfs":
        received, gains = channel.whitened(cells)
        estimate, error = detect_otfs(
            received, gains, 1 + MODEL_ERROR * mean_power(gains), np.s_[:]
        )
        symbols, error = (
            estimate.ravel(),
            error if channel.clocks else max(error, _LEAST_FADED_ERROR),
        )
        soft, symbols = SoftBits.of(symbols / np.float32(error), 1 / error), symbols[sample]
        error = mean_power(symbols - nearest_qpsk(symbols))
        pairs = np.empty(channel.rows.size, np.uint16)
        pairs[cells.ravel()] = soft.pairs
    else:
        symbols, error = equalised(*channel.whitened(cells[sample]))
        pairs = soft.pairs
    bits = descramble(pairs, key, cells).view(np.uint8)
    data, failed = code.decode(bits, soft.step, header.size)
    rebuild = partial(_rebuilt, layout, header, rows, packed_map, cells, data, failed, code.blocks)
    body = Equalised(bits, symbols, error, channel.clocks)
    return Decoded(header, sounding, body, data, len(failed), float(header.code_rate), rebuild)


def _rebuilt(
    layout: Layout,
    header: Header,
    rows: int,
    packed_map: bytes,
    cells: np.ndarray,
    data: bytes,
    failed: Sequence[int],
    blocks: int,
) -> Rebuilt:
    grid = layout.grid(header, rows, packed_map, cells, data, failed)
    grid[:, ~unpack_map(packed_map, layout.shape[1])] = 0
    return Rebuilt(layout.preamble, grid, 1 - len(failed) / blocks)


def _read_head(layout: Layout, soft: SoftBits) -> _Head | None:
    def message(size: int, cells: np.ndarray, key: np.ndarray) -> bytes | None:
        code = BlockCode.holding(size, 2 * len(cells))
        if code.length <= 8 * code.size:
            return None
        data, failed = code.decode(descramble(soft.pairs, key, cells).view("u1"), soft.step, size)
        return None if failed else data

    for rows in layout.header_lengths:
        packed = message(HEADER_BYTES, layout.cells(0, rows), layout.header_key)
        if packed and (header := Header.unpack(packed)):
            break
    else:
        return None
    key, first = layout.key(header.frame), rows + header.map_symbols
    packed = message(header.map_size, layout.cells(rows, first), key) if header.map_size else b""
    if packed is None:
        return None
    return _Head(header, rows, packed, _data_cells(layout, header.scheme, first, packed), key)


@lru_cache(maxsize=4)
def _data_cells(layout: Layout, scheme: str, first: int, packed_map: bytes) -> np.ndarray:
    return layout.data_cells(scheme, first, unpack_map(packed_map, layout.shape[1]))


@lru_cache(maxsize=4)
def _sample(count: int) -> np.ndarray:
    """Some of that many cells, in an order that makes any part of them a fair sample."""
    sample = np.linspace(0, count - 1, min(SAMPLED_CELLS, count)).astype(int)
    return sample[np.argsort(sample * 0.618034 % 1)]
