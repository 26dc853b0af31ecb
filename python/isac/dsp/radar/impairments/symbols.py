"""A frame's symbols, as the clean-up's kernels take them."""

from dataclasses import dataclass

import numpy as np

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
    """

    fft_len: int
    sent: np.ndarray
    received: np.ndarray
    residual: np.ndarray
    weights: np.ndarray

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
        return Symbols(
            self.fft_len, self.sent[rows], self.received[rows], self.residual[rows], weights
        )
