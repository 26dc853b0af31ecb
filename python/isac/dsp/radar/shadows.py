"""Echoes that are no targets: they only mend the fit of a stronger one that is no true point."""

from collections.abc import Sequence

import numpy as np

from .fit import DELAY, RATE, Echo, Observation

# What such an echo may leave d cells away, in amplitude: _SKIRT/d², and along range _TAIL/d more.
_SKIRT, _TAIL = 0.1, 0.01
# An echo slower than the first rate is static, and so leaves nothing faster than the second.
_STILL, _MOVING = 0.02, 0.3
# This many echoes in a stronger one's edge shadow, each this close to another, show a bad edge.
_RAGGED, _CLOSE = 3, 2.5


def distinct(observation: Observation, echoes: Sequence[Echo]) -> list[Echo]:
    """The echoes on the map that lie in no stronger one's shadow."""
    ragged = ragged_echoes(observation, echoes)
    return [
        echo
        for echo in echoes
        if observation.delays.covers(echo.place[DELAY])
        and not any(_mends(observation, echo, other, other in ragged) for other in echoes)
    ]


def ragged_echoes(observation: Observation, echoes: Sequence[Echo]) -> list[Echo]:
    """Those whose spectrum is not as modelled near half the sample rate.

    There, what a fractional delay does depends on the converter or on the simulator.
    """
    if observation.edge_tail <= _TAIL:
        return []

    def is_ragged(echo: Echo) -> bool:
        shaded = [e for e in echoes if is_in_edge_shadow(observation, e.place, e.energy, echo)]
        gaps = np.diff(sorted(e.place[DELAY] for e in shaded))
        return np.count_nonzero(gaps < _CLOSE) >= _RAGGED - 1

    return list(filter(is_ragged, echoes))


def is_in_edge_shadow(observation: Observation, place: np.ndarray, energy: float, of: Echo) -> bool:
    """Whether the band edges of a stronger echo could leave that much there."""
    delay, rate = separation(observation, place, of)
    reach = observation.edge_tail / max(delay, 1) / max(2 * rate, 1)
    return energy < of.energy * min(reach, 1) ** 2


def separation(observation: Observation, place: np.ndarray, echo: Echo) -> tuple[float, float]:
    """The distance in delay and in rate."""
    apart = place - echo.place
    return abs(apart[DELAY]), abs(observation.rates.fold(apart[RATE]))


def _mends(observation: Observation, echo: Echo, other: Echo, is_ragged: bool) -> bool:
    if echo.energy >= other.energy:
        return False
    delay, rate = separation(observation, echo.place, other)
    if is_ragged and is_in_edge_shadow(observation, echo.place, echo.energy, other):
        return True
    if abs(other.place[RATE]) < _STILL and rate > _MOVING:
        return False
    along_range = 1 if delay < 1 else _SKIRT / delay**2 + _TAIL / delay
    along_rate = 1 if rate < 1 else _SKIRT / rate**2
    return echo.energy < other.energy * (along_range * along_rate) ** 2
