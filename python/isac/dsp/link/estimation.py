"""Channel estimation: sounding, tracking a steady channel, and following a fading one."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from ...bindings.link import DelayFilter, mean_and_power, track_clocks
from ..delay import rotation

# No estimate claims more than 70 dB: single precision ends not far beyond.
_LEAST_NOISE = 1e-7
# Symbols are averaged until the common phase is known this well, as a linear SNR.
_PHASE_SNR = 200
# The clock offset is first sought on at least this many symbols, with pilots of this much energy.
_FIRST_ROWS, _FIRST_ENERGY = 3, 100

_delay_filter = lru_cache(maxsize=16)(DelayFilter)


def mean_power(x: np.ndarray) -> float:
    return mean_and_power(x)[1]


@dataclass(frozen=True)
class Sounding:
    """The channel at flat power.

    Attributes:
        gains: Those of the subcarriers.
        signal: Their mean power.
        noise: The noise power.
        symbols: How many were averaged.
    """

    gains: np.ndarray
    signal: float
    noise: float
    symbols: int

    def scaled(self, power: float) -> "Sounding":
        return replace(self, gains=self.gains * np.float32(power**0.5), signal=self.signal * power)


def delay_noise(known: np.ndarray) -> float:
    """What lies more than a quarter of a symbol from the strongest path.

    Unlike the difference between symbols, that does not mistake fading for noise.
    """
    return sum(map(_delay_filter(known.shape[1]).noise, known)) / len(known)


def smoothed(gains: np.ndarray, noise: float) -> np.ndarray:
    """Without the delays that hold only noise."""
    return _delay_filter(len(gains)).smooth(gains, noise)


def sound(known: np.ndarray, noise: float) -> Sounding:
    """Measures the channel on adjacent symbols, whose known values have been divided out."""
    total, mean = mean_power(known), known.mean(axis=0)
    least = max(_LEAST_NOISE * total, 1e-20)
    noise = max(noise, least)
    gains = smoothed(mean, noise / len(known))
    # The mean is the surer in noise, and the total in fading.
    coherent = mean_power(mean) - noise / len(known)
    signal = total - noise if total > 2 * noise else coherent
    return Sounding(gains, max(signal, least), noise, len(known))


@dataclass(frozen=True)
class Pilots:
    """The pilots of a body.

    Attributes:
        used: The indices of the active subcarriers that they visit.
        columns: Where they lie [symbol, pilot]. The pattern repeats after its last symbol.
        inverses: What divides each out [symbol, pilot].
        power: The power of each.
        first_time: How many symbols the body's first lies after the sounding.
    """

    used: np.ndarray
    columns: np.ndarray
    inverses: np.ndarray
    power: float
    first_time: float


@dataclass(frozen=True)
class SteadyChannel:
    """A channel that only the two clocks turn.

    Attributes:
        gains: Those of the used subcarriers, with the transmitter's shaping.
        means: The same before they were smoothed.
        misfit: The mean power of each one's pilots that its gain leaves unexplained.
        phases: The common phase of each symbol, as unit numbers.
        phase_step: Their mean step in radians: what is left of the carrier offset.
        drift: The sample-clock offset, in radians for each subcarrier and symbol.
        first_time: As in Pilots.
    """

    gains: np.ndarray
    means: np.ndarray
    misfit: np.ndarray
    phases: np.ndarray
    phase_step: float
    drift: float
    first_time: float

    def rotations(self, rows: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        """What the clocks multiply cells by."""
        slopes = (self.drift * (rows + self.first_time)).astype(np.float32)
        return self.phases[rows] * rotation(slopes * subcarriers)


def fit_steady(grid: np.ndarray, pilots: Pilots, sounding: Sounding) -> SteadyChannel:
    """Each subcarrier has pilots of its own, so neither echoes nor shaping need be smooth."""
    period, count = pilots.columns.shape
    snr = count * pilots.power * sounding.signal / sounding.noise
    smoothing = int(min(_PHASE_SNR / snr, len(grid))) // 2
    smoothing = max(smoothing, _longest_gap(pilots, sounding))
    first = int(min(max(_FIRST_ENERGY / snr, _FIRST_ROWS), len(grid), 16 * _FIRST_ROWS))
    drift, phase_step, phases, means, powers = track_clocks(
        grid, pilots.columns, pilots.inverses, pilots.first_time, sounding.gains, first, smoothing
    )
    means, powers = means[pilots.used], powers[pilots.used]
    noise = sounding.noise * period / (len(grid) * pilots.power)
    gains = smoothed(means, noise)
    misfit = powers - np.abs(means) ** 2 + np.abs(means - gains) ** 2
    return SteadyChannel(gains, means, misfit, phases, phase_step, drift, pilots.first_time)


def _longest_gap(pilots: Pilots, sounding: Sounding) -> int:
    """The most symbols in a row whose pilots all fall on silent subcarriers."""
    energies = (np.abs(sounding.gains) ** 2).take(pilots.columns).sum(axis=1).tolist()
    least = 0.2 * sum(energies) / len(energies)
    heard = [row for row, energy in enumerate(energies) if energy >= least]
    return max(((b - a - 1) % len(energies) for a, b in pairwise(heard + heard[:1])), default=0)


def follow_fading(observed: np.ndarray, delays: float, dopplers: float) -> np.ndarray:
    """The gain of every cell of a channel that changes within the frame.

    A Wiener filter in delay and Doppler, set by the power that it finds there. It assumes no paths,
    so delays and Doppler shifts need not fall on bins.

    Args:
        observed: The channel, plus anything that lies outside the region below.
        delays: The width of the region, as a share of all delays. A third of it lies before the
            strongest path.
        dopplers: Its height, in cycles a symbol, around the mean Doppler shift.
    """
    rows, columns = observed.shape
    # Padding keeps opposite edges of the grid from running into each other.
    height, width = fft.next_fast_len(rows + 8), fft.next_fast_len(columns + 8)
    count = max(int(delays * width), 1)
    taps = np.arange(count) - count // 3
    by_delay = fft.ifft(observed, width)
    near = by_delay[:, taps[np.abs(taps) <= count // 6]]
    centre = np.angle(np.vdot(near[:-1], near[1:])) / (2 * np.pi)
    inside = np.abs((fft.fftfreq(height) - centre + 0.5) % 1 - 0.5) <= dopplers / 2

    spread = fft.fft(by_delay[:, taps], height, axis=0)
    power = ndimage.uniform_filter(np.abs(spread) ** 2, (7, 3), mode=("wrap", "reflect"))
    noise = float(np.quantile(power[inside], 0.25)) / 0.84  # the quartile of a mean of 21 powers
    spread *= (1 - noise / np.maximum(power, noise + 1e-30)) * (power > 1.6 * noise)
    spread[~inside] = 0
    by_delay[:] = 0
    by_delay[:, taps] = fft.ifft(spread, axis=0)[:rows]
    return fft.fft(by_delay, overwrite_x=True)[:, :columns]
