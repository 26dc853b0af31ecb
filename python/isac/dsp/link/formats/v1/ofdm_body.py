"""The OFDM body: QPSK on every cell, with pilots on a slanted lattice."""

from collections.abc import Sequence

import numpy as np

from .....bindings.link import write_soft_bits
from ....delay import rotation
from ....phy.ofdm import FrameModulator
from ....phy.waveform import Waveform
from ...channel.equalisation import equalised
from ...channel.estimation import Sounding, mean_power
from ...channel.fading import fading_gains
from ...channel.pilots import Pilots, lattice_for
from ...channel.tracking import SteadyChannel, fit_steady, is_steady
from ...fec.soft_bits import soft_weights, to_bytes
from ...frame import Equalised
from ...mapping import qpsk
from ...sequences import random_bits
from .body import PATTERN_ROWS, FrameBody


class OfdmBody(FrameBody):
    def __init__(self, waveform: Waveform, symbols: int, usable: np.ndarray) -> None:
        self._lattice = lattice = lattice_for(len(usable), symbols)
        used = usable[: len(usable) - len(usable) % lattice.spacing]
        active = waveform.active_subcarriers
        self._rows = np.arange(symbols)[:, None]
        slots = lattice.slots(max(symbols, PATTERN_ROWS), len(used))
        pattern = np.zeros((PATTERN_ROWS, active), bool)
        pattern[:, used] = True
        np.put_along_axis(pattern, used[slots[:PATTERN_ROWS]], False, axis=1)
        super().__init__(waveform, symbols, used, pattern, symbols)

        self._slots = slots[:symbols]  # each pilot's place among the used subcarriers
        columns = used[self._slots]
        self._cells = (self._rows * active + columns).ravel()
        bits = random_bits("pilots", 0, 2 * columns.size)
        self._pilot_bits = bits.view(np.uint16)
        inverses = np.conj(qpsk(bits)).reshape(columns.shape)
        columns = columns[: lattice.spacing].astype(np.uint32)
        self._pilots = Pilots(used, columns, inverses, 1, self._first_time)

    def modulate(
        self, data: bytes, frame: int, modulator: FrameModulator, out: np.ndarray
    ) -> float:
        return modulator.modulate_bits(np.packbits(self._with_pilots(data, frame)), "qpsk", out)

    def grid(self, data: bytes, frame: int, erased: Sequence[int] = ()) -> np.ndarray:
        grid = qpsk(self._with_pilots(data, frame)).reshape(self.shape)
        grid[[*erased]] = 0
        return grid

    def _with_pilots(self, data: bytes, frame: int) -> np.ndarray:
        bits = self.bits(data, frame)
        bits.view(np.uint16)[self._cells] = self._pilot_bits
        return bits

    def equalise(self, grid: np.ndarray, sounding: Sounding) -> Equalised:
        channel = fit_steady(grid, self._pilots, sounding)
        steady = self._steady(grid, channel, sounding.noise)
        misfit, signal = float(channel.misfit.mean()), mean_power(channel.gains)
        if is_steady(misfit, signal, sounding.noise, grid.shape[1]):
            return steady
        return min(steady, self._fading(grid, sounding), key=lambda result: result.error)

    def _steady(self, grid: np.ndarray, channel: SteadyChannel, noise: float) -> Equalised:
        weights, gains = np.zeros((2, grid.shape[1]), np.complex64)
        gains[self.used] = channel.gains
        # A subcarrier that fits far worse than the rest has an interferer on it, and counts less.
        noises = np.maximum(channel.misfit / 3, noise)
        weights[self.used] = soft_weights(channel.gains, noises)
        angles = -channel.drift * self._subcarriers
        weights *= rotation(angles * channel.first_time)
        soft = np.empty(2 * grid.size, np.uint8)
        write_soft_bits(grid, weights, rotation(angles), np.conj(channel.phases), soft)
        rows, columns = self._sample
        sampled = gains[columns] * channel.rotations(rows, self._subcarriers[columns])
        return self._result(soft, grid, sampled, channel)

    def _fading(self, grid: np.ndarray, sounding: Sounding) -> Equalised:
        lattice = self._lattice
        inverse = np.zeros((len(grid), len(self.used)), np.complex64)
        inverse[self._rows, self._slots] = lattice.spacing * self._pilots.inverses
        gains, cells = np.zeros_like(grid), grid.take(self.used, axis=1)
        gains[:, self.used], noise = fading_gains(
            cells, inverse, sounding.gains[self.used], sounding.noise, lattice
        )
        soft = to_bytes((grid * soft_weights(gains, noise)).view(np.float32))
        return self._result(soft.ravel(), grid, gains[self._sample], None)

    def _result(
        self, soft: np.ndarray, grid: np.ndarray, gains: np.ndarray, steady: SteadyChannel | None
    ) -> Equalised:
        """`gains` are those of the sampled cells."""
        return Equalised(soft, *equalised(grid[self._sample], gains), steady)
