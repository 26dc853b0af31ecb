"""What an echo from beyond the prefix spills from one OFDM symbol into the next, for any modem.

Delays are in samples. Arrays [symbol, subcarrier] come straight from the unitary FFT of each
window, and arrays [symbol, delay] are the taps that each symbol meets.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..kernels import Ofdm
from .grid import FREQUENCY_ERROR, clear_empty_cells, is_even
from .waveform import Waveform

# A modem is taken for an FFT if its magnitudes stray from one by no more than this share.
_ALIKE = 1e-3
_LONGEST_REACH = 32


class FftWindows:
    """Where a modem's FFT windows lie in a frame. Its middle subcarrier is at DC.

    Attributes:
        pause: The silence after each frame.
        prefix: The shortest gap between two windows.
        reach: The taps to either side that interpolate a fractional delay.
        is_far: Of each delay, whether it may spill. The longest stand for negative ones.
        spilt: The share of a symbol that misses its window, at each delay.
    """

    def __init__(
        self, length: int, starts: np.ndarray, subcarriers: int, waveform: Waveform
    ) -> None:
        self.length, self.starts, self.frame_len = length, starts, waveform.frame_len
        self.pause = waveform.period_len - waveform.frame_len
        self.subcarriers, self._kernel = subcarriers, Ofdm(length, subcarriers, 0)
        self.prefix = int(np.diff(starts, append=starts[0] + self.frame_len).min()) - length
        reach = 2 * length // max(length - subcarriers, 1)
        self.reach = max(min(reach, _LONGEST_REACH, length // 16), 1)
        delays = np.arange(length)
        self.is_far = (delays > self.prefix // 2) & (delays < length - 3 * self.reach // 2)
        self.spilt = np.maximum(delays - self.prefix, 0) * self.is_far / length

    @classmethod
    def of_modem(
        cls,
        demodulate: Callable[[np.ndarray], np.ndarray],
        frequencies: np.ndarray,
        times_s: np.ndarray,
        waveform: Waveform,
    ) -> "FftWindows | None":
        """Measures them on test frames. None unless the modem is an FFT, times any phases."""
        count, frame_len = len(frequencies), waveform.frame_len
        exact = waveform.sample_rate * (count - 1) / np.ptp(frequencies)
        length = round(exact)
        if not (is_even(frequencies, FREQUENCY_ERROR) and count <= length <= frame_len):
            return None
        # A slow tone shows each window's middle in its phase, and times_s tells the whole turns.
        period = 4 * length
        tone = np.exp(2j * np.pi * np.arange(frame_len) / period).astype(np.complex64)
        steady, turning = (demodulate(x)[:, count // 2] for x in (np.ones_like(tone), tone))
        middles = np.angle(turning * steady.conj()).astype(float) * period / (2 * np.pi)
        middles += period * np.rint((times_s * waveform.sample_rate - middles) / period)
        starts = np.rint(middles - (length - 1) / 2).astype(int)
        if starts[0] < 0 or np.diff(starts, append=frame_len).min() < length:
            return None
        windows = cls(length, starts, count, waveform)
        noise = np.random.default_rng(0).standard_normal(2 * frame_len, np.float32).view("c8")
        ours, theirs = np.abs(windows.spectra(noise)), np.abs(demodulate(noise))
        error = np.abs(theirs * ours.mean() - ours * theirs.mean()).max()
        return windows if error < _ALIKE * ours.mean() * theirs.mean() else None

    def spectra(self, frames: np.ndarray) -> np.ndarray:
        """The symbols of one frame or more."""
        every = sliding_window_view(frames.reshape(-1, self.frame_len), self.length, axis=1)
        return self.to_subcarriers(
            every[:, self.starts].reshape(-1, self.length), self.length**-0.5
        )

    def to_subcarriers(self, rows: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """A plain FFT, which takes taps to their channel."""
        out = np.empty((len(rows), self.subcarriers), np.complex64)
        weights = np.full(self.subcarriers, scale, np.complex64)
        self._kernel.demodulate(np.ascontiguousarray(rows, np.complex64), 0, weights, out)
        return out

    def to_delays(self, rows: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Its adjoint."""
        out = np.empty((len(rows), self.length), np.complex64)
        weights = np.full(self.subcarriers, weights, np.float32)
        self._kernel.modulate(np.ascontiguousarray(rows, np.complex64), weights, out)
        return out


class Spill:
    """How linear convolution with the `frames` that were sent differs from the circular one.

    `numbers` counts the frames' periods.

    Attributes:
        sent: Their symbols.
        is_joined: Of each, whether it follows the one before.
        is_cut: Of each, whether its window may hold echoes of what is not among those frames.
    """

    def __init__(self, windows: FftWindows, frames: np.ndarray, numbers: np.ndarray) -> None:
        self._windows, self.sent, length = windows, windows.spectra(frames), windows.length
        clear_empty_cells(self.sent)
        follows = np.r_[False, np.diff(numbers) == 1] & (not windows.pause)
        starts = np.add.outer(windows.frame_len * np.arange(len(follows)), windows.starts)
        gaps = np.diff(starts.ravel(), prepend=0).reshape(starts.shape) - length
        is_joined = np.ones(starts.shape, bool)
        is_joined[:, 0], gaps[~follows, 0] = follows, windows.starts[0]
        starts, gaps, is_joined = (
            starts.ravel(),
            np.minimum(gaps.ravel(), length),
            is_joined.ravel(),
        )
        self.is_joined, self.is_cut = is_joined, ~is_joined & (windows.pause + gaps < length)

        # Each row holds a symbol with its prefix. Its echo reaches the next window, `gap` later.
        lead = int(gaps.max())
        self._own = slice(lead, lead + length)
        symbols = np.zeros((len(starts), fft.next_fast_len(lead + 2 * length)), np.complex64)
        self._next: list[tuple[np.ndarray, int, slice]] = []
        for gap in np.unique(gaps).tolist():
            (rows,) = np.nonzero(gaps == gap)
            every = sliding_window_view(frames.ravel(), gap + length)
            symbols[rows, lead - gap : lead + length] = every[starts[rows] - gap]
            reached = slice(lead + length + gap, lead + 2 * length)
            self._next.append((rows[is_joined[rows]], length - gap, reached))
        self._symbols = fft.fft(symbols, overwrite_x=True)

    def of(self, taps: np.ndarray) -> np.ndarray:
        """What the windows get from those taps, less their channel times `sent`."""
        windows, far = self._windows, taps * self._windows.is_far
        echoes = fft.ifft(self._symbols * fft.fft(far, self._symbols.shape[1]), overwrite_x=True)
        received = echoes[:, self._own].copy()
        for rows, count, reached in self._next:
            received[rows, :count] += echoes[rows - 1, reached]
        linear = windows.to_subcarriers(received, windows.length**-0.5)
        return linear - windows.to_subcarriers(far) * self.sent

    def correlate(self, received: np.ndarray) -> np.ndarray:
        """The adjoint: what the circular correlation lacks of the linear one, at each delay."""
        windows = self._windows
        samples = windows.to_delays(received, windows.length**-0.5)
        heard = np.zeros_like(self._symbols)
        heard[:, self._own] = samples
        for rows, count, reached in self._next:
            heard[rows - 1, reached] = samples[rows, :count]
        heard = fft.fft(heard, overwrite_x=True)
        heard *= self._symbols.conj()
        lacking = fft.ifft(heard, overwrite_x=True)[:, : windows.length]
        return (lacking - windows.to_delays(received * self.sent.conj())) * windows.is_far
