"""The tracker: global nearest neighbours, with confirmation, coasting and deletion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from ... import checks
from ...geometry import MONOSTATIC, Receiver
from ..ghosts.multipath import MEMORY_S, PLAINLY, SMOOTHING_S, Motion, could_be_ghost
from ..results import RadarMap, RadarObject, Track
from ..target_model import DEFAULT_TARGET_MODEL, Kinds, TargetModel, Watched
from . import kalman
from .kalman import Gaussians

DEFAULT_COAST_S = 3.0
# The squared distance beyond which an object is not a track's: one in 2,000 of its own is.
_GATE = 18.0
# In the same unit: the worth of any assignment, and the cost of a sudden stop, or start.
_ASSIGNED, _STOPPED = 30.0, 6.0
# The least deviations of range, azimuth and range rate; and that of a range rate that is unknown.
_LEAST_DEVIATIONS, _UNKNOWN_MPS = np.array([0.05, 0.005, 0.05]), 100.0
_HITS_TO_CONFIRM, _MISSES_TO_DELETE = 3, 2
# A model's acceleration lasts this long, as does the coasting of a body that cannot stand still.
_MANOEUVRE_S = 1.0
# One that can, and is missed twice in the open, is taken to. The deviations of where that is,
# and of the velocity on setting off.
_AT_REST = np.diag([0.25, 0.25, 1.0, 1.0]) ** 2
# A track's score is the share of recent maps that had a hit, over about this time. Three hits in
# a row raise it to the first value, and the track is reported while it is above the second.
_SCORE_S, _FIRST_SCORE, _LEAST_SCORE = 2.5, 0.55, 0.5
# In the running means of a young track, hit n counts about as n to this power, less one.
_EARLY = 2


@dataclass(eq=False)
class _History:
    """What is known of a track besides its filter.

    Attributes:
        id: 0 until it is confirmed.
        streak: The hits since its last miss.
        is_hidden: Whether another body may have hidden it as it was missed.
        similarity: For other tracks, the share of the time in which it could have been their ghost.
    """

    seen_s: float
    score: float = _FIRST_SCORE
    is_hidden: bool = False
    snr_db: float = 0.0
    range_extent_m: float = 0.0
    id: int = 0
    hits: int = 0
    misses: int = 0
    streak: int = 0
    motion: Motion = field(default_factory=Motion)
    similarity: dict["_History", float] = field(default_factory=dict)

    def weight(self, time_s: float, memory_s: float) -> float:
        """Of the present map in a running mean. The first hits gave rough velocities."""
        return min(max(_EARLY / (self.hits + _EARLY), (time_s - self.seen_s) / memory_s), 1)

    @property
    def copy_of(self) -> int | None:
        plain = [other for other, share in self.similarity.items() if share > PLAINLY and other.id]
        return max(plain, key=lambda other: other.motion.level_db).id if plain else None


class Tracker:
    """Follows the moving objects from map to map, in the plane or, with one antenna, in range.

    Three hits confirm a track. One that is then missed coasts: on its course if another body hides
    it, and else at rest, since a person who stops vanishes with the static echoes.

    Args:
        coast_s: How long a person's track outlives its last echo.
        target_model: What is being watched: a TargetModel, the name of one, or several.
    """

    def __init__(
        self, *, coast_s: float = DEFAULT_COAST_S, target_model: Kinds = DEFAULT_TARGET_MODEL
    ) -> None:
        self._watched = Watched.of(target_model)
        self.coast_s = checks.number("coast_s", coast_s, 0)
        self._slow_mps = 2 * self._watched[0].speed_mps  # what tracks of one body may differ by
        self._ids = count(1)
        self._clear(0.0)

    def _clear(self, time_s: float) -> None:
        self._histories: list[_History] = []
        self._states = Gaussians(np.zeros((0, 4)), np.zeros((0, 4, 4)))
        self._rests = np.zeros((0, 4))  # where each was last seen, with no velocity
        self._time_s, self._has_azimuth, self._is_bistatic = time_s, False, False
        self._receiver = MONOSTATIC

    def update(self, radar_map: RadarMap) -> tuple[Track, ...]:
        """The confirmed tracks at the map's time, by id. An earlier time starts afresh, as does a
        change between objects with an azimuth and without.
        """
        return self.follow(radar_map.objects, radar_map.time_s, radar_map.receiver)

    def follow(
        self, objects: Sequence[RadarObject], time_s: float, receiver: Sequence[float] | None = None
    ) -> tuple[Track, ...]:
        """The same for a map's objects alone, and its `receiver`."""
        objects = [found for found in objects if not found.is_static and found.range_m > 0]
        is_other = any((found.azimuth_deg is None) == self._has_azimuth for found in objects[:1])
        if checks.number("time_s", time_s) < self._time_s or is_other or not self._histories:
            self._clear(time_s)
        if objects:
            self._has_azimuth = objects[0].azimuth_deg is not None
            self._is_bistatic = receiver is not None
            self._receiver = Receiver(*receiver) if receiver and self._has_azimuth else MONOSTATIC
        densities = _MANOEUVRE_S * np.square([model.acceleration_mps2 for model in self._models()])
        self._states = kalman.predict(self._states, time_s - self._time_s, densities)
        step = -math.expm1((self._time_s - time_s) / _SCORE_S)
        self._time_s, measured = time_s, _measurements(objects)

        tracks, taken = self._assign(measured)
        is_missed = np.ones(len(self._histories), bool)
        is_missed[tracks] = False
        hits = [objects[index] for index in taken]
        self._coast(np.flatnonzero(is_missed), hits)
        self._note_hits(tracks, hits)
        for history in self._histories:  # standing still costs nothing
            if history.is_hidden or history.misses <= 1:
                history.score += step * ((history.misses == 0) - history.score)
            if history.streak >= _HITS_TO_CONFIRM:
                history.score = max(history.score, _FIRST_SCORE)
        is_new = np.ones(len(objects), bool)
        is_new[taken] = False
        if is_new.any():
            is_confirmed = [history.id > 0 for history in self._histories]
            is_new &= ~self._is_near(measured)[is_confirmed].any(axis=0)
        self._delete()
        if is_new.any():
            self._initiate(measured.at(is_new), [*np.array(objects)[is_new]])
        return self._confirmed()

    def _at_rest(self) -> Gaussians:
        return Gaussians(self._rests, np.broadcast_to(_AT_REST, (len(self._rests), 4, 4)))

    def _models(self) -> list[TargetModel]:
        """What each track is taken for."""
        return [*map(self._watched.at, np.hypot(*self._states.means[:, 2:].T).tolist())]

    def _assign(self, measured: Gaussians) -> tuple[np.ndarray, np.ndarray]:
        """Updates the tracks that get an object. Returns their indices, and their objects'."""
        count = len(self._histories)
        if not (count and len(measured.means)):
            return np.zeros(0, int), np.zeros(0, int)
        hypotheses = self._states.joined(self._at_rest())
        squares, spreads = kalman.distances(kalman.observe(hypotheses, self._receiver)[0], measured)
        worth = (squares < _GATE) * np.fmax(_ASSIGNED - squares - spreads, _STOPPED + 1)
        is_confirmed = np.array([history.id > 0 for history in self._histories])
        can_stop = is_confirmed & [model.can_stand_still for model in self._models()]
        moving, stopped = worth[:count], (worth[count:] - _STOPPED) * can_stop[:, None]
        # A tentative track gets only what no confirmed one wants.
        worth = np.maximum(moving, stopped) * np.where(is_confirmed, 1, 1e-3)[:, None]
        tracks, taken = linear_sum_assignment(worth, maximize=True)
        is_in_gate = worth[tracks, taken] > 0
        tracks, taken = tracks[is_in_gate], taken[is_in_gate]
        chosen = tracks + count * (stopped[tracks, taken] > moving[tracks, taken])
        updated = kalman.update(hypotheses.at(chosen), measured.at(taken), self._receiver)
        self._states.put(tracks, updated)
        self._rests[tracks, :2] = self._states.means[tracks, :2]
        return tracks, taken

    def _is_near(self, measured: Gaussians) -> np.ndarray:
        """As [track, object]: whether the two could be one body."""
        ranges, azimuths, rates = measured.means.T
        places, velocities = self._states.means.view(complex).T[..., None]
        seen = self._receiver.locate(ranges, azimuths)
        reach = np.array([model.length_m for model in self._models()])[:, None]
        expected = self._receiver.view(seen[None], velocities).values[2]
        return (np.abs(places - seen) < reach) & (np.abs(expected - rates) < self._slow_mps)

    def _coast(self, missed: np.ndarray, taken: list[RadarObject]) -> None:
        """A track stays on its course if an object that another has `taken` may hide it."""
        for index in missed:
            history, (x, y, vx, vy) = self._histories[index], self._states.means[index].tolist()
            history.misses, history.streak = history.misses + 1, 0
            motion = Motion(complex(x, y), complex(vx, vy))
            if history.misses == 1:
                history.is_hidden = self._is_hidden(motion, history.snr_db, taken)
            elif not history.is_hidden and self._watched.at(abs(motion.velocity)).can_stand_still:
                self._states.put(index[None], self._at_rest().at(index[None]))

    def _is_hidden(self, motion: Motion, snr_db: float, objects: list[RadarObject]) -> bool:
        """Whether one of them is at the same range, and has taken its echo in or drowns it."""
        range_m, _, rate = self._receiver.view(motion.place, motion.velocity).values
        reach_m = self._watched[0].length_m

        def hides(found: RadarObject) -> bool:
            place = self._receiver.locate(found.range_m, math.radians(found.azimuth_deg or 0))
            drowns = (found.velocity_mps or 0) * rate >= 0 and found.snr_db > snr_db
            return bool(drowns or abs(place - motion.place) < reach_m)

        return any(hides(found) for found in objects if abs(found.range_m - range_m) <= reach_m)

    def _note_hits(self, tracks: np.ndarray, objects: list[RadarObject]) -> None:
        histories, now = [self._histories[index] for index in tracks], self._time_s
        states = self._states.means[tracks].tolist()
        for history, found, (x, y, vx, vy) in zip(histories, objects, states, strict=True):
            level_db = found.snr_db + 40 * math.log10(found.range_m)
            motion = Motion(complex(x, y), complex(vx, vy), level_db)
            history.motion = history.motion.towards(motion, history.weight(now, SMOOTHING_S))
            history.snr_db, history.range_extent_m = found.snr_db, found.range_extent_m
            history.is_hidden, history.streak = False, history.streak + 1
        for history in histories:
            weight, similarity = history.weight(now, MEMORY_S), history.similarity
            for other in () if self._is_bistatic else histories:
                fits = could_be_ghost(history.motion, other.motion, self._has_azimuth)
                if fits or other in similarity:
                    similarity[other] = (1 - weight) * similarity.get(other, 0) + weight * fits
            history.seen_s, history.hits, history.misses = now, history.hits + 1, 0
            if not history.id and history.hits >= _HITS_TO_CONFIRM:
                history.id = next(self._ids)

    def _delete(self) -> None:
        is_kept = []
        for history, model in zip(self._histories, self._models(), strict=True):
            coast_s = self.coast_s if model.can_stand_still else min(self.coast_s, _MANOEUVRE_S)
            is_coasting = history.id and self._time_s - history.seen_s <= coast_s
            is_kept.append(bool(history.misses < _MISSES_TO_DELETE or is_coasting))
        if not all(is_kept):
            self._histories = [h for h, kept in zip(self._histories, is_kept, strict=True) if kept]
            self._states, self._rests = self._states.at(np.array(is_kept)), self._rests[is_kept]
            for history in self._histories:
                history.similarity = {
                    h: s for h, s in history.similarity.items() if h in self._histories
                }

    def _initiate(self, measured: Gaussians, objects: list[RadarObject]) -> None:
        first = len(self._histories)
        new = kalman.initiate(measured, np.full(len(objects), self._slow_mps), self._receiver)
        self._states = self._states.joined(new)
        self._rests = np.concatenate([self._rests, new.means * [1, 1, 0, 0]])
        self._histories += [_History(self._time_s) for _ in objects]
        self._note_hits(np.arange(first, len(self._histories)), objects)

    def _confirmed(self) -> tuple[Track, ...]:
        seen = kalman.observe(self._states, self._receiver)[0]
        deviations = np.sqrt(np.diagonal(seen.covariances, axis1=1, axis2=2))
        tracks = []
        for history, state, (range_m, azimuth, rate), (in_range, in_azimuth, in_rate) in zip(
            self._histories,
            *(values.tolist() for values in (self._states.means, seen.means, deviations)),
            strict=True,
        ):
            if not history.id or history.score < _LEAST_SCORE:
                continue
            plane = {}
            if self._has_azimuth:
                plane = dict(zip(("x_m", "y_m", "vx_mps", "vy_mps"), state, strict=True))
                plane["azimuth_deg"] = math.degrees(azimuth)
                plane["azimuth_std_deg"] = math.degrees(in_azimuth)
            tracks.append(
                Track(
                    id=history.id,
                    time_s=self._time_s,
                    range_m=range_m,
                    velocity_mps=rate,
                    range_std_m=in_range,
                    velocity_std_mps=in_rate,
                    snr_db=history.snr_db,
                    range_extent_m=history.range_extent_m,
                    is_coasting=history.misses > 0,
                    copy_of=history.copy_of,
                    excess_path_m=2 * range_m if self._is_bistatic else None,
                    **plane,
                )
            )
        return tuple(sorted(tracks, key=lambda track: track.id))


def _measurements(objects: Sequence[RadarObject]) -> Gaussians:
    values = np.array(
        [
            (
                (found.range_m, found.range_std_m),
                np.radians([found.azimuth_deg or 0, found.azimuth_std_deg or 0]),
                (0, _UNKNOWN_MPS)
                if found.velocity_mps is None
                else (found.velocity_mps, found.velocity_std_mps),
            )
            for found in objects
        ],
        float,
    ).reshape(-1, 3, 2)
    variances = values[..., 1] ** 2 + _LEAST_DEVIATIONS**2
    return Gaussians(values[..., 0], variances[..., None] * np.eye(3))
