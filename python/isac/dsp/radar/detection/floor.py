"""What a map holds where there is no target: noise that need not be white, and spread clutter."""

import math
from dataclasses import dataclass

import numpy as np

from ....bindings.radar import floor_of
from ..cpi.lattice import Axis
from ..cpi.settings import Cpi

# In range, someone who sits or stands. That is many cells of a wide band.
_BODY_M = 0.6
# In coarser cells than this, walkers too lie to both sides of zero Doppler.
_COARSEST_MPS = 1.0


@dataclass(frozen=True, eq=False)
class Floor:
    """See include/gnuradio/isac/radar/detection/floor.h.

    Attributes:
        noise: The mean power of the noise in a median column. The others are relative to it.
        in_range, in_doppler: The noise in each column, and in each row.
        cells: Noise and clutter in each cell of the map.
    """

    noise: float
    in_range: np.ndarray
    in_doppler: np.ndarray
    cells: np.ndarray

    @classmethod
    def of(cls, power: np.ndarray, cpi: Cpi, axes: tuple[Axis, Axis]) -> "Floor":
        """That of a map without static echoes."""
        return cls.from_kernel(floor_of(power, settings_for(cpi, axes, removes_static=True)), axes)

    @classmethod
    def from_kernel(cls, fields: tuple, axes: tuple[Axis, Axis]) -> "Floor":
        """A kernel leaves empty what is flat."""
        (noise, in_range, in_doppler, cells), (columns, rows) = fields, (a.count for a in axes)

        def filled(values: np.ndarray, *shape: int) -> np.ndarray:
            return values.reshape(shape) if len(values) else np.broadcast_to(np.float32(1), shape)

        profiles = filled(in_range, columns), filled(in_doppler, rows)
        return cls(noise, *profiles, filled(cells, rows, columns))

    def noise_at(self, row: int, column: int) -> float:
        return float(self.in_doppler[row] * self.in_range[column])


def settings_for(cpi: Cpi, axes: tuple[Axis, Axis], removes_static: bool) -> tuple[int, int, int]:
    """The kernel's FloorSettings."""
    delays, dopplers = axes
    body_columns = math.ceil(_BODY_M / cpi.limits.range_resolution_m / delays.step)
    shows_spread = removes_static and cpi.velocity_resolution_mps < _COARSEST_MPS
    return dopplers.stride, delays.stride, body_columns * shows_spread
