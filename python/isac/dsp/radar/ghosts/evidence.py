"""What speaks for a track being another's ghost, from map to map.

Each cue has a weight in log-odds. The cues come from the geometry, and their weights are rounded
from a search on simulated rooms. No cue counts against a track that lies behind no other.
"""

import math
from typing import NamedTuple

import numpy as np

from . import multipath
from .multipath import Echoes, GhostMap
from .walls import Sources, Votes, Walls, votes_of

# For each unit of ln(1 + x), where x is: the likelihood ratio of a known wall, the ghosts that were
# as strong at its range, its squared Mahalanobis distance, and its jitter over that of a body.
_WALL, _CROWD, _MISFIT, _JITTER = 0.7, 0.65, 1.0, 0.6
_USUAL_JITTER = 0.015**2
# For a twin, and for each dB that it is fainter than the bodies before it, up to what clutter
# removal takes from one who crosses the beam.
_TWIN, _PER_DB, _FAINTEST_DB = 3.3, 0.11, 14.0
# For always being one body's image, of which half the time is nothing; or always keeping its step.
_MIRRORED, _IN_STEP = 4.0, 3.5
# For each standard deviation, beyond the second number, by which two change their pace together.
_RHYTHM, _BY_CHANCE = 2.0, 1.5
# A change of range rate counts in full from this size on. The times over which it and the share of
# hits that followed another are remembered.
_CHANGE_MPS, _RHYTHM_S, _FOLLOWING_S = 0.06, 8.0, 2.0


class Hits(NamedTuple):
    """The tracks that got a plot in one map.

    Attributes:
        tracks, plots: The indices of both.
        echoes: The plots.
        squares: Their squared Mahalanobis distances.
    """

    tracks: np.ndarray
    plots: np.ndarray
    echoes: Echoes
    squares: np.ndarray


class Evidence:
    """It learns the room, and how each track moves with every other."""

    def __init__(self, has_azimuth: bool) -> None:
        self._has_azimuth, self._walls, self.ghost_map = has_azimuth, Walls(), GhostMap()
        # As [track, source]: the share of recent hits that fitted a ghost of it; and the sums of
        # the products of their changes of range rate, and of those products' squares.
        self._pairs = np.zeros((3, 0, 0))
        self._votes: Votes | None = None

    @property
    def following(self) -> np.ndarray:
        return self._pairs[0]

    def keep(self, is_kept: np.ndarray) -> None:
        self._pairs = self._pairs[:, is_kept][:, :, is_kept]

    def of_plots(self, plots: Echoes, sources: Sources, indices: np.ndarray) -> np.ndarray:
        """Before association: each plot's log-odds of being a wall's image of those tracks."""
        self._sources, self._votes = indices, None
        self._mirrored = np.zeros((len(plots.ranges), len(indices)))
        if self._has_azimuth and (votes := votes_of(plots, sources)):
            self._mirrored, self._votes = self._walls.explain(votes, self._mirrored.shape)
        self._by_walls = np.log1p(self._mirrored.max(axis=1, initial=0))
        return self._by_walls

    def of_tracks(
        self,
        histories: np.ndarray,
        tracks: Echoes,
        hits: Hits,
        is_behind: np.ndarray,
        are_peers: np.ndarray,
        step_s: float,
    ) -> np.ndarray:
        """After it: against each hit. The masks are [hit, track], and peers should be as strong."""
        old, self._pairs = self._pairs, np.zeros((3, len(histories), len(histories)))
        self._pairs[:, : old.shape[1], : old.shape[1]] = old
        if not is_behind.any():
            return np.zeros(len(hits.tracks))
        own, echoes = histories[hits.tracks], tracks.at(hits.tracks)
        self.ghost_map.forget(own["seen_s"][0])
        losses = 10 ** ((tracks.levels_db - hits.echoes.levels_db[:, None]) / 10)
        loss = np.sum(losses * are_peers, axis=1) / np.maximum(are_peers.sum(axis=1), 1)
        against = _PER_DB * np.minimum(10 * np.log10(np.maximum(loss, 1)), _FAINTEST_DB)
        against += _MISFIT * np.log1p(hits.squares)
        against += _CROWD * np.log1p(self.ghost_map.around(echoes, own["number"]))
        if self._has_azimuth:
            fits = np.zeros_like(is_behind)
            fits[:, self._sources] = self._mirrored[hits.plots] > 1
            against += _MIRRORED * np.maximum(2 * self._follow(own, hits, fits, step_s) - 1, 0)
            against += _WALL * self._by_walls[hits.plots]
            against += _TWIN * multipath.have_twins(hits.echoes)
            return against + _JITTER * np.log1p(own["jitter"] / _USUAL_JITTER)
        could_be = is_behind & multipath.have_lost(echoes, tracks)
        rhythms = could_be * self._rhythms(histories, hits, step_s)
        fits = could_be & multipath.keep_step(echoes, tracks) | (rhythms > 2 * _BY_CHANCE)
        against += _IN_STEP * self._follow(own, hits, fits, step_s)
        return against + _RHYTHM * (rhythms.max(axis=1, initial=_BY_CHANCE) - _BY_CHANCE)

    def learn(
        self, histories: np.ndarray, hits: Hits, ghosts: np.ndarray, free: np.ndarray, look: float
    ) -> None:
        """From the hits that are taken for ghosts, and all that are free to be."""
        own = histories[hits.tracks[ghosts]]
        unexplained = look * np.exp(-self._by_walls[hits.plots[ghosts]])
        self.ghost_map.add(hits.echoes.at(ghosts), own["number"], unexplained, own["seen_s"])
        if self._votes:
            in_sight = np.count_nonzero(histories["misses"][self._sources] == 0)
            self._walls.learn(self._votes, free[np.argsort(hits.plots)], in_sight, look)

    def _follow(self, own: np.ndarray, hits: Hits, fits: np.ndarray, step_s: float) -> np.ndarray:
        """Returns the greatest share of each one's hits that fitted a ghost of one source."""
        weights = np.maximum(1 / (own["hits"] + 1), -math.expm1(-step_s / _FOLLOWING_S))
        self.following[hits.tracks] += weights[:, None] * (fits - self.following[hits.tracks])
        return self.following[hits.tracks].max(axis=1)

    def _rhythms(self, histories: np.ndarray, hits: Hits, step_s: float) -> np.ndarray:
        """Steps and turns change a body's range rate and its ghosts' at the same instant.

        Returns a sign test's score for those changes, as [hit, track].
        """
        signs = np.clip(histories["change_mps"] / _CHANGE_MPS, -1, 1) * (histories["streak"] > 1)
        products, kept = signs[hits.tracks, None] * signs, math.exp(-step_s / _RHYTHM_S)
        sums, squares = self._pairs[1:, hits.tracks]
        sums, squares = kept * sums + products, kept**2 * squares + products**2
        self._pairs[1:, hits.tracks] = sums, squares
        return np.abs(sums) / np.sqrt(squares + 1)
