"""The pattern and the height of a radio's antennas."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .. import checks

_MOST_LOSS_DB = 30


@dataclass(frozen=True)
class Antenna:
    """Each antenna, of the transmitter and of the receiver. The default is an ordinary patch.

    It has the shape of 3GPP TR 38.901's table 7.3-1: a loss of 12·(angle/beamwidth)² dB in each
    plane, and at most 30 dB. Its gain straight ahead is part of the link budget. With an Antenna or
    a Site, the parts of walkers and cars have their heights, and all else is level with the radio.
    Point targets and a monostatic radio's leakage keep their gains.

    Attributes:
        beamwidth_deg: Between the half-power points in azimuth,
        vertical_beamwidth_deg: and in elevation. math.inf radiates evenly.
        height_m: Over the floor.
        downtilt_deg: How far it points below the horizon.
    """

    beamwidth_deg: float = 65.0
    vertical_beamwidth_deg: float = 65.0
    _: KW_ONLY
    height_m: float = 1.5
    downtilt_deg: float = 0.0

    def __post_init__(self) -> None:
        for name in "beamwidth_deg", "vertical_beamwidth_deg":
            checks.number(name, getattr(self, name), 1, finite=False)
        checks.positive("height_m", self.height_m)
        checks.number("downtilt_deg", self.downtilt_deg, -90, 90)


ISOTROPIC = Antenna(math.inf, math.inf)


def field_pattern(
    antenna: Antenna, ahead: np.ndarray, right: np.ndarray, up: np.ndarray
) -> np.ndarray:
    """The amplitude towards these directions, which need not have unit length."""
    cosine, sine = (f(math.radians(antenna.downtilt_deg)) for f in (math.cos, math.sin))
    ahead, up = cosine * ahead - sine * up, sine * ahead + cosine * up
    ahead = ahead + 0.0  # not -0.0, whose azimuth would be 180°
    across = np.arctan2(right, ahead) / math.radians(antenna.beamwidth_deg)
    upward = np.arctan2(up, np.hypot(ahead, right)) / math.radians(antenna.vertical_beamwidth_deg)
    return np.exp(np.minimum(12 * (across**2 + upward**2), _MOST_LOSS_DB) * (-math.log(10) / 20))
