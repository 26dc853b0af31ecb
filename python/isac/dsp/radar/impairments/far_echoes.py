"""Echoes from beyond the prefix, made to look like those from within it.

A correlation with each symbol, wherever its echo lies, loses nothing of them. But to that, every
echo is noise at all other ranges. So the strong ones are first fitted as taps and cancelled, and
enter the grid as they would with a long enough prefix. Only the rest is correlated.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ...phy.spill import FftWindows, Spill
from ...windows import window_values
from .symbols import WORTHWHILE, Symbols

# A pass takes 10 to 30 dB from the strongest echoes.
_MOST_PASSES = 10
# A pass fits about this many taps to each symbol, the strongest.
_MOST_MOVING_TAPS = 64
# A peak waits for the next pass if it may be a stronger one's sidelobe, up to this share of that.
_OVER_SIDELOBES, _HIGHEST_SIDELOBE = 4, 0.8
# Rounding leaves the overlaps of taps no more exact than this.
_LEAST_RIDGE = 1e-6
# A cell with less of the mean power is a hole.
_EMPTY = 0.01
# Symbols whose echoes cannot be predicted are given up, if they are no more than this share.
_MOST_GIVEN_UP = 0.25


class _Prior(NamedTuple):
    """The SNR that the tap at each delay may have, or 0, and whether all symbols share the taps."""

    snrs: np.ndarray
    is_static: bool


class FarEchoes:
    """Those in one antenna's block of symbols."""

    def __init__(self, windows: FftWindows, spill: Spill) -> None:
        self._windows, self._spill = windows, spill
        self._is_cut = spill.is_cut & (spill.is_cut.mean() <= _MOST_GIVEN_UP)
        self._channel = np.zeros_like(spill.sent)
        self._taper = window_values("hamming", windows.subcarriers)

    def restore(self, symbols: Symbols, gain: complex = 1) -> np.ndarray:
        """Takes the strong echoes' spill out of `symbols`, whose `sent` may have that `gain`.

        Returns what their weighted Y·conj(X) then lacks of the weak echoes. A second call goes on
        from the first, and finds what a clean-up has laid bare.
        """
        windows, sent = self._windows, self._spill.sent
        residual = symbols.received - self._channel * symbols.sent * np.complex64(1 / gain)
        powers = self._powers(symbols)
        for passes_left in range(_MOST_PASSES, -1, -1):
            weighted = residual * symbols.weights
            circular = windows.to_delays(weighted * sent.conj())
            prior = self._prior(circular, powers[0]) if passes_left else None
            lacking = np.zeros((1, 1), np.complex64)
            if prior is None or prior.snrs[windows.is_far].any():
                lacking = self._spill.correlate(weighted)
                prior = self._prior(circular + lacking, powers[0]) if passes_left else None
            if prior is None:
                break
            if self._is_cut.any() and prior.snrs[windows.spilt > 0].any():
                symbols.weights = np.broadcast_to(symbols.weights, sent.shape).copy()
                for cells in symbols.weights, symbols.sent, symbols.received:
                    cells[self._is_cut] = 0
                self._is_cut[:], powers = False, self._powers(symbols)
            else:
                self._cancel(self._fit(circular + lacking, powers, prior), symbols, residual)
        # The detector takes an echo's aliases from the cells that were sent, as those of a comb.
        return self._in_band(lacking) * (powers[0] > _EMPTY * powers[0].mean())

    def _powers(self, symbols: Symbols) -> np.ndarray:
        """What was sent in each cell, times the weight of its own window, and of the next."""
        sent = self._spill.sent
        weights = np.broadcast_to(symbols.weights, sent.shape)
        of_next = np.roll(weights * self._spill.is_joined[:, None], -1, axis=0)
        return (sent.real**2 + sent.imag**2) * np.stack([weights, of_next])

    def _in_band(self, correlations: np.ndarray) -> np.ndarray:
        return self._windows.to_subcarriers(correlations, 1 / self._windows.length)

    def _profile(self, rows: np.ndarray) -> np.ndarray:
        """Their mean power at each delay."""
        parts = self._windows.to_delays(rows, self._taper).view(np.float32)
        return np.einsum("mk,mk->k", parts, parts).reshape(-1, 2).sum(axis=1) / len(rows)

    def _prior(self, correlations: np.ndarray, powers: np.ndarray) -> _Prior | None:
        """Of the echoes that raise the floor, the static ones first. None if there are none."""
        scale, reach = float(powers.mean()), self._windows.reach
        if not 0 < scale < np.inf:
            return None
        matched = self._in_band(correlations) * np.float32(1 / scale)
        moving, count = self._profile(matched), len(matched)
        if not 0 < (floor := moving.mean()) < np.inf:
            return None
        static = self._profile(matched.sum(axis=0, keepdims=True)) / count
        spread = self._profile(powers.mean(axis=0, keepdims=True) / scale)
        sidelobe = _OVER_SIDELOBES * spread[reach + 1 : -reach].max(initial=0) / spread[0]
        averaged = np.count_nonzero(powers.any(axis=1))
        # A comb's distortion lies on its own subcarriers, and so is loudest at short delays.
        moving /= np.maximum(median_filter(moving, 8 * reach + 1, mode="wrap"), floor)
        for snrs, summed, looks in (static / floor, count, 1), (moving, 1, averaged):
            is_strong = snrs > 1 + 7 / np.sqrt(looks)
            if np.sum(snrs[is_strong] - 1) > WORTHWHILE * len(snrs) * summed:
                is_strong &= snrs > min(sidelobe, _HIGHEST_SIDELOBE) * snrs.max()
                snrs = maximum_filter1d(snrs * is_strong, 2 * reach + 1, mode="wrap")
                if summed == 1:
                    snrs *= snrs >= np.sort(snrs)[-_MOST_MOVING_TAPS:][0]
                return _Prior(snrs, summed > 1)
        return None

    def _fit(self, correlations: np.ndarray, powers: np.ndarray, prior: _Prior) -> np.ndarray:
        """Taps by least squares, which the prior keeps from growing in the guard band."""
        windows, (delays,) = self._windows, np.nonzero(prior.snrs)
        products = correlations[:, delays]
        if prior.is_static:
            products, powers = products.sum(0, keepdims=True), powers.sum(1, keepdims=True)
        # Two echoes of a symbol overlap in its own window, and in the next.
        spilt, apart = windows.spilt[delays].astype(np.float32), delays[:, None] - delays
        gram = windows.to_delays(powers[0])[:, apart] * (1 - np.maximum.outer(spilt, spilt))
        gram += windows.to_delays(powers[1])[:, apart] * np.minimum.outer(spilt, spilt)
        ridge = powers[0].sum(axis=1).mean() * (1 / prior.snrs[delays] + _LEAST_RIDGE)
        taps = np.zeros((len(products), windows.length), np.complex64)
        taps[:, delays] = np.linalg.solve(gram + np.diag(ridge), products[..., None])[..., 0]
        return taps

    def _cancel(self, taps: np.ndarray, symbols: Symbols, residual: np.ndarray) -> None:
        """Subtracts as much of their echo as lowers the residual most, so it can never diverge."""
        channel = self._windows.to_subcarriers(taps)
        echo, spilt = channel * self._spill.sent, None
        if taps[:, self._windows.is_far].any():
            spilt = self._spill.of(taps) * (symbols.weights > 0)
            echo += spilt
        weighted = echo * symbols.weights
        step = np.float32(_dot(weighted, residual) / (_dot(weighted, echo) or 1))
        residual -= step * echo
        self._channel += step * channel
        if spilt is not None:
            symbols.received -= step * spilt


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """The real part of their inner product."""
    return float(np.einsum("mk,mk->m", a.view(np.float32), b.view(np.float32)).sum(dtype=float))
