"""The known symbols that open a frame: two to synchronise on and, at low rates, training.

All repeat after one FFT length, but for a sign on each training symbol. That cover times them, and
keeps them from repeating in a radar's correlation.
"""

from functools import lru_cache

import numpy as np

from ..delay import subcarrier_phasors
from ..phy.waveform import Waveform
from .mapping import qpsk
from .sequences import random_bits

SYNC_SYMBOLS = 2
MIN_SUBCARRIERS = 32
# Binary sequences of the least sidelobe energy, by their length.
_COVERS = {6: "+++-+-", 16: "++--+++++-+-+--+"}


@lru_cache(maxsize=16)
def preamble(waveform: Waveform, training: int = 0) -> np.ndarray:
    """The known symbols [symbol, subcarrier] that open a frame."""
    parts = [_continued(waveform, sync_symbol(waveform.active_subcarriers), SYNC_SYMBOLS)]
    if training:
        symbol = sync_symbol(waveform.active_subcarriers, training)
        parts.append(_continued(waveform, symbol, training) * cover(training)[:, None])
    return np.concatenate(parts)


def training_lengths(waveform: Waveform) -> list[int]:
    """Those that a frame has room for."""
    return [length for length in _COVERS if waveform.symbols_per_frame >= 3 * length + 8]


def cover(training: int) -> np.ndarray:
    return np.array([1 if sign == "+" else -1 for sign in _COVERS[training]], np.float32)


def sync_symbol(subcarriers: int, training: int = 0) -> np.ndarray:
    """The preamble's first symbol, or the first of that many training symbols."""
    return qpsk(random_bits("sync", training, 2 * subcarriers))


def _continued(waveform: Waveform, symbol: np.ndarray, count: int) -> np.ndarray:
    """A symbol, and those that continue it, so that their samples repeat after one FFT length."""
    advances = np.arange(count) * waveform.cp_len
    return (symbol * subcarrier_phasors(waveform, -advances)).astype(np.complex64)
