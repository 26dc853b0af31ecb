"""Echoes as a search leaves them, in resolution cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...phy.aperture import azimuth
from ...units import to_db
from ..cpi.lattice import Axis
from ..results import Detection, Scale
from .floor import Floor

DELAY, DOPPLER, MIGRATION = range(3)
# In Doppler cells. Clutter removal takes much of a slower echo.
SLOW = 0.75
# A slower echo is fixed, whatever its deviation.
_STILL = 0.05


@dataclass(frozen=True, eq=False)
class Echo:
    """A fitted echo.

    Attributes:
        position: Its delay in the middle of the measurement, its Doppler shift (positive when
            receding), and its range migration: the change of delay from start to end.
        energy: Its energy in the measurement.
        variances: Of delay and Doppler shift, over the noise power.
        doubts: How far off along those two it has aliases that fit as well.
        pair_energy: If it is one of two points within a cell, the energy of their sum.
        is_extended: Whether it stands for a body that no point fits.
        direction: With several antennas, the sine of its azimuth and the variance of that.
        floor: The noise power at its place, over that of the map as a whole.
    """

    amplitude: complex
    position: np.ndarray
    energy: float
    variances: np.ndarray
    doubts: tuple[float, float] = (0.0, 0.0)
    pair_energy: float = 0.0
    is_extended: bool = False
    direction: tuple[float, float] | None = None
    floor: float = 1.0

    def cell(self, axes: tuple[Axis, Axis]) -> tuple[int, int]:
        """Its row and column in a map with those delays and Doppler shifts."""
        return axes[1].index(self.position[DOPPLER]), axes[0].index(self.position[DELAY])

    def over(self, floor: Floor, axes: tuple[Axis, Axis]) -> "Echo":
        """From an echo in white noise."""
        cell = self.cell(axes)
        return replace(
            self, variances=self.variances * floor.cells[cell], floor=floor.noise_at(*cell)
        )

    def from_direction(self, sine: float, variance: float, energy: float) -> "Echo":
        """That part of it which has this energy, on all antennas or in all beams."""
        if self.is_extended:  # its neighbours are no better known, and may cancel it
            energy = min(energy, 2 * self.energy)
        variances = self.variances * (max(self.energy / energy, 1) if energy else 1)
        direction = float(sine), float(variance)
        return replace(self, energy=energy or self.energy, variances=variances, direction=direction)


@dataclass(frozen=True)
class SearchResult:
    """The distinct echoes on the map, the noise power, and whether the search was cut short.

    Attributes:
        unreported: Static echoes that were fitted too, but are not wanted.
        floor: That of one map, unless it is flat.
    """

    echoes: list[Echo]
    noise: float
    is_cut_short: bool
    unreported: Sequence[Echo] = ()
    floor: Floor | None = None

    def detections(self, scale: Scale, time_s: float) -> list[Detection]:
        """In physical units."""
        return [self._detection(echo, scale, time_s) for echo in self.echoes]

    def _detection(self, echo: Echo, scale: Scale, time_s: float) -> Detection:
        delay, doppler, _ = echo.position.tolist()
        in_delay, in_doppler = np.sqrt(echo.variances * self.noise + np.square(echo.doubts))
        azimuth_deg, azimuth_std_deg = azimuth(*echo.direction) if echo.direction else (None, None)
        snr_db = float(to_db(echo.energy / self.noise / echo.floor))
        return scale.detection(
            *(delay, doppler, in_delay, in_doppler, snr_db, time_s),
            azimuth_deg=azimuth_deg,
            azimuth_std_deg=azimuth_std_deg,
            is_extended=echo.is_extended,
            is_ambiguous=any(echo.doubts),
        )

    def is_fixed(self, echo: Echo) -> bool:
        return is_fixed(echo.position[DOPPLER], math.sqrt(echo.variances[DOPPLER] * self.noise))


def is_fixed(doppler: float, deviation: float) -> bool:
    """Whether an echo cannot be told from one that stands still."""
    return bool(abs(doppler) < min(max(4 * deviation, _STILL), 1))
