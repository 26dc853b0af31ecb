"""Bodies that move where they stand: a person who breathes, a fan, and the user's own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..units import from_db
from .bodies import MAX_RCS_DBSM, Body, Stationary, Walker

# How far each of a Walker's parts follows the chest: the head and the arms ride on it.
_OF_CHEST = np.array([1, 0.3, 0, 0, 0, 0, 0, 0, 0.5, 0.5, 0.3, 0.3])
# The chest rests longer after breathing out, which gives it a second harmonic of this amplitude.
_SECOND_HARMONIC = 0.25
# The sway is a sum of so many sines, up to this frequency. Its power falls as f⁻⁴ above the corner.
_SWAYS, _SWAY_HZ, _SWAY_CORNER_HZ = 24, 0.6, 0.1
_BLADES, _BLADE_RADII = 3, np.array([0.5, 1.0])


@dataclass(frozen=True)
class Person(Walker):
    """A Walker who breathes and sways, and so never quite stands still.

    Attributes:
        breaths_per_min: A steady rate.
        breath_m: How far the chest moves towards the origin and back. The head and the arms follow
            it in part.
        sway_m: The torso's RMS sway along each axis, mostly below 0.1 Hz. It grows with the height
            of a part. Someone who sits has little. The other attributes are as for a Walker.
    """

    breaths_per_min: float = 15.0
    breath_m: float = 0.005
    sway_m: float = 0.003

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("breaths_per_min", self.breaths_per_min, 0, 200)
        checks.number("breath_m", self.breath_m, 0, 0.1)
        checks.number("sway_m", self.sway_m, 0, 0.5)

    def chest_at(self, time_s: ArrayLike) -> np.ndarray:
        """What breathing adds to the chest's range, in metres."""
        angle = 2 * np.pi * (np.multiply(time_s, self.breaths_per_min / 60) + self._first_breath)
        return -self.breath_m / 2 * (np.cos(angle) + _SECOND_HARMONIC * np.cos(2 * angle))

    @cached_property
    def _first_breath(self) -> float:
        return self._random(2).random()

    @cached_property
    def _sways(self) -> tuple[np.ndarray, np.ndarray]:
        """The angular frequencies and the amplitudes of circles, which turn either way."""
        rng = self._random(3)
        hertz = _SWAY_HZ * (np.arange(-_SWAYS, _SWAYS) + rng.random(2 * _SWAYS)) / _SWAYS
        sizes = 1 / np.sqrt(1 + (hertz / _SWAY_CORNER_HZ) ** 4)
        sizes *= math.sqrt(2) * self.sway_m / np.linalg.norm(sizes)
        return 2 * np.pi * hertz, sizes * np.exp(2j * np.pi * rng.random(len(hertz)))

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        places, (rates, sizes), heights = super()._scatterers(t), self._sways, self._heights(0)
        sway = (np.exp(1j * rates * t) @ sizes)[..., None] * heights / heights[0]
        return places + sway + np.exp(1j * np.angle(places[..., :1])) * self.chest_at(t) * _OF_CHEST


@dataclass(frozen=True)
class Fan(Stationary):
    """A housing with 90% of the power, and three blades that blow at 45° to the radar.

    Attributes:
        position: (x, y) in metres.
        rotor_hz: Turns a second.
        radius_m: Of the blades.
        rcs_dbsm: The sum of its scatterers' radar cross-sections.
    """

    rotor_hz: float = 18.3
    radius_m: float = 0.15
    rcs_dbsm: float = -10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("rotor_hz", self.rotor_hz, 0, 1000)
        checks.number("radius_m", self.radius_m, 0, 10)
        checks.number("rcs_dbsm", self.rcs_dbsm, -math.inf, MAX_RCS_DBSM)

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        hub, starts = complex(*self.position), np.arange(_BLADES) / _BLADES
        swings = np.sin(2 * np.pi * (self.rotor_hz * t + self._random(1).random() + starts))
        blades = np.concatenate([radius * swings for radius in _BLADE_RADII], axis=-1)
        across = self.radius_m * np.exp(1j * (np.angle(hub) + np.pi / 4))
        return hub + np.concatenate([0 * t, across * blades], axis=-1)

    def _cross_sections(self) -> np.ndarray:
        count = _BLADES * len(_BLADE_RADII)
        return from_db(self.rcs_dbsm) * np.append(0.9, np.full(count, 0.1 / count))


@dataclass(frozen=True)
class Scatterers(Body):
    """Your own body. Its centre is the mean of its scatterers.

    Attributes:
        motion: From an array of times in seconds to a list with the (x, y) of each scatterer, in
            metres. Each x and y is a number, or an array like the times.
        rcs_dbsm: Each scatterer's radar cross-section, or one for all.
        max_speed_mps: No scatterer is faster. It sets how finely the echoes are computed.
    """

    motion: Callable[[np.ndarray], Sequence[Sequence[ArrayLike]]]
    rcs_dbsm: float | Sequence[float] = 0.0
    max_speed_mps: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.motion):
            raise ValueError(f"motion must be a function of the times, not {self.motion!r}")
        checks.number("max_speed_mps", self.max_speed_mps, 0, 1000)
        self._cross_sections()

    @cached_property
    def _top_speed(self) -> float:
        return float(self.max_speed_mps)

    def _centre(self, t: np.ndarray) -> np.ndarray:
        return self._scatterers(t[..., None]).mean(axis=-1)

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        times_s = t.ravel()
        given = self.motion(times_s)
        try:
            places = [np.add(x, np.multiply(1j, y)) + 0 * times_s for x, y in given]
            stacked = np.stack(places, axis=-1).reshape(*t.shape[:-1], len(places))
        except (TypeError, ValueError):
            raise ValueError(
                "motion must give a list of (x, y), each a number or an array like the times"
            ) from None
        if not np.isfinite(stacked).all():
            raise ValueError("motion must give finite places")
        return stacked

    def _cross_sections(self) -> np.ndarray:
        count = self._scatterers(np.arange(7.0)[:, None]).shape[-1]
        levels = checks.numbers("rcs_dbsm", np.atleast_1d(self.rcs_dbsm))
        if len(levels) not in (1, count):
            raise ValueError(f"rcs_dbsm must be one number or {count}, not {len(levels)}")
        checks.number("rcs_dbsm", max(levels), -math.inf, MAX_RCS_DBSM)
        return from_db(np.array(levels)) * np.ones(count)
