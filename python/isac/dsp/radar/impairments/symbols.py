"""A frame's symbols, as the clean-up's kernels take them."""

from dataclasses import dataclass

import numpy as np

from ...delay import subcarrier_phasors
from ...phy.modem import window_advance
from ...phy.waveform import Waveform

# A fault worth correcting shows in this many symbols, so each test looks at no more.
_SAMPLE_LEN = 16
_BAND_LEN = 32
# A fault is corrected if it has this share of the noise's power.
WORTHWHILE = 0.02


@dataclass(eq=False)
class Symbols:
    """Arrays [symbol, subcarrier], straight from the FFT of each window.

    Attributes:
        residual: What the channel that was fitted so far leaves of `received`.
        weights: How reliable each cell is, from 0 to 1. One row stands for all.
        is_ofdm: Whether an inverse FFT of `fft_len` gives the samples that went through the radio.
    """

    fft_len: int
    sent: np.ndarray
    received: np.ndarray
    residual: np.ndarray
    weights: np.ndarray
    is_ofdm: bool = True

    @classmethod
    def of(
        cls,
        sent: np.ndarray,
        received: np.ndarray,
        waveform: Waveform | None = None,
        is_even: bool = False,
    ) -> "Symbols":
        """Copies of a grid's, in which a cell that is 0 or not finite is a hole."""
        count = sent.shape[-1]
        x, y = (np.array(z, np.complex64, order="C").reshape(-1, count) for z in (sent, received))
        weights = np.ones(count, np.float32)
        if (is_hole := (y == 0) | ~np.isfinite(x + y)).any():
            x[is_hole], y[is_hole], weights = 0, 0, (~is_hole).astype(np.float32)
        # A measured channel has no data, and nor was it sent as such a symbol.
        is_ofdm = is_even and bool(x.imag.any() or (x.real < 0).any())
        if waveform:
            slope = subcarrier_phasors(waveform, window_advance(waveform)).astype(np.complex64)
            x *= slope
            y *= slope
        fft_len = waveform.fft_len if waveform else 1 << (count - 1).bit_length()
        return cls(fft_len, x, y, np.empty_like(x), weights, is_ofdm)

    def with_guard_band(self, chosen: slice) -> np.ndarray:
        """Those of the received symbols, as if nothing had been in it."""
        count = self.sent.shape[1]
        below = self.fft_len // 2 - count // 2
        return np.pad(self.received[chosen], [(0, 0), (below, self.fft_len - count - below)])

    @property
    def bands(self) -> int:
        """A band of one symbol is a tile, over which interference is measured."""
        return max(self.sent.shape[1] // _BAND_LEN, 1)

    @property
    def band_edges(self) -> np.ndarray:
        return np.arange(self.bands + 1) * self.sent.shape[1] // self.bands

    def sample(self) -> "Symbols":
        """A copy of a few symbols, spread over the frame."""
        count = min(_SAMPLE_LEN, len(self.sent))
        rows = (2 * np.arange(count) + 1) * len(self.sent) // (2 * count)
        weights = self.weights if self.weights.ndim == 1 else self.weights[rows]
        cells = self.sent[rows], self.received[rows], self.residual[rows]
        return Symbols(self.fft_len, *cells, weights)
