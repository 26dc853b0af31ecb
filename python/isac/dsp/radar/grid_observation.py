"""An observation of our own waveform: subcarriers by rows of slow time."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from ...bindings.radar import cancel, doppler_sums, project, sum_rows
from .ambiguity.fit import DELAY, DOPPLER, MIGRATION
from .ambiguity.reference import ramp
from .lattice import Axis, correlation, independent_stride
from .measurement import Measurement
from .processing import Processing, window_values

# What rounding leaves of an echo that was fitted, and of one that was removed as static.
_FIT_RESIDUE = 1e-12
_STATIC_RESIDUE = 1e-13
_LEAST_DOPPLER = 0.05
_PROFILE_OVERSAMPLING = 4
# The echo and its derivatives are the echo times these factors and powers of frequency and time.
_FACTORS = np.array([1, -2j * np.pi, -2j * np.pi, -2j * np.pi])
_OF_FREQUENCY = np.array([0, 1, 0, 1])
_OF_TIME = np.array([0, 0, 1, 1])
_PRODUCT_TERMS = _OF_FREQUENCY, _OF_TIME
_GRAM_TERMS = _OF_FREQUENCY[:, None] + _OF_FREQUENCY, _OF_TIME[:, None], _OF_TIME
_GRAM_FACTORS = _FACTORS.conj()[:, None] * _FACTORS


@lru_cache(maxsize=16)
def _coordinates(processing: Processing) -> tuple[np.ndarray, np.ndarray]:
    """Frequency over the bandwidth, and time over the duration."""
    waveform, rows = processing.waveform, processing.rows
    frequencies = waveform.subcarriers / waveform.active_subcarriers
    return frequencies, (np.arange(rows) - (rows - 1) / 2) / rows


class GridObservation:
    """A Measurement as a `fit.Observation`. It leaves the measurement as it is.

    An echo is the channel exp(−2πj·(f·(delay + migration·t) + doppler·t)). With clutter removal
    each subcarrier's mean over time is unknown, and is projected out of the data and the model.
    """

    edge_tail, most_migration = 0.0, np.inf

    def __init__(self, measurement: Measurement) -> None:
        processing = measurement.processing
        waveform = processing.waveform
        self._measurement, self._grid = measurement, measurement.grid
        self._frequencies, self._times = _coordinates(processing)
        self._window = window_values(processing.window, waveform.active_subcarriers)
        self._removes_static = processing.remove == "static"
        self._slices: dict[float, tuple[np.ndarray, np.ndarray]] = {}

        echo, power = sum_rows(self._grid, np.ones(processing.rows, np.complex64))
        self._power = power.real.astype(np.float64)
        self._per_power = 1 / np.where(self._power > 0, self._power, np.inf)
        self._static = echo * self._per_power
        self.least_noise = _FIT_RESIDUE * float(measurement.power.max())
        self.least_noise += _STATIC_RESIDUE * float(np.abs(self._static) ** 2 @ self._power)

        self.size = float(waveform.active_subcarriers * waveform.symbols_per_frame)
        self.fits_doppler = np.count_nonzero(measurement.row_weights) > 1
        self.least_doppler = _LEAST_DOPPLER if self._removes_static else 0.0
        self.migration_per_doppler = waveform.bandwidth / waveform.carrier
        self._noise_density = self._power
        if measurement.regularisation:
            self._noise_density = (
                self._power / (measurement.regularisation + self._power / processing.rows) ** 2
            )
        self._window_gain = np.average(self._window**2, weights=self._noise_density)
        self.delays, self.dopplers = self._axes()

    def _axes(self) -> tuple[Axis, Axis]:
        measurement = self._measurement
        delays, dopplers = measurement.processing.delay_axis, measurement.processing.rate_axis
        spectrum = self._window**2 * self._noise_density
        history = measurement.row_weights**2
        return (
            replace(delays, correlation=correlation(spectrum, self._frequencies, delays.step)),
            replace(
                dopplers,
                stride=independent_stride(history, dopplers.count),
                correlation=correlation(history, self._times, dopplers.step),
            ),
        )

    @cached_property
    def _residual(self) -> np.ndarray:
        """The grid to work on, which is made only when there is a peak to examine."""
        fixed = self._static.astype(np.complex64) * self._removes_static
        residual = np.empty_like(self._grid)
        cancel(self._grid, fixed, np.zeros_like(fixed), 0, 0, residual)
        return residual

    @cached_property
    def _moments(self) -> np.ndarray:
        """Σ |X|²·t^p on each subcarrier, [p, subcarrier]."""
        sums = sum_rows(self._grid, self._times + 1j * self._times**2)[1]
        return np.array([self._power, sums.real, sums.imag])

    def power(self) -> np.ndarray:
        power = np.empty_like(self._measurement.power)
        self._measurement.transform(self._residual, power)
        return power

    def cell(self, row: int, column: int) -> float:
        spectrum = self._slice(self.dopplers.position(row))[0] * self._window
        total = np.sum(spectrum * self._delay_phasors(-self.delays.position(column)))
        return abs(total) ** 2 * self._measurement.velocity_gains[row]

    def profile(self, doppler: float) -> tuple[Axis, np.ndarray]:
        return self._profile_axis, self._slice(doppler)[1]

    def _slice(self, doppler: float) -> tuple[np.ndarray, np.ndarray]:
        """The subcarriers at one doppler, filtered and scaled as for the map, and their profile."""
        if doppler not in self._slices:
            measurement, window = self._measurement, self._measurement.row_weights
            weights = window * np.exp(2j * np.pi * doppler * self._times)
            if self._removes_static:
                weights -= window * (weights.sum() / window.sum())
            weights *= np.sqrt(measurement.scale)
            spectrum = sum_rows(self._residual, weights, measurement.regularisation)[0]
            axis = self._profile_axis
            lags = fft.ifft(spectrum, axis.count, norm="forward")
            power = np.roll(np.abs(lags) ** 2, round(-axis.start / axis.step))
            self._slices[doppler] = spectrum, power * self._window_gain
        return self._slices[doppler]

    @cached_property
    def _profile_axis(self) -> Axis:
        length = fft.next_fast_len(_PROFILE_OVERSAMPLING * len(self._frequencies))
        step = len(self._frequencies) / length
        return Axis(start=round(self.delays.start / step) * step, step=step, count=length)

    def project(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        products, gram = project(
            self._residual,
            *self._rotation(position),
            position[DELAY],
            self._moments,
            self._removes_static,
        )
        return _FACTORS.conj() * products[_PRODUCT_TERMS], _GRAM_FACTORS * gram[_GRAM_TERMS]

    def subtract(self, amplitude: complex, position: np.ndarray) -> None:
        moving = amplitude * self._delay_phasors(position[DELAY])
        fixed = np.zeros_like(moving)
        if self._removes_static:
            turned_power = doppler_sums(self._residual, *self._rotation(position))[2]
            fixed -= moving * turned_power.conj() * self._per_power
        cancel(self._residual, fixed, moving, *self._rotation(position), self._residual)
        self._slices.clear()

    def _rotation(self, position: np.ndarray) -> tuple[float, float]:
        per_row = -2 * np.pi / len(self._times)
        first = position[DOPPLER] + position[MIGRATION] * self._frequencies[0]
        return per_row * first, per_row * position[MIGRATION] / len(self._frequencies)

    def _delay_phasors(self, delay: float) -> np.ndarray:
        count = len(self._frequencies)
        return ramp(-delay * self._frequencies[0], -delay / count, count, np.complex128)
