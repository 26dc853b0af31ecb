"""Where NR's symbols lie among the samples (5.3.1), with the normal cyclic prefix."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ... import checks
from ..modem import window_advance
from ..ofdm import ofdm_demodulate
from ..waveform import Waveform

SPACINGS = (15e3, 30e3, 60e3, 120e3)
SLOT, BLOCK, MOST_BLOCKS = 14, 12, 275
HALF_SUBFRAME_S = 0.5e-3
# The prefixes are whole samples if the FFT's length is a multiple of this.
FFT_STEP = 128


def checked_spacing(value: float) -> float:
    spacing = checks.positive("subcarrier_spacing", value)
    if spacing not in SPACINGS:
        likely = min(SPACINGS, key=lambda s: min(abs(math.log(k * spacing / s)) for k in (1, 1e3)))
        raise ValueError(
            f"subcarrier_spacing must be 15, 30, 60 or 120 kHz, given in Hz, not {spacing:g}: "
            f"is it {likely / 1e3:g}e3?"
        )
    return spacing


@dataclass(frozen=True)
class Numerology:
    """Symbols are numbered from the start of a subframe, and samples likewise.

    A half subframe is even OFDM, but for `extra_len` more samples of prefix at its start.
    """

    spacing: float
    fft_len: int

    @classmethod
    def nearest(cls, spacing: float, sample_rate: float) -> "Numerology":
        """The one at that rate, or else at the next above it."""
        return cls(spacing, FFT_STEP * math.ceil(sample_rate / spacing / FFT_STEP - 1e-6))

    @property
    def sample_rate(self) -> float:
        return self.spacing * self.fft_len

    @property
    def slots(self) -> int:
        """In a subframe."""
        return round(self.spacing / SPACINGS[0])

    @property
    def symbols(self) -> int:
        """In a half subframe."""
        return SLOT * self.slots // 2

    @property
    def cp_len(self) -> int:
        return 9 * self.fft_len // FFT_STEP

    @property
    def extra_len(self) -> int:
        return self.slots * self.fft_len // FFT_STEP

    @property
    def half_len(self) -> int:
        """The samples of a half subframe."""
        return self.symbols * (self.fft_len + self.cp_len) + self.extra_len

    def symbol(self, subcarriers: int) -> Waveform:
        """One with the shorter prefix."""
        return Waveform(
            sample_rate=self.sample_rate,
            fft_len=self.fft_len,
            active_subcarriers=subcarriers,
            cp_len=self.cp_len,
            symbols_per_frame=1,
        )

    def bodies(self, numbers: ArrayLike) -> np.ndarray:
        """The first sample after the prefix of each of those symbols."""
        n = np.asarray(numbers)
        return n * self.fft_len + (n + 1) * self.cp_len + (n // self.symbols + 1) * self.extra_len

    def numbers_within(self, origin: int, length: int) -> np.ndarray:
        """The whole symbols among that many samples, if symbol 0 starts at `origin`."""
        first, last = -origin // self.half_len, (length - origin) // self.half_len
        numbers = np.arange(first * self.symbols, (last + 1) * self.symbols)
        bodies = origin + self.bodies(numbers)
        return numbers[(bodies >= self.cp_len) & (bodies + self.fft_len <= length)]

    def spectra(self, samples: np.ndarray, bodies: np.ndarray, subcarriers: int) -> np.ndarray:
        """From [..., sample] to [..., symbol, subcarrier], still with the phase term of 5.4."""
        symbol = self.symbol(subcarriers)
        windows = sliding_window_view(samples, symbol.symbol_len, axis=-1)
        chosen = windows[..., bodies - self.cp_len, :]
        return ofdm_demodulate(symbol, chosen, window_advance(symbol))[..., 0, :]

    def times_s(self, bodies: np.ndarray) -> np.ndarray:
        """The middles of the windows that `spectra` takes."""
        return (bodies - window_advance(self.symbol(1)) + self.fft_len / 2) / self.sample_rate
