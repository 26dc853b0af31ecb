"""Echoes that are no targets: they only mend the fit of a stronger one that is no true point."""

from collections.abc import Sequence

import numpy as np

from .fit import DELAY, DOPPLER, Echo, Observation

# What such an echo may leave d cells away, in amplitude: _SKIRT/d², and along range _TAIL/d more.
_SKIRT, _TAIL = 0.1, 0.01
# An echo slower than the first doppler is static, and so leaves nothing faster than the second.
_STILL, _MOVING = 0.02, 0.3
# This many echoes in a stronger one's edge shadow, each this close to another, show a bad edge.
_MISMATCHED, _CLOSE = 3, 2.5


def distinct(observation: Observation, echoes: Sequence[Echo]) -> list[Echo]:
    """The echoes on the map that lie in no stronger one's shadow."""
    mismatched = mismatched_echoes(observation, echoes)
    return [
        echo
        for echo in echoes
        if observation.delays.covers(echo.position[DELAY])
        and not any(_is_masked(observation, echo, other, other in mismatched) for other in echoes)
    ]


def mismatched_echoes(observation: Observation, echoes: Sequence[Echo]) -> list[Echo]:
    """Those whose spectrum is not as modelled near half the sample rate.

    There, what a fractional delay does depends on the converter or on the simulator.
    """
    if observation.edge_tail <= _TAIL:
        return []

    def is_mismatched(echo: Echo) -> bool:
        shaded = [e for e in echoes if is_under_edge_mask(observation, e.position, e.energy, echo)]
        gaps = np.diff(sorted(e.position[DELAY] for e in shaded))
        return np.count_nonzero(gaps < _CLOSE) >= _MISMATCHED - 1

    return list(filter(is_mismatched, echoes))


def is_under_edge_mask(
    observation: Observation, position: np.ndarray, energy: float, of: Echo
) -> bool:
    """Whether the band edges of a stronger echo could leave that much there."""
    delay, doppler = separation(observation, position, of)
    reach = observation.edge_tail / max(delay, 1) / max(2 * doppler, 1)
    return energy < of.energy * min(reach, 1) ** 2


def separation(observation: Observation, position: np.ndarray, echo: Echo) -> tuple[float, float]:
    """The distance in delay and in doppler."""
    apart = position - echo.position
    return abs(apart[DELAY]), abs(observation.dopplers.fold(apart[DOPPLER]))


def _is_masked(observation: Observation, echo: Echo, other: Echo, is_mismatched: bool) -> bool:
    if echo.energy >= other.energy:
        return False
    delay, doppler = separation(observation, echo.position, other)
    if is_mismatched and is_under_edge_mask(observation, echo.position, echo.energy, other):
        return True
    if abs(other.position[DOPPLER]) < _STILL and doppler > _MOVING:
        return False
    along_range = 1 if delay < 1 else _SKIRT / delay**2 + _TAIL / delay
    along_doppler = 1 if doppler < 1 else _SKIRT / doppler**2
    return echo.energy < other.energy * (along_range * along_doppler) ** 2
