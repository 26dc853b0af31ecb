"""Other transmitters' signals, at any time."""

import math
from collections.abc import Sequence

import numpy as np

from ...bindings.echo import convert, fir, uniform_noise
from ..units import from_db
from .impairments import BurstInterference, Interference
from .signals import noise_keys, turns

_MAX_REACH = 2048


class Interferer:
    """Makes the samples of a tone, or of bursts."""

    def __init__(self, part: Interference, sample_rate: float, seed: Sequence[int]) -> None:
        self._part, self._frequency = part, part.frequency_hz / sample_rate
        self._amplitude = np.float32(math.sqrt(from_db(part.power_db)))
        width = part.bandwidth_hz / sample_rate if isinstance(part, BurstInterference) else 0.0
        if abs(self._frequency) + width / 2 > 0.5:
            raise ValueError(
                f"frequency_hz{' and bandwidth_hz' if width else ''} must keep the interference "
                f"within ±{sample_rate / 2:g} Hz, half the sample rate: {part}"
            )
        if isinstance(part, BurstInterference):
            reach = min(math.ceil(12 / width), _MAX_REACH)
            taps = np.sinc(width * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, 6)
            self._taps = (taps / np.linalg.norm(taps)).astype(np.float32)
            self._slot_len = max(round(part.burst_s * sample_rate), 1)
            self._keys = noise_keys(seed, 3)

    def add_to(self, y: np.ndarray, clock: int) -> None:
        if not isinstance(self._part, BurstInterference):
            y += self._carrier(clock, len(y))
            return
        first, last = clock // self._slot_len, (clock + len(y) - 1) // self._slot_len
        busy = uniform_noise(self._keys[0], first, last - first + 1) + 0.5 < self._part.duty_cycle
        edges = (
            first + np.flatnonzero(np.diff(busy, prepend=False, append=False))
        ) * self._slot_len
        for start, end in np.clip(edges, clock, clock + len(y)).reshape(-1, 2).tolist():
            burst = self._noise(start, end - start) * self._carrier(start, end - start)
            y[start - clock : end - clock] += burst

    def _noise(self, first: int, count: int) -> np.ndarray:
        white = np.zeros(count + len(self._taps) - 1, np.complex64)
        convert(white, noise_keys=self._keys[1:], noise_first=first, noise_power=1)
        return fir(white, self._taps)

    def _carrier(self, first: int, count: int) -> np.ndarray:
        return self._amplitude * turns(self._frequency * np.arange(first, first + count))
