"""A run's tracks, sorted into bodies and multipath ghosts."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from ..results import Track


class Trails(NamedTuple):
    """For each id, its states in the order of time."""

    bodies: list[list[Track]]
    ghosts: list[list[Track]]


def trails(tracks: Iterable[Track]) -> Trails:
    """An id is what it was taken for in most maps. Its other states are left out."""
    found = Trails([], [])
    for _, run in groupby(sorted(tracks, key=lambda t: (t.id, t.time_s)), key=lambda t: t.id):
        states = list(run)
        marked = [state for state in states if state.copy_of]
        if 2 * len(marked) > len(states):
            found.ghosts.append(marked)
        else:
            found.bodies.append([state for state in states if not state.copy_of])
    return found
