"""Signals and their echoes, written straight from the formulas with NumPy alone."""

from typing import NamedTuple

import numpy as np
from gnuradio import isac
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from harness import complex_noise
from scipy import fft

C = 299_792_458.0
# Cells of 0.75 m by 4.3 m/s, much as the default waveform's, from a tenth of its samples.
SMALL = isac.Waveform(
    sample_rate=256e6,
    carrier=280e9,
    fft_len=256,
    active_subcarriers=200,
    cp_len=64,
    symbols_per_frame=100,
)


class Target(NamedTuple):
    range_m: float
    velocity_mps: float
    snr_db: float

    def range_at(self, time_s):
        return self.range_m + self.velocity_mps * time_s


def grids(rng, waveform, frames=1, scheme="ofdm", power=1.0):
    """Data [frame, symbol, subcarrier]: QPSK cells, or QPSK spread over them all as OTFS does."""
    shape = frames, waveform.symbols_per_frame, waveform.active_subcarriers
    grid = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))[rng.integers(4, size=shape)]
    if scheme == "otfs":
        grid = np.fft.fft(np.fft.ifft(grid, axis=1, norm="ortho"), axis=2, norm="ortho")
    return grid * np.sqrt(power)


def shaped(rng, waveform, frames=1):
    """Power as an allocation for ranging has it: most at the edges, and none in the deep fades.

    The first six symbols are a flat preamble, as the link's are.
    """
    count, symbols = waveform.active_subcarriers, waveform.symbols_per_frame
    power = (0.4 + 3.6 * np.linspace(-1, 1, count) ** 4) * (rng.random(count) > 0.1)
    is_preamble = np.arange(frames * symbols).reshape(frames, symbols, 1) < 6
    return np.where(is_preamble, 1, power / power.mean())


def in_bins(grid, length):
    """The subcarriers among that many bins of an FFT."""
    below = grid.shape[-1] // 2
    gap = np.zeros((*grid.shape[:-1], length - grid.shape[-1]), grid.dtype)
    return np.concatenate([grid[..., below:], gap, grid[..., :below]], axis=-1)


def frames_of(waveform, grid, fraction=0.0):
    """The samples [frame, sample]. Each symbol's tones are late by its `fraction` of a sample."""
    n, count = waveform.fft_len, grid.shape[-1]
    turn = np.exp(-2j * np.pi * np.asarray(fraction)[..., None] / n)
    turns = np.cumprod(np.broadcast_to(turn, (*turn.shape[:-1], count)), axis=-1)
    tones = grid * (turns * turns[..., count // 2, None].conj())
    body = fft.ifft(in_bins(tones, n), norm="ortho", overwrite_x=True)
    return np.concatenate([body[..., n - waveform.cp_len :], body], -1).reshape(len(grid), -1)


def echoes(waveform, grid, targets, numbers=None, migrate=True, wave_speed=C):
    """Σ a·x(t − 2R(t)/c)·exp(−4πj·R(t)·f_c/c), scaled to each target's SNR in unit noise."""
    numbers = np.arange(len(grid)) if numbers is None else np.array(numbers)
    t = (
        numbers[:, None] * waveform.period_len + np.arange(waveform.frame_len)
    ) / waveform.sample_rate
    middles = t[:, waveform.symbol_len // 2 :: waveform.symbol_len]
    total = np.zeros(t.shape, complex)
    for target in targets:
        times = middles if migrate and target.velocity_mps else np.zeros(1)
        delay = 2 * target.range_at(times) / wave_speed * waveform.sample_rate
        whole = max(round(delay.mean()), 0)
        late = np.roll(frames_of(waveform, grid, delay - whole), whole)
        late[0, :whole] = 0
        turn = -4j * np.pi * waveform.carrier / wave_speed
        late *= 10 ** (target.snr_db / 20) * np.exp(turn * target.range_at(t[:, :1]))
        total += late * np.exp(turn * target.velocity_mps * (t[0] - t[0, 0]))
    return total / np.linalg.norm(grid)


def scene(rng, waveform, grid, targets, noise=1.0, **options):
    """The frames as sent and as received."""
    received = echoes(waveform, grid, targets, **options)
    received += noise * complex_noise(rng, *received.shape)
    return frames_of(waveform, grid).astype(np.complex64), received.astype(np.complex64)


def detect(waveform, sent, received, numbers=None, detector=None, **settings):
    """The one map of all those frames."""
    numbers = range(len(sent)) if numbers is None else numbers
    integrator = Integrator(Processing(waveform, frames=numbers[-1] - numbers[0] + 1, **settings))
    *_, measurement = map(integrator.add, numbers, sent, received)
    return (detector or Detector()).detect(measurement)


def echo_of(x, length, delay, doppler=0.0, snr_db=0.0):
    """Any signal, late by `delay` samples and shifted by `doppler` cycles a sample."""
    size = 2 * (len(x) + length)
    late = np.fft.ifft(np.fft.fft(x, size) * np.exp(-2j * np.pi * np.fft.fftfreq(size) * delay))
    turn = np.exp(2j * np.pi * doppler * np.arange(length))
    return 10 ** (snr_db / 20) * late[:length] * turn / np.linalg.norm(x)


def assert_found(found, targets, range_m=0.1, velocity_mps=0.6):
    """Each target is found once, and nothing else is. `found` holds Detections or their fields."""
    found = [each if isinstance(each, dict) else vars(each) for each in found]
    assert len(found) == len(targets), found
    for target in targets:
        assert any(
            abs(each["range_m"] - target.range_at(each["time_s"])) < range_m
            and abs(each["velocity_mps"] - target.velocity_mps) < velocity_mps
            for each in found
        ), (target, found)
