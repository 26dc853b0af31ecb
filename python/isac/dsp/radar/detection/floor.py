"""What a map holds where there is no target: noise that need not be white, and spread clutter."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....bindings.radar import floor_of
from ..cpi.lattice import Axis


class Floor(NamedTuple):
    """See include/gnuradio/isac/radar/detection/floor.h. An empty array is flat."""

    noise: float
    in_range: np.ndarray
    in_doppler: np.ndarray
    cells: np.ndarray

    @classmethod
    def of(cls, power: np.ndarray, axes: tuple[Axis, Axis], removes_static: bool) -> "Floor":
        return cls(*floor_of(power, settings_for(axes, removes_static)))

    def noise_at(self, row: int, column: int) -> float:
        """Over `noise`."""
        profiles = (self.in_doppler, row), (self.in_range, column)
        return math.prod(float(profile[at]) for profile, at in profiles if len(profile))

    def in_columns(self, count: int) -> np.ndarray:
        """The same for all of a map's, in a median row."""
        return self.in_range if len(self.in_range) else np.ones(count)

    def level(self, shape: tuple[int, ...]) -> Any:
        """The power of noise and clutter in each cell of a map."""
        return self.noise * (self.cells.reshape(shape) if len(self.cells) else 1)


def settings_for(axes: tuple[Axis, Axis], removes_static: bool) -> tuple[int, int, bool]:
    """FloorSettings."""
    delays, dopplers = axes
    return dopplers.stride, delays.stride, removes_static
