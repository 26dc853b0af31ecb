"""A real radio's faults and a room's echoes, written straight from the formulas with NumPy alone.

Levels are in dB over the noise, which has unit power in a sample.
"""

from functools import lru_cache

import numpy as np
from harness import complex_noise
from radar_echoes import C, Target, echoes, frames_of, in_bins
from scipy import fft

OFFSETS_HZ = [1e2, 1e3, 1e4, 1e5, 3e5, 1e6, 1e7]
X410_MASK = np.array([-81, -91, -101, -103, -106, -120, -143])
B210_MASK = np.array([-75, -84, -88, -92, -99, -116, -138])


def amplitude(level_db):
    return 10 ** (np.asarray(level_db) / 20)


@lru_cache(maxsize=4)
def _shaping(sample_rate, mask, count):
    offsets = np.maximum(fft.rfftfreq(2 * count, 1 / sample_rate), 1)
    density = amplitude(np.interp(np.log(offsets), np.log(OFFSETS_HZ), mask))
    return (density * np.sqrt(sample_rate)).astype(np.float32)


def oscillator(rng, waveform, mask, count):
    """exp(j·phase), for noise of that many dBc/Hz in one sideband."""
    white = fft.rfft(rng.standard_normal(2 * count, np.float32))
    phase = fft.irfft(white * _shaping(waveform.sample_rate, tuple(mask), count))[:count]
    return np.cos(phase) + 1j * np.sin(phase)


def compressed(waveform, grid, backoff_db):
    """The grid after Rapp's amplifier with p = 2, which works on a signal of unit power."""
    k = np.arange(grid.shape[-1]) - grid.shape[-1] // 2
    x = fft.ifft(in_bins(grid.astype(np.complex64), 2 * waveform.fft_len), norm="forward")
    drive = x.real**2 + x.imag**2
    drive /= drive.mean() * float(amplitude(backoff_db)) ** 2
    return fft.fft(x * (1 / np.sqrt(np.sqrt(1 + drive**2))), norm="forward").take(k, axis=-1)


def room(rng, count=300):
    """The ranges and complex gains of fixed reflectors, by the radar equation."""
    ranges = np.exp(rng.uniform(np.log(3), np.log(250), count))
    levels = 47.6 + np.minimum(rng.normal(-10, 8, count), 10) - 40 * np.log10(ranges)
    return ranges, amplitude(levels) * np.exp(2j * np.pi * rng.random(count))


def through(waveform, x, ranges, gains):
    """A stream after fixed paths, as one cyclic convolution that rolls off in the guard band."""
    cycles = fft.fftfreq(2048)
    delays = 2 * np.asarray(ranges) / C * waveform.sample_rate
    response = np.sum(
        np.asarray(gains)[:, None] * np.exp(-2j * np.pi * np.outer(delays, cycles)), 0
    )
    response *= np.sin(np.pi / 2 * np.clip((0.5 - abs(cycles)) / 0.09, 0, 1)) ** 2
    taps = np.zeros(len(x), np.complex64)
    taps[np.arange(-1024, 1024)] = fft.fftshift(fft.ifft(response))
    return fft.ifft(fft.fft(x.astype(np.complex64)) * fft.fft(taps))


def bursts(rng, waveform, count):
    """Like Wi-Fi, at unit power while it is on: 16.6 MHz wide, for 250 µs in every 1.25 ms."""
    spectrum = fft.fft(complex_noise(rng, count))
    noise = fft.ifft(spectrum * (abs(fft.fftfreq(count, 1 / waveform.sample_rate) - 2e6) < 8.3e6))
    slots = np.arange(count) / waveform.sample_rate // 250e-6
    return noise / noise.std() * (slots % 5 == 2)


def real_scene(
    rng,
    waveform,
    grid,
    targets,
    *,
    leakage_db=None,
    reflectors=((), ()),
    mask=None,
    backoff_db=None,
    image_db=None,
    interference=0,
):
    """The frames as sent and as received. The targets' SNRs are those of all the frames."""
    sent = frames_of(waveform, grid)
    radiated = grid if backoff_db is None else compressed(waveform, grid, backoff_db)
    x = frames_of(waveform, radiated).ravel() / sent.std()
    up, down = (1 if mask is None else oscillator(rng, waveform, mask, x.size) for _ in range(2))
    ranges, gains = reflectors
    if leakage_db is not None:
        ranges, gains = [0.03, *ranges], [amplitude(leakage_db), *gains]
    y = echoes(waveform, radiated, targets).ravel() * up
    if len(ranges):
        y += through(waveform, x * up, ranges, gains)
    y *= down
    if image_db is not None:
        y += amplitude(image_db) * np.exp(1j) * y.conj()
    y += interference + complex_noise(rng, y.size)
    return sent.astype(np.complex64), y.reshape(sent.shape).astype(np.complex64)


def body(rng, range_m, velocity_mps, snr_db, range_spread_m, velocity_spread_mps, count=12):
    """Scatterers of equal strength, at random within those spreads."""
    ranges = range_m + range_spread_m * rng.uniform(-0.5, 0.5, count)
    velocities = velocity_mps + velocity_spread_mps * rng.uniform(-0.5, 0.5, count)
    return [
        Target(r, v, snr_db - 10 * np.log10(count)) for r, v in zip(ranges, velocities, strict=True)
    ]
