"""The one-way channel to a radio that someone carries."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity, from_db
from .bodies import Body
from .impairments import MAX_LEVEL_DB
from .paths import NEAR_FIELD_M, Paths, extents_of
from .presets import checked_paths
from .signals import turns


@dataclass(frozen=True)
class Terminal:
    """A user's radio that a body carries. Among a scene's targets, it is the line of sight to it.

    That has the delay, the Doppler shift and the free-space loss of one way, and meets only the
    transmit beam. The way back is the same. Nothing shadows it.

    Attributes:
        body: Such as a Walker.
        gain_db: At a distance of 1 m, in the peak of a beam.
        paths: Further paths in the same direction, as (half their excess length in m, dB relative
            to the direct one).
    """

    body: Body
    gain_db: float = 0.0
    paths: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        checks.instance("body", self.body, Body)
        checks.number("gain_db", self.gain_db, -math.inf, MAX_LEVEL_DB)
        object.__setattr__(self, "paths", checked_paths("paths", self.paths))


class TerminalPaths:
    def __init__(self, terminal: Terminal, waveform: Waveform) -> None:
        self._body, self._carrier = terminal.body, waveform.carrier
        self._excess_m, levels_db = np.array([(0.0, 0.0), *terminal.paths]).T
        self._amplitudes = np.sqrt(from_db(terminal.gain_db + levels_db))
        self.top_hz = abs(doppler_from_velocity(self._body._top_speed, self._carrier)) / 2
        self.extent_m = extents_of([self._body], waveform).max() / 2 + self._excess_m.max()

    def paths(self, time_s: np.ndarray) -> Paths:
        places = np.asarray(self._body._centre(time_s))[..., None]
        distances = np.maximum(np.abs(places), 1e-3)
        gains = self._amplitudes / np.maximum(distances, NEAR_FIELD_M)
        gains = gains * turns(-self._carrier * delay_from_range(distances / 2))
        ranges = np.minimum(distances / 2 + self._excess_m, self.extent_m)
        return Paths(ranges, gains, np.zeros(()), places.real / distances, is_one_way=True)
