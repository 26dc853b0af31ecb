"""Whether a received frame is whole, where the radio does not say when it loses samples."""

import math

import numpy as np

from ..delay import subcarrier_phasors
from ..phy.ofdm import ofdm_demodulate, ofdm_modulate
from ..phy.waveform import Waveform

_SYMBOLS = 8
# The frame's two ends are checked on this many samples. The radar skips about as many.
_EDGE_LEN = 16
# A part is damaged if the path has less than this share of its amplitude there, beyond doubt.
_LEAST_SHARE = 0.6
_DEVIATIONS = 4


def path_amplitude(
    waveform: Waveform, reference: np.ndarray, received: np.ndarray, delay: float
) -> float:
    """The amplitude of a path that is `delay` samples late, or 0 unless it lasts the whole frame.

    Lost samples move all that follows them, so a few symbols and the frame's ends tell.
    """
    count, length = waveform.symbols_per_frame, waveform.symbol_len
    start = math.floor(delay)
    chosen = np.linspace(0, count - 1, min(count, _SYMBOLS)).astype(int)
    grid = ofdm_demodulate(waveform, reference.reshape(count, length)[chosen].ravel())
    expected = ofdm_modulate(waveform, grid * subcarrier_phasors(waveform, delay - start))
    heard = received[start : start + count * length].reshape(count, length)[chosen]
    products = expected.reshape(heard.shape).conj() * heard
    powers = abs(expected.reshape(heard.shape)) ** 2

    def parts(values: np.ndarray) -> np.ndarray:
        first = values[0, max(waveform.cp_len - _EDGE_LEN, 0) :][:_EDGE_LEN]
        return np.array([*values.sum(axis=1), first.sum(), values[-1, -_EDGE_LEN:].sum()])

    energies = parts(powers)
    if not (energies.all() and np.isfinite(products).all()):
        return 0.0
    amplitudes = abs(parts(products)) / energies
    symbols = slice(len(chosen))
    level = amplitudes[symbols].max()
    # All that the path does not explain is its noise, and that of the clearest symbol is taken.
    strongest = amplitudes[symbols].argmax()
    noise = max(np.sum(abs(heard[strongest]) ** 2) - level**2 * energies[strongest], 0) / length
    margins = _DEVIATIONS * np.sqrt(noise / 2 / energies)
    is_whole = (amplitudes >= np.minimum(_LEAST_SHARE * level, level - margins)).all()
    return float(level) if is_whole and level > margins[strongest] else 0.0
