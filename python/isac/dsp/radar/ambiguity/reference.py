"""What a radar needs to know of an arbitrary transmitted signal."""

import math

import numpy as np
from scipy import fft

from ...delay import dft_phasors

# An echo reaches this many samples past both ends of the reference: a fractional delay has tails.
TAIL = 2048
# A lag counts only while this share of the echo's energy arrives in time to be recorded.
_LEAST_OVERLAP = 0.1
# A flat band's correlation stays above half power for this share of a resolution cell.
_HALF_POWER_WIDTH = 0.886
_FINENESS = 8
# The share of its power that an echo has in common with an ambiguity, and how many of those count.
_AMBIGUOUS, _MOST_AMBIGUITIES = 0.2, 4


class Reference:
    """A signal's extent in time and in frequency.

    Attributes:
        middle: The centroid of its energy, in samples.
        duration: The length of a steady signal whose energy is as widely spread, in samples.
        cell: The resolution of delay, in samples.
        bins_per_sample: 2 if one bin for each sample would let peaks fall between bins, else 1.
        spectrum: The DFT of the signal with room for TAIL samples on both sides.
        fade: Ends those tails smoothly, since a step would look like an echo.
    """

    def __init__(self, samples: np.ndarray) -> None:
        self.samples = samples
        power, times = np.abs(samples).astype(np.float64) ** 2, np.arange(len(samples))
        self._arrived = np.r_[0, np.cumsum(power)]
        self.energy = float(self._arrived[-1])
        self.middle = float(np.average(times, weights=power))
        self.duration = math.sqrt(12 * np.average((times - self.middle) ** 2, weights=power) + 1)
        self.spectrum = fft.fft(samples, fft.next_fast_len(len(samples) + 2 * TAIL))
        places = np.arange(len(self.spectrum))
        inside = np.minimum(places, np.maximum(len(samples) + 2 * TAIL - places, 0))
        self.fade = np.sin(np.pi / 2 * np.minimum(2 * inside / TAIL, 1)).astype(np.float32) ** 2
        self.frequencies = fft.fftfreq(len(self.spectrum)).astype(np.float32)

        density = np.abs(fft.fft(samples, fft.next_fast_len(2 * len(samples)))) ** 2
        self.autocorrelation = np.abs(fft.ifft(density)[: len(samples)]) / self.energy
        self.autocorrelation = np.r_[self.autocorrelation, 0]
        self.cell = max(2 * self._half_power_lag() / _HALF_POWER_WIDTH, 1.0)
        self.bins_per_sample = 2 if self.cell < 2 else 1

    def __len__(self) -> int:
        return len(self.samples)

    def _half_power_lag(self) -> float:
        past = int(np.argmax(self.autocorrelation**2 < 0.5))
        lags = past - np.arange(_FINENESS, -1, -1) / _FINENESS
        return float(np.interp(-0.5, [-(self.correlation(lag) ** 2) for lag in lags], lags))

    def correlation(self, lag: float) -> float:
        """The magnitude of the autocorrelation at any lag, over that at 0."""
        if lag > 2:  # a peak this wide is smooth from sample to sample
            return float(np.interp(lag, np.arange(len(self.autocorrelation)), self.autocorrelation))
        return float(abs(np.average(self.delay_phasors(lag), weights=np.abs(self.spectrum) ** 2)))

    def ambiguities(self) -> list[tuple[float, float, float]]:
        """The (delay in cells, Doppler shift, share of the power) of the highest along range."""
        from scipy.signal import find_peaks  # the slowest of SciPy's modules to import

        levels = self.autocorrelation**2
        lags = find_peaks(levels, height=_AMBIGUOUS, prominence=_AMBIGUOUS)[0]
        highest = sorted(lags.tolist(), key=lambda lag: -levels[lag])[:_MOST_AMBIGUITIES]
        return [(lag / self.cell, 0.0, float(levels[lag])) for lag in highest]

    def delay_phasors(self, delay: float) -> np.ndarray:
        """What multiplies `spectrum` to delay the signal by that many samples."""
        return dft_phasors(len(self.spectrum), delay)

    def overlap(self, lags: np.ndarray, length: int) -> np.ndarray:
        """The energy of an echo at each lag that falls into `length` samples, or the least."""
        first, end = (np.clip(edge - lags, 0, len(self)).astype(np.intp) for edge in (0, length))
        energies = self._arrived[end] - self._arrived[first]
        return np.maximum(energies, _LEAST_OVERLAP * self.energy).astype(np.float32)

    def lags_within(self, length: int) -> int:
        """The number of lags from 0 up at which enough of an echo falls into `length` samples."""
        return length + 1 - int(np.searchsorted(self._arrived, _LEAST_OVERLAP * self.energy))
