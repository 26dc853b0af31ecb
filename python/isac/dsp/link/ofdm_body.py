"""The OFDM body: QPSK on every cell, with pilots on a slanted lattice."""

from typing import NamedTuple

import numpy as np

from ...bindings.link import write_soft_bits
from ..ofdm import FrameModulator
from ..waveform import Waveform
from . import coding
from .body import PATTERN_ROWS, Body, Equalised, fading_gains
from .estimation import Sounding, Track, mean_power, rotation, smooth, track


class _Lattice(NamedTuple):
    """A pilot on every `spacing`th subcarrier, `slant` further up in each symbol.

    It visits every subcarrier, and samples without aliasing a channel that spreads over `delays` of
    a symbol and `dopplers` cycles a symbol. A body takes the first that it is large enough for.
    """

    spacing: int
    slant: int
    delays: float
    dopplers: float
    least_subcarriers: int
    least_symbols: int


_LATTICES = (
    _Lattice(16, 5, 3 / 16, 5 / 16, 256, 32),
    _Lattice(8, 3, 2 / 8, 3 / 8, 48, 16),
    _Lattice(4, 1, 1 / 4, 1, 0, 0),
)


class OfdmBody(Body):
    def __init__(self, waveform: Waveform, symbols: int, usable: np.ndarray) -> None:
        self._lattice = lattice = next(
            option
            for option in _LATTICES
            if len(usable) >= option.least_subcarriers and symbols >= option.least_symbols
        )
        used = usable[: len(usable) - len(usable) % lattice.spacing]
        active = waveform.active_subcarriers
        self._rows = np.arange(symbols)[:, None]
        offsets = np.arange(max(symbols, PATTERN_ROWS))[:, None] * lattice.slant % lattice.spacing
        slots = offsets + np.arange(0, len(used), lattice.spacing)
        pattern = np.zeros((PATTERN_ROWS, active), bool)
        pattern[:, used] = True
        np.put_along_axis(pattern, used[slots[:PATTERN_ROWS]], False, axis=1)
        super().__init__(waveform, symbols, used, pattern, symbols)

        # Each is [symbol, pilot]: its place among the used subcarriers, the active ones, all cells.
        self._slots = slots[:symbols]
        self._columns = used[self._slots]
        self._cells = self._rows * active + self._columns
        self._pilot_subcarriers = self._subcarriers[self._columns]
        self._visits = np.bincount(self._slots.ravel()).astype(np.float32)
        bits = coding.random_bits("pilots", 0, 2 * self._cells.size)
        self._pilot_bits = bits.view(np.uint16)
        self._inverse = np.conj(coding.qpsk(bits)).reshape(self._cells.shape)

    def modulate(
        self, data: bytes, frame: int, modulator: FrameModulator, out: np.ndarray
    ) -> float:
        bits = self.bits(data, frame)
        bits.view(np.uint16)[self._cells.ravel()] = self._pilot_bits
        return modulator.modulate_bits(np.packbits(bits), "qpsk", out)

    def equalise(self, grid: np.ndarray, sounding: Sounding) -> Equalised:
        pilots = grid.take(self._cells) * self._inverse
        matched = pilots * np.conj(sounding.gains).take(self._columns)
        snr = pilots.shape[1] * sounding.signal / sounding.noise
        clocks = track(matched, self._pilot_subcarriers, self._times, snr)
        pilots *= np.conj(clocks.at(self._rows, self._pilot_subcarriers))
        means = self._mean_by_subcarrier(pilots)
        gains = smooth(means, sounding.noise / float(self._visits.mean()))
        misfit = self._mean_by_subcarrier(np.abs(pilots - gains.take(self._slots)) ** 2)

        # A subcarrier that fits far worse than the rest has an interferer on it, and counts less.
        steady = self._steady(grid, gains, np.maximum(misfit / 3, sounding.noise), clocks)
        if self._is_steady(float(misfit.mean()), mean_power(gains), sounding):
            return steady
        return min(steady, self._fading(grid, sounding), key=lambda result: result.error)

    def _mean_by_subcarrier(self, values: np.ndarray) -> np.ndarray:
        spacing = self._lattice.spacing
        whole = len(values) - len(values) % spacing
        sums = values[:whole].reshape(-1, spacing, values.shape[1]).sum(axis=0)
        sums[: len(values) - whole] += values[whole:]
        means = np.empty(len(self.used), values.dtype)
        means[self._slots[:spacing]] = sums
        return means / self._visits

    def _steady(
        self, grid: np.ndarray, gains: np.ndarray, noise: np.ndarray, clocks: Track
    ) -> Equalised:
        weights, all_gains = np.zeros((2, grid.shape[1]), np.complex64)
        weights[self.used], all_gains[self.used] = coding.soft_weights(gains, noise), gains
        angles = -clocks.drift * self._subcarriers
        weights *= rotation(angles * self._times[0])
        soft = np.empty(2 * grid.size, np.uint8)
        write_soft_bits(grid, weights, rotation(angles), np.conj(clocks.phases), soft)
        rows, columns = self._sample
        sampled = all_gains[columns] * clocks.at(rows, self._subcarriers[columns])
        return self._result(soft, grid, sampled, clocks)

    def _fading(self, grid: np.ndarray, sounding: Sounding) -> Equalised:
        lattice = self._lattice
        inverse = np.zeros((len(grid), len(self.used)), np.complex64)
        inverse[self._rows, self._slots] = lattice.spacing * self._inverse
        gains = np.zeros_like(grid)
        gains[:, self.used], noise = fading_gains(
            grid.take(self.used, axis=1), inverse, sounding.noise, lattice.delays, lattice.dopplers
        )
        soft = coding.to_bytes((grid * coding.soft_weights(gains, noise)).view(np.float32))
        return self._result(soft.ravel(), grid, gains[self._sample], None)

    def _result(
        self, soft: np.ndarray, grid: np.ndarray, gains: np.ndarray, clocks: Track | None
    ) -> Equalised:
        """`gains` are those of the sampled cells."""
        cells, power = grid[self._sample], np.abs(gains) ** 2 + np.float32(1e-12)
        symbols = cells * np.conj(gains) / power
        error = mean_power(cells - gains * coding.nearest_qpsk(symbols)) / float(power.mean())
        return Equalised(soft, symbols, error if cells.any() else np.inf, clocks)
