"""Channel estimation from cells [symbol, subcarrier] whose known symbols have been divided out."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

# No estimate claims more than 70 dB: single precision ends not far beyond.
_LEAST_NOISE = 1e-7
# Symbols are averaged until the common phase is known this well, as a linear SNR.
_PHASE_SNR = 200
# The search for the sample-clock offset starts on these symbols, and spans about ±200 ppm.
_FIRST_SYMBOLS = 3
_MAX_DRIFT = 2 * np.pi * 225e-6


def mean_power(x: np.ndarray) -> float:
    parts = x.ravel().view(x.real.dtype)
    return 2 * float(np.mean(parts * parts))


def rotation(angles: np.ndarray) -> np.ndarray:
    """exp(j·angles) in single precision, which NumPy's own complex exp is slow at."""
    angles = angles.astype(np.float32, copy=False)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


@dataclass(frozen=True)
class Sounding:
    """The channel at flat power: each subcarrier's gain, their mean power, and the noise power."""

    gains: np.ndarray
    signal: float
    noise: float


def sound(observed: np.ndarray) -> Sounding:
    """Measures the channel on adjacent symbols that are known on every subcarrier.

    The noise is what lies more than a quarter of a symbol from the strongest path. Unlike the
    difference between the symbols, that does not mistake fading for noise.
    """
    by_delay = fft.dct(observed, norm="ortho")
    total = mean_power(observed)
    noise = max(mean_power(by_delay[:, by_delay.shape[1] // 2 :]), _LEAST_NOISE * total)
    gains = _from_delays(by_delay.mean(axis=0), noise / len(observed))
    return Sounding(gains, max(total - noise, _LEAST_NOISE * total), noise)


def smooth(gains: np.ndarray, noise: float) -> np.ndarray:
    """Keeps the delays that stand out of the noise. A cosine transform spares the band's edges."""
    return _from_delays(fft.dct(gains, norm="ortho"), noise)


def _from_delays(by_delay: np.ndarray, noise: float) -> np.ndarray:
    power = ndimage.uniform_filter1d(np.abs(by_delay) ** 2, 9)
    return fft.idct(by_delay * _wiener(power, noise, 2.0), norm="ortho")


def _wiener(power: np.ndarray, noise: float, threshold: float) -> np.ndarray:
    return (power > threshold * noise) * (1 - noise / np.maximum(power, max(noise, 1e-30)))


@dataclass(frozen=True)
class Track:
    """How two clocks turn a steady channel: by phases[n]·exp(j·drift·subcarrier·times[n]).

    Attributes:
        times: Each symbol's distance from the sounding, in symbols.
        drift: In radians for each subcarrier and symbol: the sample-clock offset.
        turn: The mean step of `phases` in radians: what is left of the carrier offset.
    """

    times: np.ndarray
    phases: np.ndarray
    drift: float
    turn: float

    def at(self, rows: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        return self.phases[rows] * rotation(self.drift * self.times[rows] * subcarriers)


def track(matched: np.ndarray, subcarriers: np.ndarray, times: np.ndarray, snr: float) -> Track:
    """Follows the clocks through a frame.

    Args:
        matched: Pilots [symbol, pilot], times the conjugate of the sounded gain.
        subcarriers: The number of the subcarrier that each lies on.
        times: As in Track.
        snr: That of all of one symbol's pilots together.
    """
    weights = np.abs(matched) + np.float32(1e-20)
    offsets = subcarriers - np.float32((weights * subcarriers).sum() / weights.sum())
    spread = float((weights * offsets * offsets).sum() / weights.sum())
    # Gauss-Newton steps on ever more symbols, so that each starts within a fraction of a cycle.
    count = _FIRST_SYMBOLS
    drift = _rough_drift(matched[:count], times[:count, None] * offsets[:count])
    while True:
        t = times[:count]
        turned = matched[:count] * rotation((-drift * t)[:, None] * subcarriers[:count])
        sums, moments = turned.sum(axis=1), (turned * offsets[:count]).sum(axis=1)
        curvature = spread * float(np.sum(np.abs(t * sums) ** 2))
        step = float(np.sum(t * (moments * np.conj(sums)).imag)) / curvature if curvature else 0.0
        drift += step
        if count >= len(times):
            break
        count *= 4
    sums = sums * rotation(-step * times * (subcarriers[0, 0] - offsets[0, 0]))

    turn = float(np.angle(np.vdot(sums[:-1], sums[1:])))
    ramp = rotation(turn * times)
    width = min(int(_PHASE_SNR / snr), len(times)) | 1
    level = ndimage.uniform_filter1d(sums * np.conj(ramp), width, mode="constant")
    angles = np.unwrap(np.angle(level))
    centred = times - times.mean()
    turn += float(angles @ centred / (centred @ centred))
    return Track(times, rotation(angles) * ramp, drift, turn)


def _rough_drift(matched: np.ndarray, levers: np.ndarray) -> float:
    """The best of a few drifts, each of which turns the pilots by drift·`levers`."""
    steps = int(_MAX_DRIFT * np.abs(levers).max() / 0.7)  # of 0.7 radians at the band's edge
    shares = np.arange(-steps, steps + 1) / max(steps, 1)
    turned = matched * rotation(-_MAX_DRIFT * shares[:, None, None] * levers)
    # Pilots at the band's edges alone fit several drifts almost alike: the least is the likeliest.
    fits = np.sum(np.abs(turned.sum(axis=2)) ** 2, axis=1) * (1 - 0.3 * shares**2)
    return _MAX_DRIFT * float(shares[fits.argmax()])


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
    spread *= _wiener(power, noise, 1.6) * inside[:, None]
    by_delay[:] = 0
    by_delay[:, taps] = fft.ifft(spread, axis=0)[:rows]
    return fft.fft(by_delay, overwrite_x=True)[:, :columns]
