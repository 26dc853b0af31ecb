"""The phases of the receive channels: calibrated once on a reflector, then held by the leakage.

A channel's synthesizer adds a phase that changes with every tuning. It turns the leakage and the
echoes alike, so the difference between those two is a constant of the antennas and their cables.
"""

import numpy as np

from ...phy.aperture import steering
from .settings import Cpi
from .transform import Static, rotate_grid
from .windows import window_over

# In the range profile of the static channel: how far a path must stand over the median.
_VISIBLE = 100
# In range cells: the least range of a reflector, and how far it may lie from where it is said to.
_CLEAR_OF_LEAKAGE, _REFLECTOR_REACH = 4, 1
_OVERSAMPLING = 8


class PhaseHold:
    """Follows the static channel of each antenna from map to map.

    Attributes:
        is_lost: Whether the last `align` found no leakage, and so kept the phases from before.
    """

    def __init__(self) -> None:
        self.is_lost = False
        self._responses: np.ndarray | None = None
        self._phases: np.ndarray | None = None

    def measure(self, grids: np.ndarray) -> None:
        """Notes the antennas' static channels."""
        self._responses = np.array([Static.of(grid).response for grid in grids], np.complex64)

    def align(self, grids: np.ndarray, cpi: Cpi) -> None:
        """Turns the grids that were measured last, so that their leakage has the CPI's phases."""
        phases = _leakage_phases(self._profiles(cpi, 1))
        self.is_lost = phases is None
        self._phases = self._phases if phases is None else phases
        if self._phases is not None:
            rotations = np.exp(1j * (np.radians(cpi.leakage_phases_deg) - self._phases))
            for grid, rotation in zip(grids, rotations, strict=True):
                rotate_grid(grid, rotation)

    def calibrate(self, processing: Cpi, range_m: float, azimuth_deg: float) -> tuple[float, ...]:
        """The leakage's phases that put the fixed reflector near `range_m` at that azimuth."""
        if processing.array is None:
            raise ValueError("a reflector calibrates the phases of several antennas, not of one")
        cell_m, farthest_m = processing.limits.range_resolution_m, processing.unambiguous_range_m
        if not _CLEAR_OF_LEAKAGE * cell_m <= range_m < farthest_m:
            raise ValueError(
                f"the reflector must stand clear of the leakage, from "
                f"{_CLEAR_OF_LEAKAGE * cell_m:.3g} to {farthest_m:.4g} m, not at {range_m:g} m"
            )
        profiles = self._profiles(processing, _OVERSAMPLING)
        if (leakage := _leakage_phases(profiles)) is None:
            raise ValueError("an antenna hears no leakage at range 0, by which to hold its phase")
        powers, reach = np.mean(np.abs(profiles) ** 2, axis=0), _REFLECTOR_REACH * _OVERSAMPLING
        middle = round(range_m / cell_m * _OVERSAMPLING)
        near = (middle + np.arange(-reach, reach + 1)) % len(powers)
        peak = near[powers[near].argmax()]
        if peak in near[[0, -1]] or not powers[peak] > _VISIBLE * np.median(powers):
            raise ValueError(f"no fixed reflector shows within {cell_m:.2g} m of {range_m:g} m")
        expected = steering(np.sin(np.radians(azimuth_deg)), processing.array.positions)
        offsets = np.exp(1j * leakage) * expected / profiles[:, peak]
        return tuple(np.degrees(np.angle(offsets / offsets[0])).round(2).tolist())

    def _profiles(self, cpi: Cpi, oversampling: int) -> np.ndarray:
        if self._responses is None:
            raise ValueError("there is no map yet, in which to look for the reflector")
        subcarriers = cpi.layout.frequencies
        window, bins = window_over(subcarriers, "blackman_harris"), oversampling * subcarriers.cells
        return np.array([subcarriers.transform(h * window, bins, 0, bins) for h in self._responses])


def _leakage_phases(profiles: np.ndarray) -> np.ndarray | None:
    """Those at range 0, from the first antenna's. None if it is too faint."""
    powers = np.abs(profiles) ** 2
    if not np.all(powers[:, 0] > _VISIBLE * np.median(powers, axis=1)):
        return None
    return np.angle(profiles[:, 0] * profiles[0, 0].conj())
