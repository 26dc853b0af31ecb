"""From a grid to a range-Doppler map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ....bindings.radar import Sampling, correct_rows, sum_rows
from ...kernels import RangeDoppler
from .lattice import Axis, correlation, even_times, independent_stride
from .settings import Cpi
from .windows import taper_for, window_over

# A row of the map that keeps less than this share of its noise is blanked.
_LEAST_NOISE_SHARE = 1e-3


def times_of(cpi: Cpi, rows: int) -> Sampling:
    """Those of the grid or, if they are even, of its sum into that many rows."""
    return cpi.layout.times if rows == cpi.rows else even_times(rows)


@lru_cache(maxsize=16)
def kernel_for(cpi: Cpi, rows: int) -> RangeDoppler:
    layout, times = cpi.layout, times_of(cpi, rows)
    bins = layout.range_bins * cpi.oversampling, cpi.lead, cpi.delay_axis.count
    dopplers = Axis.around_zero(times, cpi.oversampling)
    return RangeDoppler(layout.frequencies, times, *bins, dopplers.count)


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
    cpi: Cpi, present: np.ndarray, removes_static: bool, background_noise: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The window over the rows that are `present`, and gains that level the noise over Doppler.

    Clutter removal takes noise from the slowest rows, and a learnt background adds its own.
    """
    return _doppler_weights(cpi, present.tobytes(), removes_static, background_noise)


@lru_cache(maxsize=16)
def _doppler_weights(
    cpi: Cpi, present: bytes, removes_static: bool, background_noise: float
) -> tuple[np.ndarray, np.ndarray]:
    mask = np.frombuffer(present, bool)
    times = times_of(cpi, len(mask))
    bins = Axis.around_zero(times, cpi.oversampling).count
    taper = taper_for(mask * 1.0, times, bins) if cpi.window == "auto" else 1.0
    window = window_over(times, cpi.window, taper) * mask
    spectrum, squares = (
        times.transform(each, bins, -(bins // 2), bins).astype(complex)
        for each in (window, window**2)
    )
    total, energy = window.sum(dtype=float), np.sum(window**2, dtype=float)
    if removes_static:
        mean = spectrum / total
        share = 1 + np.abs(mean) ** 2 - 2 * (mean.conj() * squares / energy).real
    else:
        share = 1 + background_noise * np.abs(spectrum) ** 2 / (mask.sum() * energy)
    gains = (share > _LEAST_NOISE_SHARE) / np.maximum(share, _LEAST_NOISE_SHARE)
    return window, gains.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Transform:
    """How a grid is weighted on its way to a map.

    Attributes:
        row_weights: The window in slow time, which is 0 where a frame is missing.
        velocity_gains: Makes noise alike in every row of the map; 0 for a row that was removed.
        taper: Of the window along range.
        regularisation: What the reciprocal filter adds to |X|²; 0 for the matched filter.
    """

    cpi: Cpi
    row_weights: np.ndarray
    velocity_gains: np.ndarray
    taper: float
    regularisation: float
    removes_static: bool

    @property
    def window(self) -> np.ndarray:
        return window_over(self.cpi.layout.frequencies, self.cpi.window, self.taper)

    @property
    def rows(self) -> int:
        """Those that are present."""
        return np.count_nonzero(self.row_weights)

    @cached_property
    def kernel(self) -> RangeDoppler:
        return kernel_for(self.cpi, len(self.row_weights))

    @cached_property
    def weights(self) -> tuple:
        """As the kernels take them."""
        along_doppler = self.row_weights, self.velocity_gains
        return self.window, *along_doppler, self.regularisation, self.removes_static

    def __call__(self, grid: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The map [velocity, range]. Noise has the power that it has in a cell."""
        if out is None:
            out = np.empty((len(self.velocity_gains), self.cpi.delay_axis.count), np.float32)
        self.kernel.map(grid, self.weights, out)
        return out

    def removing(self, static: bool) -> "Transform":
        """The same with clutter removal, or without."""
        if self.removes_static == static:
            return self
        gains = doppler_weights(self.cpi, self.row_weights > 0, static)[1]
        return replace(self, velocity_gains=gains, removes_static=static)

    def over(self, present: np.ndarray) -> "Transform":
        """The same for a grid that has those rows."""
        if np.array_equal(present, self.row_weights != 0):
            return self
        weights, gains = doppler_weights(self.cpi, present, self.removes_static)
        return replace(self, row_weights=weights, velocity_gains=gains)

    def unwindowed(self) -> "Transform":
        """The same without windows, which loses no SNR."""
        cpi = replace(self.cpi, window="rectangular")
        weights, gains = doppler_weights(cpi, self.row_weights > 0, self.removes_static)
        return replace(self, cpi=cpi, row_weights=weights, velocity_gains=gains)

    def profiles(self, grid: np.ndarray) -> np.ndarray:
        """The map before its window and transform in slow time, as [range, row]."""
        profiles, gain = self.kernel.compress(grid, self.weights)
        return profiles * np.float32(gain**-0.5 if gain else 0)

    def spectra(self, grid: np.ndarray) -> np.ndarray:
        """The map as complex amplitudes."""
        return self.kernel.spectra(grid, self.weights)

    def static_power(self, statics: Sequence[Static], first: int, count: int) -> np.ndarray:
        """What those channels would give to `count` columns of the map, from `first` on."""
        cpi, weights = self.cpi, self.window * statics[0].spectrum
        bins = cpi.layout.range_bins * cpi.oversampling, first - cpi.lead, count
        profiles = [cpi.layout.frequencies.transform(s.response * weights, *bins) for s in statics]
        return np.sum(np.abs(profiles).astype(float) ** 2, axis=0) / (weights @ self.window)

    def axes(self, spectrum: np.ndarray) -> tuple[Axis, Axis]:
        """The map's delays and Doppler shifts, for a grid with that power on each subcarrier."""
        cpi, rows = self.cpi, len(self.row_weights)
        if self.regularisation:
            spectrum = spectrum / (self.regularisation + spectrum / rows) ** 2
        delays, history, times = cpi.delay_axis, self.row_weights**2, times_of(cpi, rows)
        dopplers, density = Axis.around_zero(times, cpi.oversampling), self.window**2 * spectrum
        return (
            replace(delays, correlation=correlation(density, cpi.layout.frequencies, delays.step)),
            replace(
                dopplers,
                stride=independent_stride(history, times, dopplers.count),
                correlation=correlation(history, times, dopplers.step),
            ),
        )
