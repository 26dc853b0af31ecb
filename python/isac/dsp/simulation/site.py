"""The walls, the floor and the ceiling around a scene, and how their materials reflect."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..units import SPEED_OF_LIGHT, from_db

Material = str | float | None

# ITU-R P.2040-3, table 3: the relative permittivity, and the conductivity c·(f/GHz)^d in S/m.
_MATERIALS = {
    "concrete": (5.24, 0.0462, 0.7822),
    "brick": (3.91, 0.0238, 0.16),
    "plasterboard": (2.73, 0.0085, 0.9395),
    "wood": (1.99, 0.0047, 1.0718),
    "glass": (6.31, 0.0036, 1.3394),
    "ceiling_board": (1.48, 0.0011, 1.075),
    "metal": (1.0, 1e7, 0.0),
}
_VACUUM_PERMITTIVITY = 8.8541878e-12
_MOST_BOUNCES, _MOST_COURSES = 4, 2000


class Wall(NamedTuple):
    """Its ends are x + jy."""

    start: complex
    end: complex
    material: str | float

    @property
    def direction(self) -> complex:
        return (self.end - self.start) / abs(self.end - self.start)

    def local(self, places: Any) -> Any:
        """The distance along it from its start, + j times that to its left."""
        return (places - self.start) * self.direction.conjugate()

    def mirrored(self, places: Any) -> Any:
        return self.start + self.direction * self.local(places).conjugate()


@dataclass(frozen=True)
class Site:
    """Walls, a floor and a ceiling that mirror echoes, and the shadows of people and cars.

    It goes among a scene's targets. By the image method, an echo may bounce on its way out, on its
    way back, or both. The surfaces also return the signal themselves. A wall hides what is behind
    it, and its reflection fades over a Fresnel zone at either end.

    Walkers and cars are the screens of 3GPP TR 38.901's blockage model B, 0.3 and 4.8 m wide. They
    shadow every leg of every path. A Room's reflectors stand for echoes that have bounced already:
    they are shadowed by bodies, but neither mirrored nor hidden by walls. Point targets stay as
    they are given. Without an Antenna, the radio radiates evenly from a height of 1.5 m.

    A material is "concrete", "brick", "plasterboard", "wood", "glass", "ceiling_board" or "metal",
    which reflect a vertically polarised wave by Fresnel's formulas and ITU-R P.2040. It may also be
    the dB that a bounce loses at any angle, or None for no surface.

    Attributes:
        corners: (x, y) in metres. A wall joins each to the next, so repeat the first to close a
            room.
        walls: Their material, or one for each.
        floor: Its material. It has no edges,
        ceiling: and nor has the ceiling.
        height_m: The ceiling's.
        roughness_m: The RMS height of all surfaces. What it scatters is lost.
        bounces: The most on a path, out and back together.
        min_gain_db: Bounces and shadows fade out over the 6 dB above this gain, which saves time.
            With "x410", the default has an SNR of 0 dB after a million samples are integrated.
        shadowing: Whether bodies cast shadows.
    """

    corners: Sequence[Sequence[float]] = ()
    _: KW_ONLY
    walls: Material | Sequence[Material] = "concrete"
    floor: Material = "concrete"
    ceiling: Material = None
    height_m: float = 3.0
    roughness_m: float = 0.0
    bounces: int = 2
    min_gain_db: float = -105.0
    shadowing: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "corners", _corners(self.corners))
        if np.iterable(self.walls) and not isinstance(self.walls, str):
            object.__setattr__(self, "walls", tuple(self.walls))
        if len(self._materials) != (count := len(self.corners[1:])):
            raise ValueError(f"walls must be one material or {count}, not {self.walls!r}")
        for material in self.walls if isinstance(self.walls, tuple) else [self.walls]:
            _check_material("walls", material)
        _check_material("floor", self.floor)
        _check_material("ceiling", self.ceiling)
        checks.positive("height_m", self.height_m)
        checks.number("roughness_m", self.roughness_m, 0)
        object.__setattr__(
            self, "bounces", checks.integer("bounces", self.bounces, 0, _MOST_BOUNCES)
        )
        if count**self.bounces > _MOST_COURSES:
            raise ValueError(
                f"{self.bounces} bounces among {count} walls are too many to simulate: "
                "lower bounces, or give fewer corners"
            )
        checks.number("min_gain_db", self.min_gain_db, -300, 0)

    @property
    def _materials(self) -> Sequence[Any]:
        return self.walls if isinstance(self.walls, tuple) else [self.walls] * len(self.corners[1:])


def walls_of(site: Site) -> list[Wall]:
    ends = pairwise(complex(*corner) for corner in site.corners)
    return [Wall(*e, m) for e, m in zip(ends, site._materials, strict=True) if m is not None]


def reflection(
    material: str | float, cosines: np.ndarray, carrier: float, roughness_m: float, is_wall: bool
) -> np.ndarray:
    """What a thick surface does to a vertical field, at these cosines of the angle of incidence."""
    if isinstance(material, str):
        real, conductivity, exponent = _MATERIALS[material]
        conductivity *= (carrier / 1e9) ** exponent
        permittivity = complex(real, -conductivity / (2 * np.pi * carrier * _VACUUM_PERMITTIVITY))
        inside = np.sqrt(np.complex64(permittivity - 1) + cosines**2)
        outside = cosines if is_wall else np.complex64(permittivity) * cosines
        smooth = (outside - inside) / (outside + inside)
    else:
        smooth = -math.sqrt(from_db(-material))
    return smooth * np.exp(-2 * (2 * np.pi * carrier / SPEED_OF_LIGHT * roughness_m * cosines) ** 2)


def _check_material(name: str, material: Any) -> None:
    if isinstance(material, str):
        checks.choice(name, material, _MATERIALS)
    elif material is not None:
        checks.number(f"the loss of {name} in dB", material, 0)


def _corners(value: Any) -> tuple[tuple[float, ...], ...]:
    try:
        corners = tuple(checks.numbers("corners", corner) for corner in value)
    except (TypeError, ValueError):
        corners = ((),)
    if (
        len(corners) == 1
        or any(len(c) != 2 for c in corners)
        or any(a == b for a, b in pairwise(corners))
    ):
        raise ValueError(
            "corners must be two or more (x, y) in metres, each apart from the last, "
            f"like [(-3, 0), (-3, 8), (4, 8)], not {value!r}"
        )
    return corners
