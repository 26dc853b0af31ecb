"""Echoes as a search leaves them, in resolution cells."""

from dataclasses import dataclass

import numpy as np

DELAY, DOPPLER, MIGRATION = range(3)


@dataclass(frozen=True, eq=False)
class Echo:
    """A fitted echo.

    Attributes:
        position: Its delay in the middle of the measurement, its Doppler shift (positive when
            receding), and its range migration: the change of delay from start to end.
        energy: Its energy in the measurement.
        variances: Of delay and Doppler shift, over the noise power.
        is_extended: Whether it stands for a body that no point fits.
        is_residue: Whether it may be what phase noise has left of the clutter at its range.
        direction: With several antennas, the sine of its azimuth and the variance of that.
    """

    amplitude: complex
    position: np.ndarray
    energy: float
    variances: np.ndarray
    is_extended: bool = False
    is_residue: bool = False
    direction: tuple[float, float] | None = None


@dataclass(frozen=True)
class Findings:
    """The distinct echoes on the map, the noise power, and whether the search was cut short."""

    echoes: list[Echo]
    noise: float
    is_cut_short: bool


@dataclass(frozen=True, kw_only=True)
class Scale:
    """What a resolution cell is along each axis. None marks what cannot be measured.

    Attributes:
        beamwidth: In the sine of the azimuth.
        shows_static: Whether there may be fixed echoes, and Doppler to tell them by.
    """

    range_m: float
    velocity_mps: float | None
    doppler_hz: float | None
    beamwidth: float | None = None
    shows_static: bool = False


def mismatch_skirt(delay: np.ndarray | float, doppler: np.ndarray | float) -> np.ndarray:
    """The share of its energy that an echo which is no point may leave that many cells away."""
    delay, doppler = np.maximum(delay, 0.5), np.maximum(doppler, 0.5)
    along_range = np.where(delay < 1, 1, 0.1 / delay**2 + 0.01 / delay)
    return (along_range * np.where(doppler < 1, 1, 0.1 / doppler**2)) ** 2
