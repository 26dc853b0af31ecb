"""Micro-Doppler: how the velocities within one body, or one range gate, change over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ....bindings.radar import noise_power
from ... import checks
from ...windows import window_values
from ..cpi.measurement import Measurement
from ..cpi.settings import Cpi
from ..results import Track

# A window resolves this velocity, unless it would then blur a step, or be longer than a map.
_RESOLUTION_MPS, _LONGEST_WINDOW_S = 0.15, 0.12
_OVERLAP, _PADDING = 4, 2
# How far from a track's range its gate reaches at least: a stride, or this many range cells.
_STRIDE_M, _CELLS = 0.5, 0.75
# The steps a second to look for, the time that this needs, and the share of the variation that they
# must explain.
_STEPS_HZ, _LEAST_S, _PERIODIC = (1.0, 3.6), 2.0, 0.2
# Limbs make the spread of the velocities swing by more than this.
_LEAST_SWING_MPS = 0.03
_GAIT_STEP_S, _GAIT_POINTS = 0.01, 2**14
# A cell counts from this far over the noise, and this share of its column's peak.
_OVER_NOISE, _OF_PEAK = 10, 1e-3


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Power over the noise, linear, as [time, velocity].

    Attributes:
        times_s: The middle of each window. They are evenly spaced while maps follow each other.
        velocities_mps: Positive is receding.
    """

    times_s: np.ndarray
    velocities_mps: np.ndarray
    power: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Spectrogram"]) -> "Spectrogram":
        """Of parts that follow each other in time."""
        times, power = zip(*((part.times_s, part.power) for part in parts), strict=True)
        return cls(np.concatenate(times), parts[0].velocities_mps, np.concatenate(power))

    def gait_cycle_s(self) -> float | None:
        """A walker's two steps; None if it covers less than 2 s, or shows no such rhythm.

        The velocities spread out whenever a foot swings, which is once for each step.
        """
        least = np.maximum(_OVER_NOISE, _OF_PEAK * self.power.max(axis=1, keepdims=True))
        weights = np.sqrt(self.power * (self.power > least))
        is_seen = weights.any(axis=1)
        times, weights = self.times_s[is_seen], weights[is_seen]
        if len(times) < 16 or np.ptp(times) < _LEAST_S:
            return None
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights @ self.velocities_mps
        spreads = np.sqrt(np.maximum(weights @ self.velocities_mps**2 - means**2, 0))
        even = np.arange(times[0], times[-1], _GAIT_STEP_S)
        spreads = np.interp(even, times, spreads)
        spreads -= np.polyval(np.polyfit(even - even[0], spreads, 2), even - even[0])
        count = fft.next_fast_len(max(len(even), _GAIT_POINTS))
        rates, lines = fft.rfftfreq(count, _GAIT_STEP_S), np.abs(fft.rfft(spreads, count)) ** 2
        lines *= (_STEPS_HZ[0] < rates) & (rates < _STEPS_HZ[1])
        is_periodic = 2 * lines.max() > _PERIODIC * len(even) * (spreads @ spreads)
        is_deep = 2 * math.sqrt(lines.max()) / len(even) > _LEAST_SWING_MPS
        return float(2 / rates[lines.argmax()]) if is_periodic and is_deep else None


class Profiles(NamedTuple):
    """A map's moving echoes in slow time, as [antenna, range, row] in unit noise."""

    processing: Cpi
    frame: int
    time_s: float
    values: np.ndarray

    @classmethod
    def of(cls, measurement: Measurement) -> "Profiles":
        if not measurement.processing.layout.times.is_even:
            raise ValueError("a spectrogram needs symbols at even times, which may have holes")
        measurement = measurement.working()
        transform = measurement.moving_transform
        is_moving = measurement.transform.removes_static
        noise = noise_power(measurement.power if is_moving else transform(measurement.grid))
        gain = np.linalg.norm(transform.row_weights) / np.float32(math.sqrt(noise) or 1)
        values = np.array([transform.profiles(grid) for grid in measurement.grids]) * gain
        np.nan_to_num(values, copy=False)
        return cls(measurement.processing, measurement.frame, measurement.time_s, values)


class MicroDoppler:
    """Short-time Fourier transforms of slow time, at a track's place or in a range gate.

    Give it each map's measurement, and ask for that map's part of any spectrograms. Windows run on
    from one map into the next.
    """

    def __init__(self) -> None:
        self._profiles: Profiles | None = None
        self._rows = np.zeros((0, 0, 0), np.complex64)
        self._used = 0

    def add(self, measurement: Measurement | Profiles) -> None:
        """Takes what an Integrator gave."""
        new = Profiles.of(measurement) if isinstance(measurement, Measurement) else measurement
        last, processing, rows = self._profiles, new.processing, new.values
        is_continuous = processing.frames > 1 or not processing.layout.has_gaps
        expected = last and (last.frame + processing.frames, last.values.shape)
        if is_continuous and (new.frame, rows.shape) == expected:
            rows = np.concatenate([self._rows[..., self._used :], rows], axis=-1)
        self._profiles, self._rows = new, rows
        length, hop = _window(processing)
        self._used = ((rows.shape[-1] - length) // hop + 1) * hop

    def of_track(self, track: Track) -> Spectrogram:
        """The last map's columns, from the track's range and azimuth."""
        limits = self._last().processing.limits
        reach_m = max(_STRIDE_M, _CELLS * limits.range_resolution_m, track.range_extent_m / 2)
        near_m = min(track.range_m - reach_m, limits.max_range_m)
        return self.in_gate(near_m, track.range_m + reach_m, track.azimuth_deg)

    def in_gate(self, near_m: float, far_m: float, azimuth_deg: float | None = None) -> Spectrogram:
        """The last map's columns for those ranges, in one beam or else from all around."""
        processing, _, time_s, _ = self._last()
        checks.number("the gate's far end", far_m, checks.number("the gate's near end", near_m))
        ranges = processing.delay_axis.positions * processing.limits.range_resolution_m
        if near_m > processing.limits.max_range_m or far_m < ranges[0]:
            raise ValueError(f"the gate lies outside the map, which ends at {ranges[-1]:.4g} m")
        apart = np.abs(ranges - (near_m + far_m) / 2)
        series = self._rows[:, apart <= max((far_m - near_m) / 2, apart.min())]
        if processing.array and azimuth_deg is not None:
            weights = processing.array.weights(math.sin(math.radians(azimuth_deg)))
            series = np.einsum("a,arm->rm", weights.astype(np.complex64), series)

        length, hop = _window(processing)
        window, count = window_values("hann", length), fft.next_fast_len(_PADDING * length)
        pieces = sliding_window_view(series.reshape(-1, series.shape[-1]), length, axis=1)[:, ::hop]
        spectra = fft.ifft(pieces * (window / np.linalg.norm(window)), count, norm="forward")
        power = fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0), axes=1)

        row_s, total = processing.duration_s / processing.rows, series.shape[-1]
        first_s = time_s + (processing.rows / 2 - total + length / 2) * row_s
        span_mps = 2 * processing.unambiguous_velocity_mps
        velocities = (np.arange(count) - count // 2) * span_mps / count
        return Spectrogram(first_s + np.arange(len(power)) * hop * row_s, velocities, power)

    def _last(self) -> Profiles:
        if self._profiles is None:
            raise ValueError("there is no map yet: add a measurement first")
        return self._profiles


def _window(processing: Cpi) -> tuple[int, int]:
    """The rows in a window, and from one to the next."""
    resolving = processing.velocity_resolution_mps / _RESOLUTION_MPS
    rows = min(resolving, _LONGEST_WINDOW_S / processing.duration_s) * processing.rows
    length = min(max(round(rows), 16), processing.rows)
    return length, max(length // _OVERLAP, 1)
