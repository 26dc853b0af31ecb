"""From a grid to a range-Doppler map."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....bindings.radar import RangeDoppler, correct_rows, sum_rows
from .lattice import Axis, correlation, independent_stride
from .processing import Processing
from .windows import window_values

# A row of the map that keeps less than this share of its noise is blanked.
_LEAST_NOISE_SHARE = 1e-3


@lru_cache(maxsize=16)
def kernel_for(processing: Processing, rows: int) -> RangeDoppler:
    """For a grid that holds the map's symbols in that many rows."""
    waveform = processing.waveform
    return RangeDoppler(
        fft_len=waveform.fft_len,
        active=waveform.active_subcarriers,
        cp_len=waveform.cp_len,
        advance=processing.advance,
        symbols_per_row=processing.frames * waveform.symbols_per_frame // rows,
        rows=rows,
        oversampling=processing.oversampling,
        lead=processing.lead,
        ranges=processing.delay_axis.count,
    )


class Static(NamedTuple):
    """What is alike in all rows of a grid.

    Attributes:
        response: The channel, and 0 where nothing was sent.
        spectrum: The power sent on each subcarrier.
    """

    response: np.ndarray
    spectrum: np.ndarray

    @classmethod
    def of(cls, grid: np.ndarray) -> "Static":
        echo, spectrum = sum_rows(grid, np.ones(len(grid)))
        return cls(echo / np.where(spectrum > 0, spectrum, np.inf), spectrum.astype(float))


def rotate_grid(grid: np.ndarray, phasor: complex) -> None:
    """Multiplies all its echoes, in place."""
    rows, _, count = grid.shape
    correct_rows(grid, np.full(rows, phasor), np.zeros(rows), np.zeros(count))


def doppler_weights(
    processing: Processing, present: np.ndarray, removes_static: bool, background_noise: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The window over the rows that are `present`, and gains that level the noise over Doppler.

    Clutter removal takes noise from the slowest rows, and a learnt background adds its own.
    """
    return _doppler_weights(processing, present.tobytes(), removes_static, background_noise)


@lru_cache(maxsize=16)
def _doppler_weights(
    processing: Processing, present: bytes, removes_static: bool, background_noise: float
) -> tuple[np.ndarray, np.ndarray]:
    mask = np.frombuffer(present, bool)
    window = window_values(processing.window, len(mask)) * mask.astype(np.float64)
    spectrum, squares = np.fft.fft([window, window**2], len(mask) * processing.oversampling)
    if removes_static:
        mean = spectrum / spectrum[0]
        share = 1 + np.abs(mean) ** 2 - 2 * (mean.conj() * squares / squares[0]).real
    else:
        share = 1 + background_noise * np.abs(spectrum) ** 2 / (mask.sum() * squares[0].real)
    gains = (share > _LEAST_NOISE_SHARE) / np.maximum(share, _LEAST_NOISE_SHARE)
    return window.astype(np.float32), np.fft.fftshift(gains).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Transform:
    """How a grid is weighted on its way to a map.

    Attributes:
        row_weights: The window in slow time, which is 0 where a frame is missing.
        velocity_gains: Makes noise alike in every row of the map; 0 for a row that was removed.
        taper: Of the window along range.
        regularisation: What the reciprocal filter adds to |X|²; 0 for the matched filter.
    """

    processing: Processing
    row_weights: np.ndarray
    velocity_gains: np.ndarray
    taper: float
    regularisation: float
    removes_static: bool

    @property
    def window(self) -> np.ndarray:
        processing = self.processing
        return window_values(processing.window, processing.waveform.active_subcarriers, self.taper)

    @property
    def weights(self) -> tuple:
        """As the kernels take them."""
        along_doppler = self.row_weights, self.velocity_gains
        return self.window, *along_doppler, self.regularisation, self.removes_static

    def __call__(self, grid: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The map [velocity, range]. Noise has the power that it has in a sample."""
        if out is None:
            out = np.empty((len(self.velocity_gains), self.processing.delay_axis.count), np.float32)
        kernel_for(self.processing, len(grid)).map(grid, self.weights, out)
        return out

    def without_static(self) -> "Transform":
        """The same with clutter removal."""
        if self.removes_static:
            return self
        gains = doppler_weights(self.processing, self.row_weights > 0, True)[1]
        return replace(self, velocity_gains=gains, removes_static=True)

    def profiles(self, grid: np.ndarray) -> np.ndarray:
        """The map before its window and transform in slow time, as [range, row]."""
        profiles, gain = kernel_for(self.processing, len(grid)).compress(grid, self.weights)
        return profiles * np.float32(gain**-0.5 if gain else 0)

    def spectra(self, grid: np.ndarray) -> np.ndarray:
        """The map as complex amplitudes."""
        histories = self.profiles(grid) * self.row_weights
        spectra = fft.ifft(histories, len(self.velocity_gains), norm="forward")
        return (fft.fftshift(spectra, axes=1) * np.sqrt(self.velocity_gains)).T

    def axes(self, spectrum: np.ndarray) -> tuple[Axis, Axis]:
        """The map's delays and Doppler shifts, for a grid with that power on each subcarrier."""
        processing, rows = self.processing, len(self.row_weights)
        if self.regularisation:
            spectrum = spectrum / (self.regularisation + spectrum / rows) ** 2
        delays, history = processing.delay_axis, self.row_weights**2
        dopplers = Axis.around_zero(rows, processing.oversampling)
        return (
            replace(delays, correlation=correlation(self.window**2 * spectrum, delays.step)),
            replace(
                dopplers,
                stride=independent_stride(history, dopplers.count),
                correlation=correlation(history, dopplers.step),
            ),
        )
