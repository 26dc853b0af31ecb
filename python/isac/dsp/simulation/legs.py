"""The ways between an antenna and any point of a site, by the image method.

Walls are upright, and the floor and the ceiling level. So a leg is a course on the floor plan, by
way of some walls, together with one in height. Unfolded, it is the straight line from the antenna's
image to the point. Places on the floor plan are x + jy.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Receiver
from ..units import SPEED_OF_LIGHT
from .antenna import Antenna, field_pattern
from .site import Site, Wall, reflection, walls_of

_TINY_M = 1e-6
# A body's shadow sets in over this distance, as it steps between the ends of a ray.
_ONSET_M = 0.15


class Screens(NamedTuple):
    """Bodies that cast shadows: centres as [..., body], and whether each point is part of each."""

    centres: np.ndarray
    widths_m: np.ndarray
    heights_m: np.ndarray
    owns: np.ndarray


class _Climb(NamedTuple):
    """A course in height: that of the antenna's image, and the materials met."""

    height_m: float
    materials: tuple[Any, ...]


class Legs:
    """Those from an antenna that stands and faces as `pose` says. The first is the direct one.

    Attributes:
        bounces: How many each has.
    """

    def __init__(
        self, site: Site, antenna: Antenna, pose: Receiver, carrier: float, most_bounces: int
    ) -> None:
        self._site, self._antenna, self._carrier = site, antenna, carrier
        self._wavelength, self._walls, self._place = (
            SPEED_OF_LIGHT / carrier,
            walls_of(site),
            pose.place,
        )
        climbs = list(_climbs(site, antenna.height_m, most_bounces))
        self._courses = [
            (walls, [each for each in climbs if len(walls) + len(each.materials) <= most_bounces])
            for walls in _courses(self._walls, pose.place, most_bounces)
        ]
        marks = pose.place + np.array([0, 1, -1j]) * pose.direction(0)
        legs = [(walls, climb) for walls, own in self._courses for climb in own]
        images, aheads, rights = np.transpose([_unfolded(marks, walls) for walls, _ in legs])[
            ..., None
        ]
        self._images, self._aheads, self._rights = images, aheads - images, rights - images
        self._heights = np.array([[climb.height_m] for _, climb in legs])
        self._ups = np.array([[(-1) ** len(climb.materials)] for _, climb in legs], np.float32)
        self.bounces = np.array([len(walls) + len(climb.materials) for walls, climb in legs])

    def lines(self, places: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the images to points [..., point], on the plan and upwards: [..., leg, point]."""
        return places[..., None, :] - self._images, heights - self._heights

    def motion(
        self, places: np.ndarray, velocities: np.ndarray, heights: np.ndarray, legs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The length of one leg to each point, its rate, and the sine of its azimuth."""
        images, rights = self._images[legs, 0], self._rights[legs, 0]
        x, y = places.real - images.real, places.imag - images.imag
        lengths = np.sqrt(x * x + y * y + ((heights - self._heights[legs, 0]) ** 2 + _TINY_M**2))
        x /= lengths
        y /= lengths
        return lengths, x * velocities.real + y * velocities.imag, x * rights.real + y * rights.imag

    def directions(self, places: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, ...]:
        """How far each leg would lead ahead of the antenna, to its right and up, unbounced."""
        lines, rises = self.lines(places, heights)
        ahead, right = ((lines * axis.conj()).real for axis in (self._aheads, self._rights))
        return tuple(part.astype(np.float32) for part in (ahead, right, rises * self._ups))

    def weights(
        self, places: np.ndarray, heights: np.ndarray, screens: Screens | None, hidden: bool = True
    ) -> np.ndarray:
        """What the pattern, the bounces and the shadows leave of the field: [..., leg, point].

        Without `hidden`, the points are seen through walls.
        """
        weights = field_pattern(self._antenna, *self.directions(places, heights))
        weights, leg = weights.astype(np.complex64), 0
        obstacles = self._obstacles(places) if hidden else []
        for walls, climbs in self._courses:
            own = weights[..., leg : leg + len(climbs), :]
            own *= self._course(walls, climbs, places, heights, screens, obstacles)
            leg += len(climbs)
        return weights

    def _obstacles(self, places: np.ndarray) -> list[Wall]:
        """The walls that have something on either side. In a convex room there is none."""
        ends = [end for wall in self._walls for end in wall[:2]]
        everything = np.append(places, [self._place, *ends])
        sides = ((wall, wall.local(everything).imag) for wall in self._walls)
        return [wall for wall, side in sides if side.min() < -_TINY_M and side.max() > _TINY_M]

    def _course(
        self,
        walls: Sequence[Wall],
        climbs: Sequence[_Climb],
        places: np.ndarray,
        heights: np.ndarray,
        screens: Screens | None,
        obstacles: Sequence[Wall],
    ) -> Any:
        """The weights of the legs by way of those walls, as [..., climb, point]."""
        ray = _Ray(_unfolded(self._place, walls), places[..., None, :], self._wavelength)
        crossings = [ray.crossing(_image(wall, walls[k + 1 :])) for k, wall in enumerate(walls)]
        stops = [0, *(distance for distance, _, _ in crossings), ray.length]
        weights: Any = np.float32(1)
        for k, (distance, _, share) in enumerate(crossings):
            in_turn = _step((distance - stops[k]) / ray.fresnel_m(distance) + 1)
            weights = np.minimum(weights, share * in_turn)
        if not np.any(weights):
            return 0
        starts = np.array([[climb.height_m] for climb in climbs], np.float32)
        rises = heights.astype(np.float32) - starts
        lengths = np.hypot(ray.length, rises)
        for wall, (_, cosine, _) in zip(walls, crossings, strict=True):
            weights = weights * self._reflection(wall.material, cosine * ray.length / lengths, True)
        weights = weights * np.ones(lengths.shape, np.complex64)
        for k, climb in enumerate(climbs):
            for material in climb.materials:
                cosines = np.abs(rises[k]) / lengths[..., k, :]
                weights[..., k, :] *= self._reflection(material, cosines, False)
        for k in range(len(walls) + 1):
            span = stops[k], stops[k + 1]
            for wall in obstacles:
                if wall not in walls[max(k - 1, 0) : k + 1]:
                    distance, _, share = ray.crossing(_image(wall, walls[k:]))
                    weights *= 1 - share * ((span[0] < distance) & (distance < span[1]))
            for body, centres in enumerate(np.moveaxis(screens.centres, -1, 0) if screens else ()):
                assert screens
                centres = _unfolded(centres, walls[k:])[..., None, None]
                distance, sharpness, share = ray.screen(centres, screens.widths_m[body], *span)
                if k == len(walls):
                    share *= ~screens.owns[body]
                passing = self._folded(starts + rises * (distance / ray.length))
                share = share * (0.5 + _edge(sharpness * (screens.heights_m[body] - passing)))
                weights *= 1 - share
        return weights

    def _reflection(self, material: Any, cosines: np.ndarray, is_wall: bool) -> np.ndarray:
        return reflection(material, cosines, self._carrier, self._site.roughness_m, is_wall)

    def _folded(self, heights: np.ndarray) -> np.ndarray:
        """The real heights of unfolded ones."""
        if self._site.ceiling is None:
            return np.abs(heights)
        period = 2 * self._site.height_m
        return np.abs(heights - period * np.rint(heights / period))


class _Ray:
    """Straight lines on the floor plan, from one place to many."""

    def __init__(self, start: complex, ends: np.ndarray, wavelength: float) -> None:
        self._start, self._wavelength = start, wavelength
        lines = (ends - start).astype(np.complex64)
        self.length = np.maximum(np.abs(lines), _TINY_M)
        self._way = lines / self.length

    def fresnel_m(self, distance: np.ndarray) -> np.ndarray:
        """The first Fresnel zone's radius, so far along."""
        reduced = np.maximum(distance * (1 - distance / self.length), _TINY_M)
        return np.sqrt(self._wavelength * reduced)

    def crossing(self, wall: Wall) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far along the wall is, the cosine of incidence, and the share that meets it."""
        start, way = wall.local(self._start), self._way * wall.direction.conjugate()
        cosine = np.maximum(np.abs(way.imag), _TINY_M)
        distance = -start.imag / np.copysign(cosine, way.imag)
        is_between = (distance > _TINY_M) & (distance < self.length)
        distance = np.clip(distance, 0, self.length)
        along = start.real + distance * way.real
        inside = np.minimum(along, abs(wall.end - wall.start) - along) * cosine
        return distance, cosine, is_between * _step(0.5 + inside / self.fresnel_m(distance))

    def screen(
        self, centres: np.ndarray, width_m: float, first: Any, last: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far along a screen is, the scale of its edges, and the share that its width stops.

        It counts only between the distances `first` and `last`. The detour around an edge is taken
        to second order, so that a screen beside either end of the ray stops nothing.
        """
        local = (centres - self._start).astype(np.complex64) * self._way.conj()
        distance, aside = local.real, local.imag
        sharpness = (np.pi / 2) ** 1.5 / self.fresnel_m(distance)
        share = _edge(sharpness * (width_m / 2 + aside)) + _edge(sharpness * (width_m / 2 - aside))
        share *= np.clip(np.minimum(distance - first, last - distance) / _ONSET_M, 0, 1)
        return distance, sharpness, share


def _edge(depth: np.ndarray) -> np.ndarray:
    """TR 38.901's equation 7.6-30, for a knife edge that reaches so far past the ray."""
    return np.arctan(depth) / np.pi


def _step(x: np.ndarray) -> np.ndarray:
    """Rises smoothly from 0 to 1 between 0 and 1."""
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def faded(gains: np.ndarray, least: float) -> np.ndarray:
    """Zero below that amplitude, and as they were above twice that."""
    return gains * _step(np.abs(gains) / least - 1)


def _unfolded(places: Any, walls: Sequence[Wall]) -> Any:
    for wall in walls:
        places = wall.mirrored(places)
    return places


def _image(wall: Wall, walls: Sequence[Wall]) -> Wall:
    return Wall(_unfolded(wall.start, walls), _unfolded(wall.end, walls), wall.material)


def _courses(
    walls: Sequence[Wall], place: complex, most: int, met: tuple[Wall, ...] = ()
) -> Iterator[tuple[Wall, ...]]:
    """The orders in which a ray may meet up to `most` walls, after those that it has `met`."""
    yield met
    for wall in walls if len(met) < most else ():
        if met:  # the ray stays on its side of the last one
            side = math.copysign(1, met[-1].local(_unfolded(place, met[:-1])).imag)
            if max(side * met[-1].local(end).imag for end in wall[:2]) < _TINY_M:
                continue
        yield from _courses(walls, place, most, (*met, wall))


def _climbs(site: Site, height_m: float, most: int) -> Iterator[_Climb]:
    yield _Climb(height_m, ())
    levels = [(0.0, site.floor), (site.height_m, site.ceiling)]
    for order in levels, levels[::-1]:
        climb = _Climb(height_m, ())
        for level_m, material in (order * most)[:most]:
            if material is None:
                break
            yield (climb := _Climb(2 * level_m - climb.height_m, (*climb.materials, material)))
