"""Echoes that came by way of a wall, whose place is not known.

A wall mirrors a body. An echo may meet the wall both ways, on its way back alone, or on its way out
alone. Each of these is later and fainter than the direct one, and moves as its geometry dictates.
"""

from typing import NamedTuple

# A wall takes at least this much, beyond what the longer way does.
LEAST_LOSS_DB = 5.0
# How far a range rate may be off: in m/s, and as a share of the body's speed.
_TOLERANCE_MPS, _TOLERANCE = 0.2, 0.2
# In radians.
_SAME_BEARING = 0.07


class Motion(NamedTuple):
    """A place and a velocity, as x + jy."""

    place: complex
    velocity: complex

    @property
    def range_rate(self) -> float:
        return _along(self.velocity, self.place)


def could_be_copy(later: Motion, direct: Motion, has_azimuth: bool) -> bool:
    """Whether some wall would make the one of the other."""
    near, far, speed = abs(direct.place), abs(later.place), abs(direct.velocity)
    if not far > near > 0:
        return False
    tolerance = _TOLERANCE_MPS + _TOLERANCE * speed
    if not has_azimuth:
        return abs(abs(later.range_rate) - speed) < tolerance
    if abs(_mirrored_rate(direct, later.place) - later.range_rate) < tolerance:
        return True
    # With one bounce, range and range rate lie halfway to those of the image.
    image_rate = 2 * later.range_rate - direct.range_rate
    if abs(later.place / far - direct.place / near) < _SAME_BEARING:
        return abs(image_rate) < speed + 2 * tolerance
    return abs(_mirrored_rate(direct, later.place * (2 - near / far)) - image_rate) < 2 * tolerance


def _mirrored_rate(body: Motion, image: complex) -> float:
    """The range rate of its image at that place. The wall lies halfway between them."""
    normal = (image - body.place) / abs(image - body.place)
    return _along(body.velocity - 2 * _along(body.velocity, normal) * normal, image)


def _along(vector: complex, direction: complex) -> float:
    return (vector * direction.conjugate()).real / (abs(direction) or 1)
