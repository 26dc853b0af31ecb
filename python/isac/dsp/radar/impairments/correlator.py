"""From a frame's samples to its rows of the grid, by way of the clean-up."""

from collections import defaultdict
from functools import partial

import numpy as np

from ....bindings.impairments import form_grid
from ....bindings.ofdm import Ofdm
from ...phy.waveform import Waveform
from .frame import clean_up_frame
from .held import HeldCompensation
from .report import Levels
from .symbols import Symbols


class CleaningCorrelator:
    """Its FFT windows start `advance` samples inside the prefix. It takes up to `frames`.

    Attributes:
        held: Each antenna's. While its faults are steady, one frame's serves those that follow.
    """

    def __init__(self, waveform: Waveform, advance: int, frames: int) -> None:
        self._waveform, self._advance = waveform, advance
        self._active = Ofdm(waveform.fft_len, waveform.active_subcarriers, waveform.cp_len)
        self._guarded = Ofdm(waveform.fft_len, waveform.fft_len, waveform.cp_len)
        self._unitary = np.full(waveform.fft_len, waveform.fft_len**-0.5, np.complex64)
        shape = frames * waveform.symbols_per_frame, waveform.active_subcarriers
        self._buffers = np.empty((3, *shape), np.complex64)
        self.held = defaultdict[int, HeldCompensation](lambda: HeldCompensation(waveform, advance))

    def correlate(
        self,
        sent: np.ndarray,
        received: np.ndarray,
        correction: np.ndarray | None,
        rows: np.ndarray,
        antenna: int,
    ) -> Levels | None:
        """Writes `rows`, and returns what it found; None if the frame is too small, or unusable."""
        waveform, compensation = self._waveform, self.held[antenna]
        as_one = sent.reshape(1, -1), received.reshape(1, -1), correction, rows[None]
        for levels in compensation.apply(*as_one):
            return levels
        x, y, residual = self._buffers[:, : sent.size // waveform.symbol_len]
        count, unitary = x.shape[1], self._unitary[: x.shape[1]]
        self._active.demodulate(sent.reshape(len(x), -1), self._advance, unitary, x)
        windows = received.reshape(len(x), -1)
        self._active.demodulate(windows, self._advance, unitary, y)
        symbols = Symbols(waveform.fft_len, x, y, residual, np.ones(count, np.float32))

        factors, rotations = np.ones(count, np.complex64), np.ones(len(x), np.complex64)
        has_gaps = sent.size > waveform.frame_len and waveform.period_len > waveform.frame_len
        if cleaned := clean_up_frame(symbols, partial(self._all_bins, windows), has_gaps):
            factors *= cleaned.distortion.gain
            if cleaned.levels.phase_variance:
                # The symbols of a row get one phase, or their sum could not be corrected as one.
                phases = cleaned.phases.reshape(len(rows), -1)
                rotations[:] = np.exp(1j * (phases.mean(axis=1, keepdims=True) - phases)).ravel()
        form_grid(symbols, factors if correction is None else factors * correction, rotations, rows)
        compensation.learn(None if has_gaps else cleaned)
        return cleaned.levels if cleaned else None

    def _all_bins(self, windows: np.ndarray, chosen: slice) -> np.ndarray:
        """Those symbols with their guard band, in ascending frequency."""
        windows = np.ascontiguousarray(windows[chosen])
        bins = np.empty((len(windows), self._waveform.fft_len), np.complex64)
        self._guarded.demodulate(windows, self._advance, self._unitary, bins)
        return bins
