"""Runs of bursts in, their cells out."""

from functools import lru_cache

import numpy as np

from .....bindings.link import OffsetDemodulator, mean_and_power
from ....phy.waveform import Waveform
from ....quantile import quantile

# A sample this many times the usual amplitude is a fault, and is blanked.
_SPIKE = 100
_SAMPLED = 256

_kernel = lru_cache(maxsize=8)(OffsetDemodulator)


def demodulated(
    waveform: Waveform, x: np.ndarray, count: int, offset: float, drift: float = 0
) -> tuple[np.ndarray, float]:
    """[run, symbol, subcarrier] of the `count` in the middle, over the root of x's power; and that.

    Each row of x holds whole symbols, from amid the first prefix on. A receiver's DC offset is
    taken out, and the carrier's `offset` in subcarriers, and a delay of `drift` for each sample.
    """
    size, prefix, samples = waveform.fft_len, waveform.cp_len, x.ravel()[: -waveform.cp_len]
    mean, power = mean_and_power(samples)
    with np.errstate(invalid="ignore"):  # bytes of another type may read as signalling NaNs
        sizes = np.abs(samples[:: len(samples) // _SAMPLED | 1])
    usual = float(quantile(np.where(sizes < 1e15, sizes, 0), 0.9))
    if not power <= _SPIKE * usual**2:
        samples = np.where(np.abs(samples) < _SPIKE * usual, samples, np.complex64(0))
        mean, power = mean_and_power(samples)
    step, gain = drift * waveform.symbol_len, 1 / ((power * size) ** 0.5 or 1)
    advance = prefix - prefix // 2 + step / 2, step, x.shape[1] // waveform.symbol_len
    cells = np.empty((x.size // waveform.symbol_len, count), np.complex64)
    _kernel(size, count, prefix).demodulate(samples, mean, offset / size, gain, advance, cells)
    return cells.reshape(len(x), -1, count), power


def subcarrier_powers(cells: np.ndarray) -> np.ndarray:
    """From enough of the symbols."""
    rows = cells.reshape(-1, cells.shape[-1])
    rows = rows[:: len(rows) // _SAMPLED | 1].view(np.float32)
    return np.einsum("nk,nk->k", rows, rows).reshape(-1, 2).sum(axis=1) / np.float32(len(rows))
