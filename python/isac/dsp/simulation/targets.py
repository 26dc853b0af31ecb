"""Point targets, and the lists of them and of bodies that a scene takes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..units import from_db
from .bodies import Body
from .impairments import MAX_LEVEL_DB
from .site import Site
from .terminal import Terminal


@dataclass(frozen=True)
class PointTarget:
    """A reflector in a simulated scene.

    Attributes:
        range_m: Its range at time 0.
        velocity_mps: Its range rate: positive is receding.
        gain_db: The echo's power over the transmitted power.
        phase_rad: The echo's phase at time 0.
        azimuth_deg: From broadside, positive towards x. Several antennas show it, or beams.
    """

    range_m: float
    velocity_mps: float = 0.0
    gain_db: float = 0.0
    phase_rad: float = 0.0
    azimuth_deg: float = 0.0

    def __post_init__(self) -> None:
        checks.number("range_m", self.range_m, 0)
        checks.number("velocity_mps", self.velocity_mps)
        checks.number("gain_db", self.gain_db, -math.inf, MAX_LEVEL_DB)
        checks.number("phase_rad", self.phase_rad)
        checks.number("azimuth_deg", self.azimuth_deg, -90, 90)

    @property
    def amplitude(self) -> complex:
        return math.sqrt(from_db(self.gain_db)) * np.exp(1j * self.phase_rad)

    def range_at(self, time_s: float) -> float:
        return self.range_m + self.velocity_mps * time_s


Target = PointTarget | Body | Site | Terminal
Targets = Iterable[Target | Sequence[float]]


def checked_targets(targets: Targets) -> list[Target]:
    try:
        return [t if isinstance(t, Target) else PointTarget(*t) for t in targets]
    except TypeError:
        raise ValueError(
            "targets must be a list of bodies and of (range_m, velocity_mps, gain_db), "
            f"not {targets!r}"
        ) from None
