"""Finding bursts that have no preamble: by their prefixes, and then by their pilots."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .....bindings.link import fold_repeats
from ....quantile import quantile
from ...channel.estimation import squared
from ...interference import finite
from ...preamble_search import CARRIER_REACH
from .channel import neighbour_lag, signal_weights, spur_weights
from .clock import FASTEST_CLOCK
from .demodulation import demodulated, subcarrier_powers
from .layout import Layout

_MOST_FOLDS, _LONGEST_SPAN = 16, 2**20
# Prefixes are looked into from this many standard deviations, and in this many places. A radio's
# own bursts may take two of those.
_CANDIDATE, _MOST_CANDIDATES = 3.2, 3
# Noise passes for pilots with the probability exp(−this).
_SURENESS = 6


class Sighting(NamedTuple):
    """A likely burst.

    Attributes:
        start: Its first sample.
        offset: The carrier offset in subcarriers, once any mirroring is undone.
    """

    start: int
    offset: float
    is_mirrored: bool


class Search:
    """Looks for bursts that begin `spacing` samples apart.

    It adds up as many bursts as the clocks let drift by no more than a prefix.

    Attributes:
        folds: That number of bursts.
        length: The samples that it looks at.
        advance: How far the next look may lie from this one, so that no burst is missed.
    """

    def __init__(self, layout: Layout, spacing: int) -> None:
        self._layout, self.spacing, waveform = layout, spacing, layout.waveform
        self._is_gapless = spacing == waveform.frame_len
        most = min(_MOST_FOLDS, layout.shape[0] // 2, waveform.cp_len / FASTEST_CLOCK / spacing)
        # It takes two to see that the gaps are left out.
        self.folds = max(int(most), 1 if spacing == waveform.period_len else 2)
        self._span = spacing
        if self.folds == 1:
            self._span = min(spacing, max(_LONGEST_SPAN, 2 * waveform.frame_len))
        self.advance = (self.folds - 1) * spacing + self._span
        self.length = self.advance + waveform.frame_len - waveform.cp_len
        common = math.gcd(waveform.fft_len, waveform.cp_len)
        self._hop = max(n for n in range(1, waveform.cp_len // 8 + 2) if common % n == 0)

    def sightings(self, x: np.ndarray) -> Iterator[Sighting]:
        """In `length` samples, the strongest first."""
        repeats, energies = self._prefix_sums(x)
        waveform = self._layout.waveform
        if not self._is_gapless or 4 * waveform.cp_len <= waveform.symbol_len:
            # A tone repeats everywhere, and prefixes in less than half of the places.
            repeats -= complex(*quantile(repeats.view(float).reshape(-1, 2)))
        count, sizes = self.folds * waveform.symbols_per_frame * waveform.cp_len, np.abs(repeats)
        sizes[(sizes * count**0.5 <= _CANDIDATE * energies) | (sizes > 2 * energies)] = 0
        for _ in range(_MOST_CANDIDATES):
            row, column = divmod(int(sizes.argmax()), sizes.shape[1])
            if not sizes[row, column]:
                return
            start = row * waveform.symbol_len + column * self._hop
            fraction = float(np.angle(repeats[row, column])) / (2 * math.pi)
            if sighting := self._identified(x, start, fraction):
                yield sighting
            runs = np.cumsum(~sizes.any(axis=1))
            sizes[runs == runs[row]] = 0

    def _prefix_sums(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlation over a burst's prefixes, and their energy, by its start [symbol, hop]."""
        waveform, hop = self._layout.waveform, self._hop
        symbols, width = waveform.symbols_per_frame, waveform.symbol_len // hop
        stride, folds, rows = self.spacing, self.folds, -(-self._span // waveform.symbol_len)
        if self._is_gapless:  # then all symbols are alike, and only the pilots can tell the first
            stride, folds, rows, symbols = waveform.symbol_len, folds * symbols, 1, 1
        taps = waveform.cp_len // hop
        count = (rows + symbols - 1) * width
        sums = []
        shape = waveform.fft_len, stride, folds, hop, count + taps - 1
        if not (folded := fold_repeats(x, *shape))[1].max() < 1e24:
            folded = fold_repeats(finite(x), *shape)
        for values in folded:
            by_start = _moving_sum(values, taps).reshape(-1, width)
            sums.append(_moving_sum(by_start, symbols))
        return sums[0], sums[1].real

    def _identified(self, x: np.ndarray, near: int, fraction: float) -> Sighting | None:
        """The whole symbols and subcarriers by which the pilots lie from a guess, if they do."""
        waveform = self._layout.waveform
        (_, symbols, count), size = self._layout.shape, waveform.fft_len
        first = near - (1 if self._is_gapless else (symbols + 1) // 2) * waveform.symbol_len
        windows = np.zeros((self.folds, (2 * symbols + 1) * waveform.symbol_len), np.complex64)
        for fold, window in enumerate(windows):
            at = first + waveform.cp_len // 2 + fold * self.spacing
            piece = x[max(at, 0) : max(at + len(window), 0)]
            window[max(-at, 0) :][: len(piece)] = piece
        grid, _ = demodulated(waveform, windows, size, fraction)
        powers = subcarrier_powers(grid)
        grid *= signal_weights(powers)
        lag = neighbour_lag(powers * spur_weights(powers) ** 2)
        most = int(CARRIER_REACH * size)
        shifts = np.arange(-most, most + 1)
        for is_mirrored in False, True:
            if is_mirrored:
                grid = np.roll(grid[..., ::-1].conj(), 1 - size % 2, axis=-1)
            steps = _steps(grid, lag, self._layout.slot_len).sum(axis=0)
            pattern = _pattern(self._layout, lag)
            fits = fft.ifft(fft.fft2(steps, pattern.shape) * pattern, axis=0)[: symbols + 2]
            # Each shift meets its own noise, since a neighbour may lie beside the band.
            noise = np.sum(squared(steps), axis=0)
            noise = _moving_sum(np.resize(np.pad(noise, (0, lag)), size + count - 1), count).real
            noise = np.roll(noise, count // 2 - size // 2) + 1e-6 * noise.max() + 1e-30
            fits = squared(fft.ifft(fits)) / noise
            row, column = divmod(int(fits[:, shifts].argmax()), len(shifts))
            least = math.log(2 * len(fits) * len(shifts)) + _SURENESS
            if fits[row, shifts[column]] > least * fits[row].mean():
                offset = shifts[column] + (-fraction if is_mirrored else fraction)
                return Sighting(first + row * waveform.symbol_len, float(offset), is_mirrored)
        return None


def _moving_sum(values: np.ndarray, count: int) -> np.ndarray:
    sums = np.cumsum(values, axis=0, dtype=complex)
    sums[count:] -= sums[:-count].copy()
    return sums[count - 1 :]


def _steps(grid: np.ndarray, lag: int, slot_len: int) -> np.ndarray:
    """From each cell to where the pilot `lag` further up would lie. The channel cancels in that."""
    down = lag % slot_len
    return grid[..., : grid.shape[-2] - down, :-lag].conj() * grid[..., down:, lag:]


@lru_cache(maxsize=8)
def _pattern(layout: Layout, lag: int) -> np.ndarray:
    """What correlates with the pilots' steps, by a two-dimensional FFT."""
    _, symbols, count = layout.shape
    size, grid = layout.waveform.fft_len, np.zeros(symbols * count, np.complex64)
    grid[layout.pilot_cells] = layout.pilots
    below = size // 2 - count // 2
    padded = np.pad(grid.reshape(symbols, count), [(0, 0), (below, size - count - below)])
    shape = fft.next_fast_len(2 * symbols + 1), size
    return fft.fft2(_steps(padded, lag, layout.slot_len), shape).conj()
