"""The range response of a power spectrum, between the samples too.

With u each subcarrier's offset over the bandwidth, the response d resolution cells from a target is
ρ(d) = mean(power·exp(−2πj·u·d)). It is what a matched filter gives for a QPSK symbol with a prefix.
"""

import math
from functools import cached_property

import numpy as np

# The FFT's least number of samples in a cell, and in all.
_OVERSAMPLING, _LEAST_SIZE = 10, 1024
# A polynomial through the samples at `_STENCIL` gives the response at `_FINE`.
_STENCIL = np.arange(-4, 5)
_FINE = np.linspace(-1, 1, 33)
_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL.astype(float)))
_INTERPOLATION = (np.vander(_FINE, len(_STENCIL)) @ _POLYNOMIAL).T
# No sidelobe's highest sample is lower than this share of its peak.
_SCALLOPING = 0.7
# Of the series in a subcarrier's distance from an even grid, which then errs by less than 1e-10.
_UNEVEN_TERMS = 16


def is_even(frequencies: np.ndarray) -> bool:
    """Whether the steps are equal, but for the rounding that a file may have."""
    steps = np.diff(frequencies)
    return not steps.size or bool(np.ptp(steps) <= 0.02 * steps.mean())


class Band:
    """Subcarriers, whose bandwidth is their number times their mean step.

    Attributes:
        places: Each one's distance from the lowest, in mean steps.
        last_lag: In cells. On an even grid the response repeats backwards from there.
    """

    def __init__(self, count: int, frequencies: np.ndarray | None = None) -> None:
        self.count, self.last_lag = count, count / 2
        self.places = np.arange(count, dtype=float)
        self.is_even = frequencies is None or is_even(frequencies)
        if frequencies is not None and not self.is_even:
            self.places = (frequencies - frequencies[0]) / np.diff(frequencies).mean()

    def phasors(self, lags: np.ndarray) -> np.ndarray:
        """[lag, real or imaginary part, subcarrier]: the mean of each times the power is ρ."""
        angles = np.outer(lags, -2 * np.pi / self.count * (self.places - (self.count - 1) / 2))
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)


class RangeResponse:
    """|ρ| of a power of mean 1. Lags are in resolution cells.

    Attributes:
        step: The lag from one sample to the next.
        magnitudes: From lag 0 to the band's last.
    """

    def __init__(self, band: Band, power: np.ndarray) -> None:
        size = max(1 << (_OVERSAMPLING * band.count).bit_length(), _LEAST_SIZE)
        self._band, self.step = band, band.count / size
        self._samples = _transform(band, power / band.count, size)
        self._padded = np.abs(self._samples)
        self.magnitudes = self._padded[_STENCIL[-1] : _STENCIL[0]]
        # Seen from the band's centre the response turns slowly, and a polynomial fits it best.
        self._centring = np.exp(1j * np.pi * (band.count - 1) / size * _STENCIL)

    @cached_property
    def peak_sidelobe(self) -> float:
        """The highest magnitude beyond the main lobe's first minimum, or 0 if it has none."""
        rising = np.flatnonzero(np.diff(self.magnitudes) >= 0)
        return self.highest_from(rising[0] * self.step) if rising.size else 0.0

    @cached_property
    def main_lobe_width(self) -> float:
        """Between the points of half power, or infinity if it never falls so far."""
        below = np.flatnonzero(self.magnitudes < math.sqrt(0.5))
        if not below.size:
            return math.inf
        before = slice(len(_FINE) // 2, None, -1)
        offset = np.interp(math.sqrt(0.5), self._around(below[:1])[0, before], _FINE[before])
        return float(2 * (below[0] + offset) * self.step)

    def peaks(self, first_lag: float, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The lags and magnitudes of the local maxima beyond `first_lag` that exceed `level`."""
        tall = np.flatnonzero(self.magnitudes >= _SCALLOPING * level)
        before, at, after = (self._padded[tall + _STENCIL[-1] + k] for k in (-1, 0, 1))
        tops = tall[(at >= before) & (at >= after)]
        fine = self._around(tops)
        best = fine[:, 1:-1].argmax(axis=1) + 1
        before, at, after = (fine[np.arange(len(tops)), best + k] for k in (-1, 0, 1))
        shift = np.clip((after - before) / np.maximum(4 * at - 2 * (before + after), 1e-30), -1, 1)
        lags = (tops + _FINE[best] + shift * (_FINE[1] - _FINE[0])) * self.step
        heights = at + (after - before) * shift / 4
        kept = (heights > level) & (lags > first_lag) & (lags <= self._band.last_lag)
        return lags[kept], heights[kept]

    def highest_from(self, first_lag: float) -> float:
        """The highest magnitude from that lag to the last."""
        index = min(round(first_lag / self.step), len(self.magnitudes) - 1)
        weights = np.vander([first_lag / self.step - index], len(_STENCIL)) @ _POLYNOMIAL
        first = abs(self._samples[index : index + len(_STENCIL)] @ (self._centring * weights[0]))
        sampled = self.magnitudes[math.ceil(first_lag / self.step) :].max(initial=first)
        return float(self.peaks(first_lag, sampled)[1].max(initial=sampled))

    def _around(self, indices: np.ndarray) -> np.ndarray:
        """The magnitudes at `_FINE` around each of those samples."""
        stencils = self._samples[indices[:, None] + np.arange(len(_STENCIL))]
        return np.abs(stencils * self._centring @ _INTERPOLATION)


def _transform(band: Band, shares: np.ndarray, size: int) -> np.ndarray:
    """Σ shares·exp(−2πj·places·k/size) for k from 0 to size/2, and a stencil beyond both ends."""
    reach = _STENCIL[-1]

    def spectrum(values: np.ndarray) -> np.ndarray:
        half = np.fft.rfft(values, size)
        return np.concatenate([half[reach:0:-1].conj(), half, half[-2 : -2 - reach : -1].conj()])

    if band.is_even:
        return spectrum(shares)
    nearest = np.rint(band.places).astype(int)
    turn = -2j * np.pi / size * np.arange(-reach, size // 2 + reach + 1)
    total = np.zeros_like(turn)
    for order in reversed(range(_UNEVEN_TERMS)):
        moments = np.bincount(nearest, shares * (band.places - nearest) ** order)
        total = spectrum(moments) + total * turn / (order + 1)
    return total
