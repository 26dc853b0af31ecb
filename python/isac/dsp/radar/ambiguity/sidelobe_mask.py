"""Echoes that are no targets: they only take up the model mismatch of a stronger one."""

from collections.abc import Sequence

import numpy as np

from ..findings import DELAY, DOPPLER, Echo, mismatch_skirt
from .observation import Observation

# Band edges that leave less than this, in amplitude at one cell, are within the usual skirt.
_TAIL = 0.01
# An echo slower than the first Doppler shift is static, and leaves nothing faster than the second.
_STILL, _MOVING = 0.02, 0.3
# This many echoes under a stronger one's edge mask, each this close to another, show a bad edge.
_MISMATCHED, _CLOSE = 3, 2.5


def distinct(observation: Observation, echoes: Sequence[Echo]) -> list[Echo]:
    """The echoes on the map that lie under no stronger one's mask."""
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
        masked = [e for e in echoes if is_under_edge_mask(observation, e.position, e.energy, echo)]
        gaps = np.diff(sorted(e.position[DELAY] for e in masked))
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
    """The distance in delay and in Doppler."""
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
    return bool(echo.energy < other.energy * mismatch_skirt(delay, doppler))
