"""Tones and DC. One between subcarriers leaks into them all, so weights alone would not do."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ...quantile import quantile
from .symbols import Symbols

# Gives some of the received symbols with their guard band, where a tone may be too.
AllBins = Callable[[slice], np.ndarray]

_MOST_TONES = 4
# A tone stands this far over the residual's power, and this far over the bins beside its lobe.
_OVER_FLOOR, _OVER_SKIRT = 10, 8
_LOBE, _SKIRT = np.arange(-2, 3), np.array([-7, -6, 6, 7])
# The weight of the subcarriers at its peak. Their static channel is still needed.
_GIVEN_UP = 1e-3


def subtract_tones(
    symbols: Symbols, powers: np.ndarray, spectrum: np.ndarray, all_bins: AllBins
) -> Iterator[tuple[float, float]]:
    """Yields each tone's frequency in subcarriers, and its mean power in a cell.

    The few subcarriers at its peak, from which it is measured in each symbol, are given up.

    Args:
        powers: The residual's, on each subcarrier.
        spectrum: The power sent on each.
    """
    length, count = symbols.fft_len, len(powers)
    first = length // 2 - count // 2
    loaded = spectrum >= spectrum.mean() / 2
    expected = np.full(length, quantile(powers))
    expected[first : first + count] += spectrum * quantile(powers[loaded] / spectrum[loaded])
    levels = np.mean(np.abs(all_bins(slice(None, None, len(symbols.sent) // 8 + 1))) ** 2, axis=0)
    levels[first : first + count] = powers
    excess = np.where(levels > _OVER_FLOOR * expected, levels, 0)
    whole = cache(lambda: all_bins(slice(None)))

    for _ in range(_MOST_TONES):
        peak = int(excess.argmax())
        if not excess[peak]:
            return
        excess[np.arange(peak + _SKIRT[0], peak + _SKIRT[-1] + 1) % length] = 0
        if levels[peak] < _OVER_SKIRT * levels[(peak + _SKIRT) % length].min():
            continue
        bins = (peak + _LOBE) % length
        is_active = (bins >= first) & (bins < first + count)
        residual, sent = np.zeros((2, len(symbols.sent), len(bins)), complex)
        if not is_active.all():
            residual[:] = whole()[:, bins]
        residual[:, is_active] = symbols.residual[:, bins[is_active] - first]
        sent[:, is_active] = symbols.sent[:, bins[is_active] - first]
        frequency, amplitudes = _fit(residual, sent, peak + _LOBE - length // 2, length)

        shape = _spectrum(frequency - (np.arange(count) - count // 2), length)
        tone = amplitudes.astype(np.complex64)[:, None] * shape.astype(np.complex64)
        symbols.received -= tone
        symbols.residual -= tone
        np.minimum(symbols.weights, _GIVEN_UP, out=symbols.weights, where=np.abs(shape) ** 2 > 0.01)
        yield frequency, float(np.mean(np.abs(amplitudes) ** 2) * np.mean(np.abs(shape) ** 2))


def _spectrum(offsets: np.ndarray, length: int) -> np.ndarray:
    """Of a tone that lies that many bins above each bin: the Dirichlet kernel."""
    offsets = (offsets + length / 2) % length - length / 2
    phasors = np.exp(1j * np.pi * offsets * (1 - 1 / length))
    return np.sinc(offsets) / np.sinc(offsets / length) * phasors


def _fit(
    residual: np.ndarray, sent: np.ndarray, numbers: np.ndarray, length: int
) -> tuple[float, np.ndarray]:
    """The frequency, and the amplitude in each symbol, from the lobe [symbol, bin]."""
    energies = np.maximum(np.sum(np.abs(sent) ** 2, axis=0), np.finfo(float).tiny)
    lobe = residual
    for _ in range(3):
        # Bin k holds c/(1 − z·exp(−2πj·k/N)), so two of them give z, and with it the frequency.
        values = np.sum(lobe * lobe[:, len(numbers) // 2, None].conj(), axis=0)
        pair = np.argsort(np.abs(values[1:-1]))[-2:] + 1
        rotated = values[pair] * np.exp(-2j * np.pi * numbers[pair] / length)
        angle = np.angle(np.diff(values[pair]) * np.diff(rotated).conj())[0]
        frequency = angle * length / (2 * np.pi)
        shape = _spectrum(frequency - numbers, length)
        amplitudes = np.sum(lobe * shape.conj(), axis=1) / max(np.sum(np.abs(shape) ** 2), 0.5)
        # The static channel has taken a little of the tone, which is given back.
        taken = np.sum(amplitudes[:, None] * shape * sent.conj(), axis=0) / energies
        lobe = residual + sent * taken
    return float(frequency), amplitudes
