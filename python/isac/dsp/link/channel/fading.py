"""Estimating a channel that changes within the frame."""

import numpy as np
from scipy import fft, ndimage

from .estimation import mean_power


def fading_gains(
    cells: np.ndarray, inverse: np.ndarray, noise: float, delays: float, dopplers: float
) -> tuple[np.ndarray, float]:
    """The gain of each of `cells` in a changing channel, and the noise to reckon with.

    `inverse` divides the pilots out. The transmitter's shaping need not be smooth, and would smear
    the channel in delay: a first pass finds it from each subcarrier's power, for the second.
    """
    observed = cells * inverse
    received = np.mean(np.abs(cells) ** 2, axis=0)
    first = np.mean(np.abs(_wiener_filtered(observed, delays, dopplers)) ** 2, axis=0)
    shaping = np.sqrt((received + np.float32(1e-20)) / (first + noise))
    shaping = np.clip(shaping / np.median(shaping), 0.25, 4)
    gains = _wiener_filtered(observed / shaping, delays, dopplers) * shaping
    return gains, 1.3 * noise + 0.005 * mean_power(gains)


def _wiener_filtered(observed: np.ndarray, delays: float, dopplers: float) -> np.ndarray:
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
