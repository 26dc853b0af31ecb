"""Channels for measuring the link. Each takes samples and gives as many back."""

import json
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from gnuradio.isac.bindings.echo import REACH, add_echo
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.dsp.delay import rotation
from gnuradio.isac.dsp.phy.ofdm import DEFAULT_BACKOFF_DB
from gnuradio.isac.dsp.simulation import PhaseNoise
from gnuradio.isac.dsp.simulation.phase_noise import Oscillator
from scipy import fft, io, signal

DATA = Path(os.environ.get("ISAC_TEST_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
DELAY_SPREAD_S = 30e-9  # TR 38.901's "short" delay spread
_SINUSOIDS = 32

Paths = tuple[np.ndarray, np.ndarray]  # delays in seconds, and complex gains
Draw = Callable[[np.random.Generator], Paths]


def add_noise(
    waveform: Waveform, x: np.ndarray, snr_db: float, rng: np.random.Generator
) -> np.ndarray:
    """White noise, `snr_db` below the mean power that an active subcarrier is sent with."""
    share = waveform.fft_len / waveform.active_subcarriers
    sigma = np.sqrt(share * 10 ** (-(DEFAULT_BACKOFF_DB + snr_db) / 10) / 2)
    return x + float(sigma) * rng.standard_normal(2 * len(x), np.float32).view(np.complex64)


def offset_clocks(
    waveform: Waveform, x: np.ndarray, subcarriers: float, ppm: float, delay: float = 0
) -> np.ndarray:
    """x((1 + ppm/10⁶)·n − delay), moved up by `subcarriers`. It ends where x does."""
    count = int((len(x) + delay) / (1 + ppm * 1e-6))
    lead = int(abs(ppm) * 1e-6 * count) + 1  # keeps the kernel's delay above 0
    memory = int(delay) + 2 * lead + 2
    padded = np.pad(x, (memory + REACH - lead, memory + REACH))[: count + memory + 2 * REACH]
    y = np.zeros(count, np.complex64)
    add_echo(
        amplitude=1,
        delay=delay + lead,
        drift=-ppm * 1e-6,
        doppler=subcarriers / waveform.fft_len,
        max_delay=memory,
        x=np.pad(padded, (0, count + memory + 2 * REACH - len(padded))),
        first=0,
        y=y,
    )
    return y


def phase_noise(waveform: Waveform, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A free-running 28 GHz oscillator at either end: 3GPP TR 38.803's model for 29.55 GHz."""
    oscillator = Oscillator(_BOTH_OSCILLATORS, waveform.sample_rate, rng.integers(2**31, size=1))
    return x * rotation(oscillator.phase(np.zeros(1, int), len(x))[0])


def _oscillator_db(offset: float) -> float:
    zeros, poles = [(3e3, 2.37), (550e3, 2.7), (280e6, 2.53)], [(1, 3.3), (1.6e6, 3.3), (30e6, 1)]
    up, down = (np.prod([1 + (offset / f) ** n for f, n in corners]) for corners in (zeros, poles))
    return 32 + 10 * np.log10(up / down)


# Below 30 Hz the phase is a carrier offset to any frame.
_BOTH_OSCILLATORS = PhaseNoise(
    {f: _oscillator_db(f) + 10 * np.log10(2) for f in np.geomspace(30, 3e8, 57)}, "rx"
)


def rayleigh(delay_spread_s: float) -> Draw:
    """Paths 2 ns apart, whose mean power falls exponentially."""
    delays = np.arange(0, 7 * delay_spread_s, 2e-9)
    levels = np.exp(-delays / delay_spread_s / 2)
    return lambda rng: (delays, levels * rng.standard_normal(2 * len(delays)).view(complex))


def tone(waveform: Waveform, count: int, subcarriers: float, dbc: float) -> np.ndarray:
    """A tone that many subcarriers above the carrier, `dbc` above the whole signal's power."""
    turns = subcarriers / waveform.fft_len * np.arange(count)
    return (10 ** ((dbc - DEFAULT_BACKOFF_DB) / 20) * np.exp(2j * np.pi * turns)).astype("c8")


def neighbour(
    waveform: Waveform, count: int, low: float, high: float, dbc: float, rng: np.random.Generator
) -> np.ndarray:
    """Noise from `low` to `high` subcarriers above the carrier. It may wrap around the band."""
    length = fft.next_fast_len(2 * count)  # so that its end does not run into its start
    inside = (fft.fftfreq(length, 1 / waveform.fft_len) - low) % waveform.fft_len < high - low
    x = fft.ifft(rng.standard_normal(2 * length, np.float32).view(np.complex64) * inside)[:count]
    return x * np.float32(10 ** ((dbc - DEFAULT_BACKOFF_DB) / 20) / x.std())


def tdl_profile(data: Path, name: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """The delays in seconds, the powers with sum 1, and whether the first is a line of sight."""
    table = json.loads((data / "tdl" / f"TDL-{name}.json").read_text())
    powers = 10 ** (np.array(table["powers"]) / 10)
    return DELAY_SPREAD_S * np.array(table["delays"]), powers / powers.sum(), bool(table["los"])


def tdl(data: Path, name: str) -> Draw:
    delays, powers, has_line_of_sight = tdl_profile(data, name)

    def draw(rng: np.random.Generator) -> Paths:
        gains = rng.standard_normal(2 * len(delays)).view(complex) / np.sqrt(2)
        if has_line_of_sight:
            gains[0] /= abs(gains[0])
        return delays, gains * np.sqrt(powers)

    return draw


def measured_60ghz(data: Path) -> Draw:
    """One of the 16 antenna pairs, around a frequency from 55.5 to 64.5 GHz."""
    responses = io.loadmat(data / "channel-60ghz" / "CTF.mat")["CTF_mat"].reshape(16, -1)
    delays = np.arange(responses.shape[1]) / (responses.shape[1] * 10e6)

    def draw(rng: np.random.Generator) -> Paths:
        taps = fft.ifft(responses[rng.integers(16)])
        return delays, taps * np.exp(-2j * np.pi * rng.uniform(0.5e9, 9.5e9) * delays)

    return draw


def response(paths: Paths, frequencies: np.ndarray) -> np.ndarray:
    delays, gains = paths
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ gains


def normalised(waveform: Waveform, paths: Paths) -> Paths:
    """With a mean gain of 1 over the active subcarriers, so that the SNR is the stated one."""
    return paths[0], paths[1] / np.sqrt(np.mean(abs(response(paths, waveform.frequencies)) ** 2))


def steady(waveform: Waveform, x: np.ndarray, paths: Paths) -> np.ndarray:
    """A channel that stands still. Each path is a windowed sinc, so delays may be fractional."""
    delays = paths[0] * waveform.sample_rate
    offsets = np.arange(-REACH, int(delays.max()) + REACH + 1)[:, None] - delays
    window = np.cos(np.pi / 2 * np.clip(offsets / REACH, -1, 1)) ** 2
    taps = ((np.sinc(offsets) * window) @ paths[1]).astype(np.complex64)
    return signal.oaconvolve(x, taps)[REACH : REACH + len(x)]


def fading(
    waveform: Waveform,
    x: np.ndarray,
    delays: np.ndarray,
    powers: np.ndarray,
    doppler: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Rayleigh paths with Jakes's spectrum out to ±`doppler` subcarriers, sample by sample."""
    step = max(int(waveform.fft_len / doppler / 256), 1)  # between knots of a straight line
    knots = np.arange(len(x) // step + 2, dtype=np.float32) * (step / waveform.fft_len)
    ramp = np.arange(step, dtype=np.float32) / step
    y = np.zeros_like(x)
    for delay, power in zip(delays, powers, strict=True):
        angles, phases = rng.uniform(0, 2 * np.pi, (2, _SINUSOIDS, 1)).astype(np.float32)
        turns = 2 * np.pi * doppler * np.cos(angles) * knots + phases
        gains = np.cos(turns).sum(axis=0) + 1j * np.sin(turns).sum(axis=0)
        gains = (gains[:-1, None] + np.diff(gains)[:, None] * ramp).ravel()[: len(x)]
        y += gains * steady(waveform, x, (np.array([delay]), np.sqrt([power / _SINUSOIDS])))
    return y
