"""A line of receive antennas: its beams, and the directions in a snapshot of them.

A direction is the sine of its azimuth, from broadside.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...bindings.radar import fit_directions
from ..units import SPEED_OF_LIGHT
from .grid import is_even, on_lattice

# For each beamwidth. An echo between two beams then loses 0.9 dB.
_BEAMS, _SCAN_STEPS = 2, 4
# A further direction in a snapshot must stand this far over the noise. It must also have a share of
# the snapshot's energy that errors of the antennas' gains do not reach: this many times what one
# direction leaves in most of the strongest snapshots, within bounds. The upper suits 2 dB and 10°.
_OVER_NOISE, _OVER_GAIN_ERRORS, _LEAST_SHARES, _STRONGEST = 18, 6, (0.02, 0.1), 32
# A residual this far over the noise shows that the directions do not fit.
_MISFIT, _TINY = 6, 1e-300
# With more antennas than this, beams are formed by an FFT, and errors spread over more of them.
_FEW = 8
# Antennas coincide within so many wavelengths, and lie in even steps within this share of one.
_SAME_PLACE, _OFF_LATTICE = 0.02, 0.1


def in_wavelengths(
    antennas_m: Sequence[float], carrier: float, wave_speed: float = SPEED_OF_LIGHT
) -> np.ndarray:
    """The antennas' positions. With none named there is one, at the origin."""
    return np.array(antennas_m or [0.0]) * carrier / wave_speed


def steering(sines: ArrayLike, positions: np.ndarray) -> np.ndarray:
    """The phasors [..., antenna] of echoes from those directions, at positions in wavelengths."""
    return np.exp(2j * np.pi * np.multiply.outer(sines, positions))


class Directions(NamedTuple):
    """For each direction: its snapshot, its sine, its amplitude, and the variance of the sine."""

    snapshots: np.ndarray
    sines: np.ndarray
    amplitudes: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Array:
    """At least two receive antennas, at `positions` in wavelengths."""

    positions: np.ndarray

    @cached_property
    def _distinct(self) -> np.ndarray:
        """Ascending, and without the elements of a virtual array that coincide with others."""
        ascending = np.sort(self.positions)
        steps = np.diff(ascending, prepend=-np.inf)
        return ascending[steps > min(_SAME_PLACE, np.ptp(ascending) / len(ascending) / 2)]

    @cached_property
    def _lattice(self) -> tuple[np.ndarray, float, int] | None:
        """For many in even steps: their places, the step, and the length of an FFT over them."""
        even = on_lattice(self._distinct, _OFF_LATTICE)[1]
        if len(self.positions) <= _FEW or not is_even(even, _OFF_LATTICE):
            return None
        step = float(np.ptp(even)) / (len(even) - 1)
        places = np.rint((self.positions - even[0]) / step).astype(int)
        return places, step, fft.next_fast_len(_BEAMS * len(even))

    @cached_property
    def beamwidth(self) -> float:
        """From a beam's peak to its first null, in the sine of the azimuth."""
        return float((1 - 1 / len(self._distinct)) / np.ptp(self.positions))

    @cached_property
    def field(self) -> float:
        """The greatest sine that is searched. Beyond it, antennas too far apart make it alias."""
        return float(min(0.5 / np.diff(self._distinct).min(), 1))

    @cached_property
    def beam_count(self) -> int:
        return max(math.ceil(_BEAMS * 2 * self.field / self.beamwidth - 0.1), 1)

    @cached_property
    def beams(self) -> np.ndarray:
        """The sines of beams that cover the field."""
        if self._lattice:
            sines = fft.fftshift(fft.fftfreq(self._lattice[2], self._lattice[1]))
            return sines[np.abs(sines) <= 1]
        return self.field * ((2 * np.arange(self.beam_count) + 1) / self.beam_count - 1)

    def weights(self, sines: ArrayLike) -> np.ndarray:
        """As [..., antenna]. They form beams, and keep the noise's power."""
        return steering(sines, self.positions).conj() / math.sqrt(len(self.positions))

    def powers(self, values: np.ndarray) -> np.ndarray:
        """From [antenna, ...] to the power in each of `beams`, by an FFT if there are many."""
        if not self._lattice:
            return np.abs(np.tensordot(self.weights(self.beams).astype("F"), values, 1)) ** 2
        places, step, length = self._lattice
        spread = np.zeros((length, *values.shape[1:]), np.complex64)
        for place, own in zip(places, values, strict=True):
            spread[place] += own
        bins = np.rint(self.beams * step * length).astype(int)
        return np.abs(fft.fft(spread, axis=0, overwrite_x=True)[bins]) ** 2 / np.float32(
            len(places)
        )

    def strongest(self, snapshots: np.ndarray) -> np.ndarray:
        """The sine of the one plane wave that fits each best."""
        return self._fit(snapshots, np.full(len(snapshots), np.inf))[1]

    def directions(self, snapshots: np.ndarray, noise: np.ndarray) -> Directions:
        """Those in each of `snapshots` [count, antenna], whose values have that noise power."""
        count = len(self.positions)
        energies = np.sum(np.abs(snapshots) ** 2, axis=1, dtype=float)
        strongest = np.argsort(-energies)[:_STRONGEST]
        left = self._fit(snapshots[strongest], energies[strongest])[-1] / (
            energies[strongest] + _TINY
        )
        share = min(
            max(_OVER_GAIN_ERRORS * np.sort(left)[len(left) // 3], _LEAST_SHARES[0]),
            _LEAST_SHARES[1],
        )
        least = np.maximum(_OVER_NOISE * noise, share * min(_FEW / count, 1) * energies)
        owners, sines, amplitudes, residuals = self._fit(snapshots, least)
        misfits = residuals / (count - 1.5 * np.bincount(owners)[owners])
        noise = np.where(residuals > _MISFIT * count * noise[owners], misfits, noise[owners])
        information = 8 * np.pi**2 * count * np.var(self.positions) * np.abs(amplitudes) ** 2
        return Directions(owners, sines, amplitudes, noise / (information + _TINY))

    def _fit(self, snapshots: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, ...]:
        step = min(self.beamwidth / _SCAN_STEPS, self.field)
        return fit_directions(snapshots, least, self.positions, self.field, step)


def azimuth(sine: float, variance: float) -> tuple[float, float]:
    """In degrees, with its standard deviation. That stays finite along the line of the antennas."""
    deviation = min(math.sqrt(variance), 1)
    low, high = (math.asin(min(max(sine + side * deviation, -1), 1)) for side in (-1, 1))
    return math.degrees(math.asin(sine)), math.degrees(high - low) / 2
