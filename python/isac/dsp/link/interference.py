"""Spurs, LO leakage and neighbours in the guard band: noticing them, and taking them out."""

import numpy as np
from scipy import fft, ndimage

from ..delay import rotation
from ..phy.waveform import Waveform
from .preamble_search import CARRIER_REACH

# A spectrum stands out where it is this many times its median over the active subcarriers.
EXCESS = 3
# A spur is followed, and taken out, over this many symbols.
_SPUR_SYMBOLS = 16
_MOST_SPURS = 8


def finite(x: np.ndarray) -> np.ndarray:
    """A copy with zeros for the samples that are not finite, or whose spectrum might not be."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.abs(x) < 1e12, x, np.complex64(0))


def excised(waveform: Waveform, x: np.ndarray) -> np.ndarray:
    """Frequency-domain excision of whatever stands out, or lies where no frame can.

    The first and last half symbol fade, and the notches are a few subcarriers wide: this is for
    finding a frame, and not for reading it.
    """
    x, edge = finite(x), min(waveform.symbol_len, len(x)) // 2
    fade = np.hanning(2 * edge).astype(np.float32)
    x[:edge] *= fade[:edge]
    x[len(x) - edge :] *= fade[edge:]
    spectrum = fft.fft(x, fft.next_fast_len(len(x)))
    width = max(2 * len(x) // waveform.fft_len, 1)
    power = np.add.reduceat(np.abs(spectrum) ** 2, np.arange(0, len(spectrum), width))
    half = max(len(power) * waveform.active_subcarriers // (2 * waveform.fft_len), 1)
    limit = np.full_like(power, np.median([power[:half], power[-half:]]) + 1e-30)
    limit[:half] *= EXCESS
    limit[-half:] *= EXCESS
    gains = limit / np.maximum(power, limit)
    reach = half + int(CARRIER_REACH * len(power)) + 1
    gains[reach:-reach] = 0
    spectrum *= np.repeat(gains, width)[: len(spectrum)]
    return fft.ifft(spectrum, overwrite_x=True)[: len(x)]


def cleaned(waveform: Waveform, x: np.ndarray, constant: complex, offset: float) -> np.ndarray:
    """A frame, `offset` subcarriers off tune, without its DC offset, spurs and neighbours."""
    x, size = finite(x) - np.complex64(constant), waveform.fft_len
    power = _periodogram(x, min(_SPUR_SYMBOLS * size, len(x)))
    spurs = _spurs(power, len(power) / size)
    for frequency in spurs:
        _cancel(x, frequency, waveform.symbol_len)

    def passed(count: int) -> np.ndarray:
        """1 up to just beyond the outermost subcarriers, and 0 from one further on."""
        centre = offset + waveform.subcarriers.mean()
        distance = np.abs((fft.fftfreq(count, 1 / size) - centre + size / 2) % size - size / 2)
        return np.clip(waveform.active_subcarriers / 2 + 1.25 - distance, 0, 1).astype(np.float32)

    inside = passed(len(power))
    if not (power[inside < 1] > EXCESS * np.median(power[inside > 0])).any():
        return x
    spectrum = fft.fft(x, fft.next_fast_len(len(x) + size))
    spectrum *= passed(len(spectrum))
    return fft.ifft(spectrum, overwrite_x=True)[: len(x)]


def _periodogram(x: np.ndarray, length: int) -> np.ndarray:
    starts = np.linspace(0, len(x) - length, min(-(-len(x) // length), 8)).astype(int)
    segments = np.stack([x[start : start + length] for start in starts])
    segments *= np.hanning(length).astype(np.float32)
    return np.mean(np.abs(fft.fft(segments, overwrite_x=True)) ** 2, axis=0, dtype=np.float64)


def _spurs(power: np.ndarray, bins_per_subcarrier: float) -> list[float]:
    """The frequencies of lines with more power than all else within a subcarrier of them.

    Neither a strongly shaped subcarrier nor the lines of the OTFS pilot are that narrow and strong.
    """
    width = 2 * round(bins_per_subcarrier) + 1
    line = ndimage.correlate1d(power, np.ones(3), mode="wrap")
    around = ndimage.correlate1d(power, np.ones(width), mode="wrap") - line
    is_peak = power == ndimage.maximum_filter1d(power, 5, mode="wrap")
    is_strong = line > bins_per_subcarrier * np.median(power)
    peaks = np.flatnonzero(is_peak & is_strong & (line > around))
    peaks = peaks[np.argsort(-line[peaks])][:_MOST_SPURS]
    below, here, above = (np.sqrt(power[(peaks + k) % len(power)]) for k in (-1, 0, 1))
    fractions = 2 * (above - below) / (below + 2 * here + above)  # exact for a Hann window
    return list((peaks + fractions) / len(power))


def _cancel(x: np.ndarray, frequency: float, step: int) -> None:
    """Subtracts a tone whose amplitude and phase may wander, by its running mean."""
    firsts = np.arange(0, len(x), step)
    turns = rotation(2 * np.pi * (frequency * firsts % 1))
    within = rotation(2 * np.pi * (frequency * np.arange(step) % 1))
    tone = np.outer(turns, within).ravel()[: len(x)]
    window = np.hanning(_SPUR_SYMBOLS + 3)
    sums, counts = (
        ndimage.correlate1d(values, window, mode="constant")
        for values in (np.add.reduceat(x * tone.conj(), firsts), np.diff([*firsts, len(x)]) * 1.0)
    )
    x -= tone * np.repeat((sums / counts).astype(np.complex64), step)[: len(x)]
