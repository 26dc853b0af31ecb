"""Echoes that came by way of a wall, a floor or a ceiling: the rules that need no wall's place.

A surface mirrors a body. An echo may meet it both ways, on its way back alone, or on its way out
alone. Each of these is later and fainter than the direct one, and moves as its geometry dictates.
Results for pairs are [echo, source].
"""

from typing import NamedTuple

import numpy as np

# Within about this range a person fills the beam, and the echo no longer grows as a point's does.
_NEAR_M = 3.0
# A longer path is told from the direct one by this much.
LATER_M = 0.5
# A bounce takes at least this much, beyond what the longer way does.
_LEAST_LOSS_DB = 3.0
# How far a range rate may be off: in m/s, and as a share of the body's speed.
_TOLERANCE_MPS, _TOLERANCE = 0.1, 0.15
# What the two ways round one path may differ by, as measured, and the least of their sines.
_TWIN_M, _TWIN_MPS, _TWIN_DB, _TWIN_SINE = 0.15, 0.08, 4.0, 0.05
# The ghost map's memory, its cells in range and level, and the most that it holds.
_KEPT_S, _CELL_M, _STRONGER_DB, _MOST_KEPT = 6.0, 1.5, 2.0, 1000


class Echoes(NamedTuple):
    """Plots or tracks, as one radar sees them. A range rate that is not known is NaN."""

    ranges: np.ndarray
    sines: np.ndarray
    rates: np.ndarray
    snrs_db: np.ndarray

    def at(self, index: np.ndarray) -> "Echoes":
        return Echoes(*(values[index] for values in self))

    @property
    def levels_db(self) -> np.ndarray:
        """The SNRs without the loss of the range: cross-sections, but for a constant."""
        return self.snrs_db + 10 * np.log10(self.ranges**4 + _NEAR_M**4)


def are_behind(echoes: Echoes, sources: Echoes) -> np.ndarray:
    """Later and fainter, as every ghost is."""
    is_later = echoes.ranges[:, None] > sources.ranges + LATER_M
    return is_later & (echoes.snrs_db[:, None] < sources.snrs_db)


def have_lost(echoes: Echoes, sources: Echoes) -> np.ndarray:
    """Whether it is as much weaker as a bounce would make it."""
    return sources.levels_db - echoes.levels_db[:, None] > _LEAST_LOSS_DB


def have_twins(echoes: Echoes) -> np.ndarray:
    """By reciprocity, a path with one bounce is also taken the other way round.

    The two have the same range, range rate and strength, and come from different directions.
    """
    ranges, sines, rates, snrs_db = (np.abs(values[:, None] - values) for values in echoes)
    is_alike = (ranges < _TWIN_M) & (rates < _TWIN_MPS) & (snrs_db < _TWIN_DB)
    return (is_alike & (sines > _TWIN_SINE)).any(axis=1)


def keep_step(echoes: Echoes, sources: Echoes) -> np.ndarray:
    """With one antenna: whether it has the source's speed, or has been to it twice over."""
    speeds, own = np.abs(sources.rates), echoes.rates[:, None]
    errors = np.minimum(np.abs(np.abs(own) - speeds), np.abs(own - 2 * sources.rates))
    return errors < _TOLERANCE_MPS + _TOLERANCE * speeds


class GhostMap:
    """A clutter map of ghosts: at which ranges they have lately been, and how strong."""

    def __init__(self) -> None:
        self._rows = np.zeros((0, 5))

    def add(
        self, plots: Echoes, owners: np.ndarray, weights: np.ndarray, times_s: np.ndarray
    ) -> None:
        """`owners` tell the plots' tracks apart, so that none is judged by its own past."""
        new = np.transpose([times_s, plots.ranges, plots.levels_db, owners, weights])
        self._rows = np.concatenate([self._rows, new])[-_MOST_KEPT:]

    def forget(self, time_s: float) -> None:
        self._rows = self._rows[self._rows[:, 0] > time_s - _KEPT_S]

    def around(self, tracks: Echoes, owners: np.ndarray) -> np.ndarray:
        """The weight of other tracks' ghosts that were at their ranges, and stronger."""
        _, ranges, levels_db, others, weights = self._rows.T
        is_like = (levels_db > tracks.levels_db[:, None] + _STRONGER_DB) & (
            others != owners[:, None]
        )
        return (is_like & (np.abs(tracks.ranges[:, None] - ranges) < _CELL_M)) @ weights

    def __len__(self) -> int:
        return len(self._rows)
