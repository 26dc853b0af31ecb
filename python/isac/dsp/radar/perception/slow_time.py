"""An echo's complex amplitude over time, and the displacement that its phase shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import checks
from ...phy.aperture import Array
from ..cpi.measurement import Measurement
from ..cpi.settings import Cpi
from ..cpi.windows import window_over

# A subcarrier with less than this share of the mean power is not divided by it in full.
_FAINT = 1e-3
# Samples lie on an arc if a circle leaves no more than this share of what a straight line does, or
# if they spread this evenly in both directions.
_CURVED, _ROUND = 0.8, 0.25


@dataclass(frozen=True, eq=False)
class SlowTime:
    """The echo from one place, with the static echoes there.

    Attributes:
        times_s: Of each sample.
        samples: In proportion to the channel's gain. A wavelength of range takes 4π off the phase.
        wavelength_m: At the middle of the band.
    """

    times_s: np.ndarray
    samples: np.ndarray
    wavelength_m: float

    @classmethod
    def of(
        cls, measurement: Measurement, range_m: float, azimuth_deg: float | None = None
    ) -> "SlowTime":
        """A sample for each row of a map's grid: from that azimuth, or else the first antenna's."""
        measurement = measurement.working()
        cpi, grids, limits = measurement.processing, measurement.grids, measurement.limits
        if abs(checks.number("range_m", range_m)) > cpi.unambiguous_range_m:
            raise ValueError(f"ranges end at {cpi.unambiguous_range_m:.4g} m, before {range_m:g} m")
        weights = np.eye(1, len(grids))[0]
        if cpi.array and azimuth_deg is not None:
            sine = math.sin(math.radians(checks.number("azimuth_deg", azimuth_deg)))
            weights = beam_weights(cpi, sine)
        grids, weights = grids[weights != 0], weights[weights != 0]
        subcarriers, is_sent = cpi.layout.frequencies, grids[:, :, 2].any(axis=(0, 2))
        turns = range_m / limits.range_resolution_m * subcarriers.positions
        real, imaginary, powers = np.moveaxis(grids[:, is_sent], 2, 0)
        window = range_window(cpi)
        samples = channel_of(real + 1j * imaginary, powers) @ (window * np.exp(2j * np.pi * turns))
        samples /= np.maximum((powers > 0) @ window, _FAINT)
        return cls(times_of_rows(measurement)[is_sent], weights @ samples, wavelength_of(cpi))

    @classmethod
    def joined(cls, parts: Sequence["SlowTime"]) -> "SlowTime":
        """Of parts that follow each other in time."""
        times, samples = zip(*((part.times_s, part.samples) for part in parts), strict=True)
        return cls(np.concatenate(times), np.concatenate(samples), parts[0].wavelength_m)

    def displacement_m(self) -> np.ndarray:
        """The range at each time less its mean, for one echo that moves among static ones.

        That echo runs along a circle around the others' sum, and may move up to a quarter of a
        wavelength between samples. If its arc is too short to show the centre, it is taken to be
        alone, and the result may be too small or have the wrong sign.
        """
        mean = self.samples.mean(dtype=complex)
        around = self.samples - mean
        if not around.any():
            return np.zeros(len(around))
        along = np.exp(0.5j * np.angle(np.mean(around**2)))
        if (centre := _centre(around / along)) is not None:
            phases = np.unwrap(np.angle(around / along - centre))
        else:
            sign = math.copysign(1, (along * mean.conj()).imag)
            phases = sign * (around / along).real / max(abs(mean), np.abs(around).max())
        return (phases.mean() - phases) * self.wavelength_m / (4 * np.pi)


def _centre(points: np.ndarray) -> complex | None:
    """Of Taubin's circle through points that have no mean, and spread most along the real axis."""
    size = math.sqrt(np.mean(np.abs(points) ** 2))
    x, y = points.real / size, points.imag / size
    terms = np.array([(x**2 + y**2 - 1) / 2, x, y])
    misfits, fits = np.linalg.eigh(terms @ terms.T / len(x))
    (bend, b, c), across = fits[:, 0], np.mean(y**2)
    if misfits[0] < _CURVED * across and bend:
        return -size * complex(b, c) / bend
    return 0 if across > _ROUND else None


def channel_of(echoes: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """From Y·conj(X) and |X|², with the subcarriers last. The power allocation leaves no trace."""
    least = _FAINT * powers.mean(axis=-1, keepdims=True)
    return echoes / np.where(powers > 0, np.maximum(powers, least), np.inf)


def range_window(cpi: Cpi) -> np.ndarray:
    window = window_over(cpi.layout.frequencies, "hamming")
    return window / window.sum()


def beam_weights(cpi: Cpi, sines: float | np.ndarray) -> np.ndarray:
    """As [..., antenna]. An echo keeps the gain that it has at the array's middle."""
    if not isinstance(cpi.array, Array):
        return cpi.array.weights(sines) if cpi.array else np.ones((*np.shape(sines), 1))
    positions = cpi.array.positions
    return Array(positions - positions.mean()).weights(sines) / math.sqrt(len(positions))


def times_of_rows(measurement: Measurement) -> np.ndarray:
    cpi = measurement.processing
    return measurement.time_s + cpi.duration_s * cpi.layout.times.positions


def wavelength_of(cpi: Cpi) -> float:
    return cpi.wave_speed / cpi.layout.carrier
