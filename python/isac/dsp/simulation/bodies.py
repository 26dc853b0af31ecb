"""People, vehicles and clutter, as scatterers on a floor plan with the radar at its origin."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..units import from_db
from .route import Route

_INSTANT_S = 1e-5
MAX_RCS_DBSM = 100


@dataclass(frozen=True)
class Body:
    """What all bodies tell. Times are in seconds, one or an array, and places are (x, y) in m.

    Attributes:
        seed: Seeds the scatterers' phases, and whatever else is random about it.
    """

    _: KW_ONLY
    seed: int = 0

    def __post_init__(self) -> None:
        checks.integer("seed", self.seed)

    def position_at(self, time_s: ArrayLike) -> np.ndarray:
        """Its centre, as [..., (x, y)]. A room gives that of each reflector."""
        return _pairs(self._centre(np.asarray(time_s, float)))

    def range_at(self, time_s: ArrayLike) -> Any:
        """The range of its centre."""
        return np.abs(self._centre(np.asarray(time_s, float)))

    def range_rate_at(self, time_s: ArrayLike) -> Any:
        """The velocity that a radar measures for its centre: positive is receding."""
        t = np.asarray(time_s, float)
        return (self.range_at(t + _INSTANT_S) - self.range_at(t - _INSTANT_S)) / (2 * _INSTANT_S)

    def scatterers_at(self, time_s: ArrayLike) -> np.ndarray:
        """Where its scatterers are, as [..., scatterer, (x, y)]."""
        return _pairs(self._scatterers(np.asarray(time_s, float)[..., None]))

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Each scatterer's complex amplitude, whose square is its radar cross-section in m²."""
        sections = self._cross_sections()
        return np.sqrt(sections) * np.exp(2j * np.pi * self._random(0).random(len(sections)))

    @cached_property
    def _top_speed(self) -> float:
        """That of its fastest scatterer."""
        times = self._telling_s()[:, None]
        steps = self._scatterers(times + _INSTANT_S) - self._scatterers(times)
        return float(np.abs(steps).max()) / _INSTANT_S

    def _telling_s(self) -> np.ndarray:
        return np.linspace(0, 2, 97)

    @property
    def _screen_m(self) -> tuple[float, ...]:
        """The width and the height of what casts its shadow; empty if it casts none."""
        return ()

    def _heights(self, antenna_m: float) -> np.ndarray:
        """Those of its scatterers over the floor."""
        return np.full(len(self.amplitudes), antenna_m)

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([int(self.seed), purpose])

    def _centre(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        """The last axis of `t` has length 1, and becomes that of the scatterers."""
        raise NotImplementedError

    def _cross_sections(self) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class Traveller(Body):
    """A body that follows waypoints, and turns with its path."""

    waypoints: Sequence[Sequence[float]]
    speed_mps: float
    rcs_dbsm: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "waypoints", _waypoints(self.waypoints))
        checks.number("speed_mps", self.speed_mps, 0, 1000)
        checks.number("rcs_dbsm", self.rcs_dbsm, -math.inf, MAX_RCS_DBSM)

    @cached_property
    def _route(self) -> Route:
        x, y, pauses = np.transpose([(*point, 0)[:3] for point in self.waypoints])
        return Route(x + 1j * y, pauses, self.speed_mps)

    def _telling_s(self) -> np.ndarray:
        return self._route.telling_s

    def _centre(self, t: np.ndarray) -> np.ndarray:
        return self._route.at(t)[0]

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        place, heading, moving_s = self._route.at(t)
        return place + heading * self._offsets(t, moving_s)

    def _cross_sections(self) -> np.ndarray:
        shares = self._shares()
        return from_db(self.rcs_dbsm) * shares / shares.sum()

    def _offsets(self, t: np.ndarray, moving_s: np.ndarray) -> np.ndarray:
        """The scatterers from the centre: forward + j·left. `moving_s` is `t` less the pauses."""
        raise NotImplementedError

    def _shares(self) -> np.ndarray:
        raise NotImplementedError


# A scatterer's share of the power, its place to the left over the height, and how far it follows
# the left foot, the right foot, the left arm's swing and the torso's surge.
_LIMBS = np.array(
    [
        (0.500, 0.00, 0.00, 0.00, 0.0, 1.0),  # torso
        (0.080, 0.00, 0.00, 0.00, 0.0, 1.0),  # head
        (0.060, 0.05, 0.25, 0.00, 0.0, 0.0),  # thighs
        (0.060, -0.05, 0.00, 0.25, 0.0, 0.0),
        (0.040, 0.05, 0.65, 0.00, 0.0, 0.0),  # shins
        (0.040, -0.05, 0.00, 0.65, 0.0, 0.0),
        (0.015, 0.05, 1.00, 0.00, 0.0, 0.0),  # feet
        (0.015, -0.05, 0.00, 1.00, 0.0, 0.0),
        (0.055, 0.12, 0.00, 0.00, 0.3, 0.0),  # upper arms
        (0.055, -0.12, 0.00, 0.00, -0.3, 0.0),
        (0.040, 0.13, 0.00, 0.00, 0.7, 0.0),  # forearms
        (0.040, -0.13, 0.00, 0.00, -0.7, 0.0),
    ]
).T
# Their heights over the body's.
_LIMB_HEIGHTS = np.array([0.68, 0.93, *np.repeat([0.41, 0.16, 0.03, 0.72, 0.55], 2)])
# TR 38.901's table 7.6.4.2-5.
_WALKER_SCREEN_M, _CAR_SCREEN_M = 0.3, (4.8, 1.4)
_SWING_SHARE = 0.4
_SURGE = 0.1


@dataclass(frozen=True)
class Walker(Traveller):
    """A person: the torso, the head, and pairs of thighs, shins, feet, upper arms and forearms.

    A gait cycle lasts 1.346/√(v/(0.491·height)) seconds (Boulic, 1990). A foot rests for 60% of it.
    Its speed peaks at 3.9·v.

    Attributes:
        waypoints: (x, y) in metres. It is at the first at time 0, and stays if there is no other.
            It goes round and round if the last is the first, and otherwise straight on. A third
            number is the seconds for which it stands still there.
        speed_mps: On the straight. It cuts each corner, over one second.
        rcs_dbsm: The sum of its scatterers' radar cross-sections.
        height_m: Sets the gait, and the heights of its parts and of its shadow.
    """

    speed_mps: float = 1.4
    rcs_dbsm: float = -1.37
    height_m: float = 1.8

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("height_m", self.height_m)

    @property
    def _screen_m(self) -> tuple[float, ...]:
        return _WALKER_SCREEN_M, self.height_m

    def _heights(self, antenna_m: float) -> np.ndarray:
        return self.height_m * _LIMB_HEIGHTS

    def _shares(self) -> np.ndarray:
        return _LIMBS[0]

    def _offsets(self, t: np.ndarray, moving_s: np.ndarray) -> np.ndarray:
        _, side, left, right, arm, torso = _LIMBS
        speed, standing = self._route.speed, 1j * self.height_m * side
        if not speed:
            return standing
        period = 1.346 / math.sqrt(speed / (0.491 * self.height_m))
        cycles = moving_s / period + self._random(1).random()
        angle = 2 * np.pi * (cycles - _SWING_SHARE / 2)  # 0 as the left foot passes the right
        strides = left * _foot(cycles) + right * _foot(cycles + 0.5)
        strides += (torso * _SURGE / 2 * -np.sin(2 * angle) - arm * np.sin(angle)) / (2 * np.pi)
        return standing + speed * period * strides


def _foot(cycles: np.ndarray) -> np.ndarray:
    """A foot's lead over the centre, in strides. Its speed in the swing is half a sine."""
    phase = cycles % 1
    swung = (1 - np.cos(np.pi * np.minimum(phase / _SWING_SHARE, 1))) / 2
    return swung - phase - (1 - _SWING_SHARE) / 2


_CAR_SIZE_M = (4.5, 1.8)
_CAR_PANELS = 12
_HUBS = np.repeat([1.35 + 0.8j, 1.35 - 0.8j, -1.35 + 0.8j, -1.35 - 0.8j], 2)
_TYRE_M, _RIM_M = 0.32, 0.25


@dataclass(frozen=True)
class Car(Traveller):
    """Twelve scatterers over 4.5 × 1.8 m, and two on each wheel's rim with 5% of the power in all.

    The attributes are as for a Walker.
    """

    speed_mps: float = 10.0
    rcs_dbsm: float = 11.25

    @property
    def _screen_m(self) -> tuple[float, ...]:
        return _CAR_SCREEN_M

    def _heights(self, antenna_m: float) -> np.ndarray:
        panels = self._random(3).uniform(_TYRE_M, _CAR_SCREEN_M[1], _CAR_PANELS)
        return np.append(panels, np.full(len(_HUBS), _TYRE_M))

    def _shares(self) -> np.ndarray:
        panels = self._random(1).exponential(size=_CAR_PANELS)
        return np.append(0.95 * panels / panels.sum(), np.full(len(_HUBS), 0.05 / len(_HUBS)))

    def _offsets(self, t: np.ndarray, moving_s: np.ndarray) -> np.ndarray:
        rng = self._random(2)
        along, across = (rng.uniform(-size / 2, size / 2, _CAR_PANELS) for size in _CAR_SIZE_M)
        angles = self._route.speed * moving_s / _TYRE_M + rng.uniform(0, 2 * np.pi, len(_HUBS))
        panels = np.broadcast_to(along + 1j * across, (*t.shape[:-1], _CAR_PANELS))
        return np.concatenate([panels, _HUBS + _RIM_M * np.sin(angles)], axis=-1)


_ROTORS = 0.125 * np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j])
_BLADE_M = 0.12


@dataclass(frozen=True)
class Drone(Traveller):
    """A quadcopter at the radar's height: a hull, and eight blade tips with 10% of the power.

    Attributes:
        rotor_hz: Turns a second, from which each rotor differs by up to 3%. The blades are 12 cm
            long. The other attributes are as for a Walker.
    """

    speed_mps: float = 5.0
    rcs_dbsm: float = -12.81
    rotor_hz: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("rotor_hz", self.rotor_hz, 0, 1000)

    def _shares(self) -> np.ndarray:
        return np.append(0.9, np.full(8, 0.1 / 8))

    def _offsets(self, t: np.ndarray, moving_s: np.ndarray) -> np.ndarray:
        rng = self._random(1)
        rates = self.rotor_hz * rng.uniform(0.97, 1.03, 4) * [1, -1, 1, -1]
        blades = _BLADE_M * np.exp(2j * np.pi * (rates * t + rng.random(4)))
        return np.concatenate([0 * t, _ROTORS + blades, _ROTORS - blades], axis=-1)


@dataclass(frozen=True)
class Stationary(Body):
    """A body whose centre stays in one place."""

    position: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (point := _numbers(self.position, 2)):
            raise ValueError(
                f"position must be (x, y) in metres, like (4, 10), not {self.position!r}"
            )
        object.__setattr__(self, "position", point)

    def _centre(self, t: np.ndarray) -> np.ndarray:
        return np.full(t.shape, complex(*self.position))


_BRANCHES = 16
_CROWN_M = 1.5


@dataclass(frozen=True)
class Tree(Stationary):
    """A trunk with half the power, and 16 branches within 1.5 m that sway at 0.3 to 1.5 Hz.

    Attributes:
        position: (x, y) in metres.
        sway_mps: A branch's greatest speed.
        rcs_dbsm: The sum of its scatterers' radar cross-sections.
    """

    sway_mps: float = 0.2
    rcs_dbsm: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("sway_mps", self.sway_mps, 0, 100)
        checks.number("rcs_dbsm", self.rcs_dbsm, -math.inf, MAX_RCS_DBSM)

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        radii, bearings, directions, phases, paces = self._random(1).random((5, _BRANCHES))
        rates = 2 * np.pi * (0.3 + 1.2 * paces)
        sway = self.sway_mps / rates * np.sin(rates * t + 2 * np.pi * phases)
        branches = _CROWN_M * np.sqrt(radii) * np.exp(2j * np.pi * bearings)
        branches = branches + sway * np.exp(2j * np.pi * directions)
        return complex(*self.position) + np.concatenate([0 * t, branches], axis=-1)

    def _cross_sections(self) -> np.ndarray:
        return from_db(self.rcs_dbsm) * np.append(0.5, np.full(_BRANCHES, 0.5 / _BRANCHES))


@dataclass(frozen=True)
class Room(Body):
    """Fixed reflectors at y > 0, spread evenly over the logarithm of range.

    The far ones stand for echoes that bounce several times. Their radar cross-sections are
    log-normal, with a median of −10 dBsm and a deviation of 8 dB, and at most 10 dBsm.

    Attributes:
        reflectors: How many there are.
        min_range_m: None is nearer than this,
        max_range_m: or farther than this.
    """

    reflectors: int = 300
    min_range_m: float = 3.0
    max_range_m: float = 250.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "reflectors", checks.integer("reflectors", self.reflectors, 1, 1e4)
        )
        checks.number(
            "max_range_m", self.max_range_m, checks.positive("min_range_m", self.min_range_m)
        )

    def _telling_s(self) -> np.ndarray:
        return np.zeros(1)

    def _centre(self, t: np.ndarray) -> np.ndarray:
        return self._scatterers(t[..., None])

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        depths, bearings = self._random(1).random((2, self.reflectors))
        ranges = self.min_range_m * (self.max_range_m / self.min_range_m) ** depths
        return ranges * np.exp(1j * np.pi * bearings) + 0 * t

    def _cross_sections(self) -> np.ndarray:
        return from_db(np.minimum(self._random(2).normal(-10, 8, self.reflectors), 10))


def _pairs(places: np.ndarray) -> np.ndarray:
    return np.array(places, complex, order="C")[..., None].view(float)


def _waypoints(value: Any) -> tuple[tuple[float, ...], ...]:
    points = [_numbers(point, 2, 3) for point in value] if np.iterable(value) else []
    if not (points and all(point and min((*point[2:], 0)) >= 0 for point in points)):
        raise ValueError(
            "waypoints must be (x, y) in metres, or (x, y, seconds of pause), "
            f"like [(0, 3), (2, 8)], not {value!r}"
        )
    return tuple(points)


def _numbers(value: Any, *lengths: int) -> tuple[float, ...]:
    """Empty unless it is finite numbers, as many as one of `lengths`."""
    try:
        numbers = checks.numbers("value", value)
    except ValueError:
        return ()
    return numbers if len(numbers) in lengths else ()
