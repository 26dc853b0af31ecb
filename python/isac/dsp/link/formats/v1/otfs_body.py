"""The OTFS body: QPSK on a delay-Doppler grid, around an embedded pilot and its guard.

The guard is a cross. One arm keeps the delays near the pilot empty at every Doppler shift, so that
a fading channel can be read there, fractional Doppler and all. The other keeps the pilot's Doppler
bin empty at every delay, so that a steady channel can be read whatever its delays and the shaping.

One bin with the energy of the whole guard would clip a DAC. So the pilot is a short chirp along
delay, which has the same modulus on every subcarrier of every symbol, as an impulse has.

Grids here are [Doppler, delay].
"""

from collections.abc import Sequence

import numpy as np

from ....delay import rotation
from ....phy.ofdm import FrameModulator
from ....phy.otfs import otfs_precode
from ....phy.waveform import Waveform
from ...channel.equalisation import ENOUGH_SNR, MODEL_ERROR, detect_otfs
from ...channel.estimation import Sounding, mean_power
from ...channel.fading import fading_gains
from ...channel.pilots import Lattice, Pilots
from ...channel.tracking import SteadyChannel, fit_steady, is_steady
from ...fec.soft_bits import soft_weights, to_bytes
from ...frame import Equalised
from ...mapping import nearest_qpsk, qpsk
from ...sequences import random_bits
from .body import PATTERN_ROWS, FrameBody

# Frames without data take turns among this many grids, which are transformed only once.
_IDLE_GRIDS = 8
# A spur covers all delays alike, so this many show it.
_JUDGED_DELAYS = 128


class OtfsBody(FrameBody):
    def __init__(self, waveform: Waveform, symbols: int, usable: np.ndarray) -> None:
        used = usable[: len(usable) - len(usable) % (16 if len(usable) >= 256 else 4)]
        delays = len(used)
        self._reach = max(delays // 12, 4)
        chirp_len = self._reach // 2
        guard = self._reach + chirp_len // 2
        self._data = np.s_[: symbols - 1, guard : delays - guard + 1]
        is_data = np.zeros((symbols, delays), bool)
        is_data[self._data] = True
        power = 1 - float(is_data.mean())  # the pilot has what the guard leaves
        pattern = np.tile(is_data[0], (PATTERN_ROWS, 1))
        super().__init__(waveform, symbols, used, pattern, symbols - 1)

        chirp = rotation(-np.pi * chirp_len * (np.arange(delays) / delays - 0.5) ** 2)
        last_doppler = rotation(-2 * np.pi * np.arange(symbols) / symbols)
        self._pilot = np.outer(last_doppler * power**0.5, chirp)
        # This moves delay 0 to the middle of the symbol, where a fading channel has its mean.
        self._centring = np.resize(np.array([1, -1], np.float32), delays)
        inverses = np.conj(self._pilot) * (self._centring / power)
        columns = used[None].astype(np.uint32)
        self._pilots = Pilots(used, columns, inverses, power, self._first_time)
        self._idle: dict[int, np.ndarray] = {}

    def modulate(
        self, data: bytes, frame: int, modulator: FrameModulator, out: np.ndarray
    ) -> float:
        return modulator.modulate(self.grid(data, frame), out)

    def grid(self, data: bytes, frame: int, erased: Sequence[int] = ()) -> np.ndarray:
        if data:
            return self._grid(data, frame, erased)
        slot = frame % _IDLE_GRIDS
        if slot not in self._idle:
            self._idle[slot] = self._grid(b"", slot, ())
        return self._idle[slot]

    def _grid(self, data: bytes, frame: int, erased: Sequence[int]) -> np.ndarray:
        symbols = np.zeros_like(self._pilot)
        symbols[self._data] = qpsk(self.bits(data, frame)).reshape(self.shape)[self._data]
        symbols[[*erased]] = 0
        cells = (otfs_precode(symbols.T) + self._pilot) * self._centring
        active = self.waveform.active_subcarriers
        if len(self.used) == active:
            return cells
        filler = random_bits("unused", frame, 2 * active * len(cells))
        grid = qpsk(filler).reshape(-1, active)
        grid[:, self.used] = cells
        return grid

    def equalise(self, grid: np.ndarray, sounding: Sounding) -> Equalised:
        channel = fit_steady(grid, self._pilots, sounding)
        cells = grid.take(self.used, axis=1) * self._centring
        rotations = channel.rotations(np.arange(len(cells))[:, None], self._subcarriers[self.used])
        signal = mean_power(channel.gains)
        noise = sounding.noise + MODEL_ERROR * signal
        steady = self._detect(cells, channel.gains * rotations, noise, channel)
        if is_steady(mean_power(cells) - signal, signal, sounding.noise, grid.shape[1]):
            return steady
        inverses, delays = self._pilots.inverses * self._centring, self._reach / len(self.used)
        everywhere, sounded = Lattice(1, 0, delays, 1, 0, 0), sounding.gains[self.used]
        gains, noise = fading_gains(cells, inverses, sounded, sounding.noise, everywhere)
        fading = self._detect(cells, gains, noise, None)
        return min(steady, fading, key=lambda result: result.error)

    def _detect(
        self, cells: np.ndarray, gains: np.ndarray, noise: float, steady: SteadyChannel | None
    ) -> Equalised:
        estimate, error = detect_otfs(cells - gains * self._pilot, gains, noise, self._data)
        symbols = np.ascontiguousarray(estimate[:-1])
        weight = soft_weights(np.ones(1, np.complex64), self._row_errors(symbols, error))
        soft = to_bytes((symbols * weight).view(np.float32)).ravel()
        sample = symbols[self._sample]
        return Equalised(soft, sample, mean_power(sample - nearest_qpsk(sample)), steady)

    def _row_errors(self, symbols: np.ndarray, error: float) -> np.ndarray | float:
        """A spur lands on a Doppler bin or two. A row with far more power than most counts less."""
        parts = symbols[self._data][:, :_JUDGED_DELAYS].view(np.float32)
        powers = np.einsum("ij,ij->i", parts, parts) * (2 / parts.shape[1])
        excess = powers - np.sort(powers)[len(powers) // 2]
        deviation = np.sqrt(2 * error * (2 + error) / parts.shape[1])  # of a row's power, in noise
        is_hit = excess > max(6 * deviation, 1 / ENOUGH_SNR)
        return (error + excess * is_hit)[:, None] if is_hit.any() else error
