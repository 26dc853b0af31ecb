"""What the radar asks of a modem, and its own for OFDM, which serves OTFS too."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..kernels import Ofdm
from .ofdm import kernel_of, ofdm_demodulate
from .waveform import Waveform


class ModemStage(Protocol):
    """From samples to symbols. The default is a `dsp.OfdmModem`.

    The waveform then gives only the sample rate, and the length and the period of a frame.
    """

    frequencies: np.ndarray
    """The subcarriers' on the air, in Hz."""
    times_s: np.ndarray
    """The middle of each symbol, from the frame's start."""

    def demodulate(self, frames: np.ndarray) -> np.ndarray:
        """From [frame, sample] to [frame, symbol, subcarrier], for either stream."""


class OfdmModem:
    """From frames of a waveform to their symbols.

    Its FFT windows open a sixteenth of the prefix early, since a fractional delay has a precursor.

    Attributes:
        frequencies: The subcarriers' on the air, in Hz.
        times_s: The middle of each symbol's window, from the frame's start.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self.frequencies = waveform.carrier + waveform.frequencies
        first = waveform.cp_len - window_advance(waveform) + waveform.fft_len / 2
        middles = first + waveform.symbol_len * np.arange(waveform.symbols_per_frame)
        self.times_s = middles / waveform.sample_rate

    def demodulate(self, frames: ArrayLike) -> np.ndarray:
        """From [frame, sample] to [frame, symbol, subcarrier]."""
        return ofdm_demodulate(self.waveform, frames, window_advance(self.waveform))


def window_advance(waveform: Waveform) -> int:
    """How far inside the prefix the FFT windows start."""
    return waveform.cp_len // 16


def prefix_len(waveform: Waveform) -> int:
    """The samples by which an echo may be late before it spills into the next symbol."""
    return waveform.cp_len


def window_spectra(waveform: Waveform, samples: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Writes the unitary FFT of each window, with its phase slope, to `out` [symbol, bin].

    That has room for the active subcarriers, or for the guard band too.
    """
    bins, symbols = out.shape[1], np.ascontiguousarray(samples).reshape(len(out), -1)
    is_active = bins == waveform.active_subcarriers
    kernel = kernel_of(waveform) if is_active else Ofdm(waveform.fft_len, bins, waveform.cp_len)
    unitary = np.full(bins, waveform.fft_len**-0.5, np.complex64)
    kernel.demodulate(symbols, window_advance(waveform), unitary, out)
    return out


def correlate(
    waveform: Waveform,
    sent: np.ndarray,
    received: np.ndarray,
    correction: np.ndarray | None,
    rows: np.ndarray,
) -> None:
    """Demodulates both in one pass, which stores only the sums that a radar keeps of them."""
    kernel_of(waveform).correlate(sent, received, window_advance(waveform), correction, rows)
