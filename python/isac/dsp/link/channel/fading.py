"""Estimating a channel that changes within the frame."""

import numpy as np
from scipy import fft, ndimage

from ...delay import rotation
from ...phy.waveform import Waveform
from .estimation import mean_power
from .pilots import Lattice

# The preamble shows one instant, so a delay that is silent then may yet have this share of the
# strongest one's power.
_UNSEEN = 1e-3
# Beyond the lattice's Doppler shifts, a path is less likely by this power of its shift.
_ROLL_OFF = 8


def fading_gains(
    cells: np.ndarray, inverse: np.ndarray, sounded: np.ndarray, noise: float, lattice: Lattice
) -> tuple[np.ndarray, float]:
    """The gain of each of `cells` in a changing channel, and the noise to reckon with.

    `inverse` divides the pilots out, and `sounded` has the gains by the preamble. The transmitter's
    shaping need not be smooth, and would smear the channel in delay: a first pass finds it from
    each subcarrier's power, for the second.
    """
    observed = cells * inverse
    received = np.mean(np.abs(cells) ** 2, axis=0)
    first = np.mean(np.abs(_wiener_filtered(observed, sounded, lattice)) ** 2, axis=0)
    shaping = np.sqrt((received + np.float32(1e-20)) / (first + noise))
    shaping = np.clip(shaping / np.median(shaping), 0.25, 4)
    gains = _wiener_filtered(observed / shaping, sounded, lattice) * shaping
    return gains, 1.3 * noise + 0.005 * mean_power(gains)


def inter_carrier_power(gains: np.ndarray, waveform: Waveform) -> np.ndarray:
    """Around each cell. A gain that changes by d across the FFT window leaks |d|²/12 of power."""
    steps = np.abs(np.diff(gains, axis=0)) ** 2
    steps = np.pad(steps, [(1, 1), (0, 0)], "edge")
    return (steps[1:] + steps[:-1]) * np.float32((waveform.fft_len / waveform.symbol_len) ** 2 / 24)


def extrapolated(known: np.ndarray, count: int) -> np.ndarray:
    """The gains of `count` symbols from the second of two on, if each delay turns steadily."""
    columns = known.shape[1]
    first, second = fft.ifft(known, fft.next_fast_len(2 * columns))
    steps = np.angle(second * first.conj())
    return fft.fft(second * rotation(np.outer(np.arange(count), steps)))[:, :columns]


def _wiener_filtered(observed: np.ndarray, sounded: np.ndarray, lattice: Lattice) -> np.ndarray:
    """The gain of every cell, from the channel as the lattice samples it.

    A Wiener filter in delay and Doppler, set by the power that it finds there. It assumes no paths,
    so delays and Doppler shifts need not fall on bins. A third of the lattice's delays lie before
    the strongest path. The mean Doppler shift has gone with the carrier offset.
    """
    rows, columns = observed.shape
    # Padding keeps opposite edges of the grid from running into each other.
    height, width = fft.next_fast_len(rows + 8), fft.next_fast_len(columns + 8)
    count = max(int(lattice.delays * width), 1)
    taps = np.arange(count) - count // 3
    by_delay = fft.ifft(observed, width)
    dopplers = fft.fftfreq(height)
    inside = _from_zero(dopplers) <= lattice.dopplers / 2

    spread = fft.fft(by_delay[:, taps], height, axis=0)
    power = ndimage.uniform_filter(np.abs(spread) ** 2, (7, 3), mode=("wrap", "reflect"))
    noise = float(np.quantile(power[inside], 0.25)) / 0.84  # the quartile of a mean of 21 powers
    spread *= (1 - noise / np.maximum(power, noise + 1e-30)) * (power > 1.6 * noise)
    spread *= _own_shares(np.abs(fft.ifft(sounded, width)) ** 2, taps, dopplers, lattice)
    by_delay[:] = 0
    by_delay[:, taps] = fft.ifft(spread, axis=0)[:rows]
    return fft.fft(by_delay, overwrite_x=True)[:, :columns]


def _own_shares(
    profile: np.ndarray, taps: np.ndarray, dopplers: np.ndarray, lattice: Lattice
) -> np.ndarray:
    """How much of each bin [Doppler, tap] is expected to be its own, and not another's alias.

    The pilots show each path at `spacing` places. The preamble, which fills every subcarrier, shows
    it at one: its `profile` of power over delay tells them apart. Where it has power at several,
    the least Doppler shift is the likeliest.
    """
    expected = np.zeros(len(profile))
    expected[taps] = ndimage.uniform_filter1d(profile, 5, mode="wrap")[taps]
    expected[taps] += _UNSEEN * expected.max() + 1e-30
    steps = np.arange(lattice.spacing)[:, None] / lattice.spacing
    by_delay = expected.take(taps + np.rint(steps * len(profile)).astype(int), mode="wrap")
    shifts = _from_zero(dopplers + steps * lattice.slant) / (lattice.dopplers / 2)
    by_doppler = 1 / (1 + shifts**_ROLL_OFF)
    return np.outer(by_doppler[0], by_delay[0]) / np.einsum("ad,at->dt", by_doppler, by_delay)


def _from_zero(cycles: np.ndarray) -> np.ndarray:
    return np.abs((cycles + 0.5) % 1 - 0.5)
