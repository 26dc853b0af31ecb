"""Where a receiver stands on the floor plan, and what it measures of a place there.

The transmitter is at the origin, and places are x + jy in metres. An echo's range is half of the
path that it travels in excess of the direct one. For a receiver at the origin that is its distance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from . import checks

_NEAREST_M = 1e-3


class View(NamedTuple):
    """Range, azimuth in radians and range rate, and their gradients over the place."""

    values: tuple[Any, Any, Any]
    gradients: tuple[Any, Any, Any]


class Receiver(NamedTuple):
    """Its place, and the heading of its antennas' broadside, from y towards x."""

    x_m: float = 0.0
    y_m: float = 0.0
    heading_deg: float = 0.0

    @classmethod
    def checked(cls, receiver: Any) -> "Receiver | None":
        """From an argument, which may be None or empty."""
        values = checks.numbers("receiver", receiver)
        if len(values) not in (0, 2, 3):
            raise ValueError(f"receiver must be (x_m, y_m, heading_deg), not {receiver!r}")
        if values and not any(values[:2]):
            raise ValueError("receiver must stand apart from the transmitter, which is at (0, 0)")
        return cls(*values) if values else None

    @property
    def place(self) -> complex:
        return complex(self.x_m, self.y_m)

    @property
    def direct_sine(self) -> float:
        """The sine of the transmitter's azimuth."""
        return float(self.paths(0j)[1])

    def paths(self, places: Any) -> tuple[Any, Any, Any]:
        """Ranges, the sines of azimuths, and the lengths of both legs."""
        inward = (places - self.place) * self.direction(0).conjugate()
        legs = np.abs(places), np.abs(inward)
        sines = -np.imag(inward) / np.maximum(legs[1], _NEAREST_M)
        return (legs[0] + legs[1] - abs(self.place)) / 2, sines, legs

    def direction(self, azimuths: Any) -> Any:
        """The unit vectors of azimuths in radians."""
        return 1j * np.exp(-1j * (azimuths + math.radians(self.heading_deg)))

    def locate(self, ranges: Any, azimuths: Any) -> Any:
        """Where each azimuth's ray meets the ellipse of its range."""
        rays, baseline = self.direction(azimuths), abs(self.place)
        divisor = 2 * ranges + baseline + (rays * self.place.conjugate()).real
        distances = 2 * ranges * (ranges + baseline) / np.maximum(divisor, _NEAREST_M)
        return self.place + rays * distances

    def view(self, places: Any, velocities: Any) -> View:
        legs = np.array([places, places - self.place])
        lengths = np.maximum(np.abs(legs), _NEAREST_M)
        ways = legs / lengths
        along = velocities * ways.conj()
        azimuths = -np.angle(ways[1] * self.direction(0).conjugate())
        ranges, rates = (lengths[0] + lengths[1] - abs(self.place)) / 2, sum(along.real) / 2
        turning = sum(ways * (0.5j * along.imag / lengths))
        return View((ranges, azimuths, rates), (sum(ways) / 2, -1j * ways[1] / lengths[1], turning))


MONOSTATIC = Receiver()
