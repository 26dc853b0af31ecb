"""Echoes that came by way of a wall, whose place is not known.

A wall mirrors a body. An echo may meet the wall both ways, on its way back alone, or on its way out
alone. Each of these is later and fainter than the direct one, and moves as its geometry dictates.
"""

from typing import NamedTuple

# A bounce takes at least this much, beyond what the longer way does.
_LEAST_LOSS_DB = 3.0
# How far a velocity may be off: in m/s, and as a share of the body's speed.
_TOLERANCE_MPS, _TOLERANCE = 0.1, 0.15
# In radians.
_SAME_BEARING = 0.04
_INSTANT_S = 0.01
# The times over which a track's motion and its similarity to another's are averaged, and the
# similarity that makes it a ghost.
SMOOTHING_S, MEMORY_S, PLAINLY = 1.0, 10.0, 0.6


class Motion(NamedTuple):
    """A place and a velocity, as x + jy, and the SNR that the echo would have at 1 m."""

    place: complex = 0
    velocity: complex = 0
    level_db: float = 0

    @property
    def range_rate(self) -> float:
        return _along(self.velocity, self.place)

    def towards(self, other: "Motion", weight: float) -> "Motion":
        """A step of a running mean."""
        steps = zip(self, other, strict=True)
        return Motion._make(old + weight * (new - old) for old, new in steps)


def could_be_ghost(later: Motion, direct: Motion, has_azimuth: bool) -> bool:
    """Whether some wall would make the one of the other."""
    near, far, speed = abs(direct.place), abs(later.place), abs(direct.velocity)
    bounces = (direct.level_db - later.level_db) / _LEAST_LOSS_DB
    if not (bounces > 1 and far > near > 0):
        return False
    tolerance = _TOLERANCE_MPS + _TOLERANCE * speed
    if not has_azimuth:
        return abs(abs(later.range_rate) - speed) < tolerance
    if bounces > 2 and abs(later.velocity - _mirrored(direct, later.place)) < tolerance:
        return True
    # With one bounce, the range lies halfway to that of the image.
    if abs(later.place / far - direct.place / near) < _SAME_BEARING:
        turning = (later.velocity / later.place - direct.velocity / direct.place).imag * near
        image_rate = 2 * later.range_rate - direct.range_rate
        return abs(turning) < tolerance and abs(image_rate) < speed + 2 * tolerance
    image, moved = (_image(later, direct, time_s) for time_s in (0, _INSTANT_S))
    return abs((moved - image) / _INSTANT_S - _mirrored(direct, image)) < tolerance


def _image(later: Motion, direct: Motion, time_s: float) -> complex:
    """Where the image is after that time, if the later echo comes from its direction."""
    seen, body = (motion.place + time_s * motion.velocity for motion in (later, direct))
    return seen * (2 - abs(body) / abs(seen))


def _mirrored(body: Motion, image: complex) -> complex:
    """The velocity of its image at that place. The wall lies halfway between them."""
    normal = (image - body.place) / abs(image - body.place)
    return body.velocity - 2 * _along(body.velocity, normal) * normal


def _along(vector: complex, direction: complex) -> float:
    return (vector * direction.conjugate()).real / (abs(direction) or 1)
