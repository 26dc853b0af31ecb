"""Which tracks are bodies: a sequential test on each track's score.

The score is the log-odds of a body against a ghost. A hit raises it, less whatever speaks against
the plot. A track that is no body is held back, or reported as the copy of one that it follows.
"""

import math
from typing import NamedTuple

import numpy as np

from ..ghosts.evidence import Evidence, Hits
from ..ghosts.multipath import Echoes, are_behind
from ..ghosts.walls import Sources
from ..target_model import PERSON
from .association import Plots
from .history import HITS_TO_CONFIRM, look
from .kalman import Gaussians

# What a hit adds, and what more if its track has travelled.
_HIT, _TRAVELLED = 3.0, 1.0
# What a miss takes away; and from a body, unless that simply stands still in front of all others.
_MISS, _BODY_MISS = 0.5, 0.3
# What it takes to be a ghost by the object finder's rules, or part of another track's body.
_MARKED, _PART = 3.0, 4.0
# Successive hits are not independent, so one changes the score by no more than this either way, and
# a body's rises by no more than the second value.
_MOST, _MOST_FOR_BODY = 2.5, 0.35
# After so many looks, a body bears only this share of a loss, as it passes through others' ghosts.
_OLD, _BORNE = 30, 0.4
# The score's limits, and those that make a body and unmake one.
_LOWEST, _HIGHEST, _CONFIRMED, _REFUTED = -5.0, 10.0, 4.0, -4.0
# From the first score on a track casts ghosts, and from the second its own plots reveal no wall.
_LIKELY, _SURE = 2.0, 9.0
# Once those who were there at the start have had this long, a newcomer needs more for each unit of
# ln(1 + the ghosts on the map), which are born far more often than people come in.
_START_S, _LATE = 15.0, 0.5
# Within so many lengths of a missed body, a newcomer needs this much less, and takes its id.
_FOUND_AGAIN, _HEIR = 2.3, 3.0
# A body's parts differ by this much and this share of its speed, or are so much fainter.
_PART_MPS, _PART_SHARE, _PART_DB = 0.3, 0.5, 8.0
# A track is a body's copy if it has followed it in this share of at least so many looks.
_PLAINLY, _LOOKS_TO_MARK = 0.5, 10


class Tracks(NamedTuple):
    """All of them after a map. `states` are their places and velocities, as x + jy, and `lengths_m`
    those of what they are taken for. The small motion of a still body vouches for those `are_held`.
    """

    histories: np.ndarray
    states: np.ndarray
    echoes: Echoes
    lengths_m: np.ndarray
    are_held: np.ndarray


class Confirmation:
    """It changes the tracks' scores, and what they are taken for.

    A bistatic receiver's ghosts follow other rules, and are not looked for.
    """

    def __init__(self, has_azimuth: bool, is_bistatic: bool) -> None:
        self._evidence, self._age_s = Evidence(has_azimuth and not is_bistatic), 0.0
        self._is_bistatic = is_bistatic

    def keep(self, is_kept: np.ndarray) -> None:
        self._evidence.keep(is_kept)

    def doubts(self, histories: np.ndarray, states: Gaussians, plots: Plots) -> np.ndarray:
        """Each plot's log-odds of being a ghost, whichever track gets it."""
        (likely,) = np.nonzero(_are_likely(histories, _LIKELY))
        places, velocities = states.means[likely].view(complex).T
        in_velocity, snrs_db = states.covariances[likely, 2:, 2:], histories["mean_snr_db"][likely]
        sources = Sources(places, velocities, in_velocity, snrs_db)
        return self._evidence.of_plots(plots.echoes, sources, likely) + plots.is_ghost

    def judge(self, tracks: Tracks, hits: Hits, is_marked: np.ndarray, step_s: float) -> None:
        """`is_marked` says of each hit whether the object finder took it for a ghost."""
        histories, hit, weight = tracks.histories, hits.tracks, look(step_s)
        own, is_body, scores = histories[hit], histories["is_body"], histories["score"]
        is_source = _are_likely(histories, 0)
        lie_behind = are_behind(tracks.echoes, tracks.echoes) & is_source & (not self._is_bistatic)
        is_behind = lie_behind[hit]
        are_peers = is_behind & histories["has_limbs"] & (is_body | ~is_body.any())
        are_peers &= tracks.lengths_m[hit, None] == tracks.lengths_m
        against = self._evidence.of_tracks(
            histories, tracks.echoes, hits, is_behind, are_peers, step_s
        )
        is_behind = is_behind.any(axis=1)

        gains = _HIT + _TRAVELLED * own["has_travelled"] - against * is_behind
        gains -= _MARKED * is_marked + _PART * _are_parts(tracks, hits, is_source)
        gains = np.clip(gains, -_MOST, np.where(own["is_body"], _MOST_FOR_BODY, _MOST))
        gains[own["is_body"] & (own["looks"] > _OLD) & (gains < 0)] *= _BORNE
        stands_alone = is_body & ~lie_behind.any(axis=1) & ~histories["is_hidden"]
        changes = np.where(is_body, -_BODY_MISS, -_MISS) * ~stands_alone
        changes[hit] = gains
        changes[tracks.are_held & is_body & (changes < 0)] = 0
        np.clip(scores + weight * changes, _LOWEST, _HIGHEST, out=scores)

        ghosts = is_behind & ~own["is_body"] & (scores[hit] < _LIKELY)
        free = ~own["is_body"] | (own["score"] < _SURE)
        self._evidence.learn(histories, hits, ghosts, free, weight)
        self._age_s += step_s
        late = math.log1p(weight * len(self._evidence.ghost_map)) * min(self._age_s / _START_S, 1)
        # With a Doppler shift three hits are enough, however fast they come.
        pace = np.where(np.isfinite(hits.echoes.rates), weight, 1)
        is_ripe = (own["hits"] >= HITS_TO_CONFIRM) & (own["looks"] > (HITS_TO_CONFIRM - 0.5) * pace)
        bars = pace * _CONFIRMED + _LATE * late * is_behind
        self._decide(tracks, hit, np.where(is_ripe, bars, np.inf))
        histories["is_doubted"][hit] = scores[hit] < _LIKELY

    def _decide(self, tracks: Tracks, hit: np.ndarray, bars: np.ndarray) -> None:
        """Those hits become bodies whose scores pass their bars."""
        histories, places = tracks.histories, tracks.states[:, 0]
        own, is_body = histories[hit], histories["is_body"]
        gaps = np.abs(places[hit, None] - places) / tracks.lengths_m
        gaps[:, ~is_body | (histories["misses"] <= 1)] = np.inf
        is_heir = (gaps < _FOUND_AGAIN).any(axis=1)
        is_new = ~own["is_body"] & (own["score"] > np.maximum(bars - _HEIR * is_heir, 0))
        for index in np.flatnonzero(is_new & is_heir):
            if gaps[index, lost := gaps[index].argmin()] < _FOUND_AGAIN:
                histories["id"][hit[index]] = histories["id"][lost]
                histories["hits"][lost], is_body[lost], gaps[:, lost] = 0, False, np.inf
        histories["score"][hit[is_new]] = _CONFIRMED
        is_body[hit[is_new]] = True
        is_body &= histories["score"] > _REFUTED

        shares = self._evidence.following[hit] * is_body
        is_plain = (shares.max(axis=1) > _PLAINLY) & (own["looks"] >= _LOOKS_TO_MARK)
        marks = np.where(is_plain, histories["id"][shares.argmax(axis=1)], own["copy_of"])
        histories["copy_of"][hit] = marks * ~is_body[hit]


def _are_likely(histories: np.ndarray, score: float) -> np.ndarray:
    return histories["is_body"] | (histories["score"] >= score) & (histories["misses"] == 0)


def _are_parts(tracks: Tracks, hits: Hits, is_source: np.ndarray) -> np.ndarray:
    """Whether a hit that is no body lies within a body, or within a stronger track."""
    histories, (places, velocities), hit = tracks.histories, tracks.states.T, hits.tracks
    losses_db = tracks.echoes.levels_db - hits.echoes.levels_db[:, None]
    reach_m = np.maximum(tracks.lengths_m / 2, tracks.lengths_m - PERSON.length_m / 2)
    is_within = (np.abs(places[hit, None] - places) < reach_m) & (histories["misses"] == 0)
    is_within &= is_source & (histories["is_body"] | (losses_db > 0))
    is_within[np.arange(len(hit)), hit] = False
    apart_mps = np.abs(tracks.echoes.rates[hit, None] - tracks.echoes.rates)
    is_alike = (apart_mps < _PART_MPS + _PART_SHARE * np.abs(velocities)) | (losses_db > _PART_DB)
    return (is_within & is_alike).any(axis=1) & ~histories["is_body"][hit]
