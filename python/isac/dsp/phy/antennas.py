"""A line of receive antennas. A direction is the sine of its azimuth, from broadside."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..units import SPEED_OF_LIGHT


def in_wavelengths(
    antennas_m: Sequence[float], carrier: float, wave_speed: float = SPEED_OF_LIGHT
) -> np.ndarray:
    """The antennas' positions. With none named there is one, at the origin."""
    return np.array(antennas_m or [0.0]) * carrier / wave_speed


def steering(sines: ArrayLike, positions: np.ndarray) -> np.ndarray:
    """The phasors [..., antenna] of echoes from those directions, at positions in wavelengths."""
    return np.exp(2j * np.pi * np.multiply.outer(sines, positions))
