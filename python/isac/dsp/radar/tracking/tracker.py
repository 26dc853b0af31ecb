"""The tracker: global nearest neighbours, with confirmation, coasting and deletion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from ... import checks
from ..results import RadarMap, RadarObject, Track
from . import kalman
from .copies import LEAST_LOSS_DB, Motion, could_be_copy
from .kalman import Gaussians

DEFAULT_COAST_S = 3.0
# The density of white acceleration in m²/s³, with which a walker can turn round within a second.
_ACCELERATION = 1.5
# The squared distance beyond which an object is not a track's: one in 2,000 of its own is.
_GATE = 18.0
# In the same unit: the worth of any assignment, and the cost of a sudden stop, or start.
_ASSIGNED, _STOPPED = 30.0, 6.0
# The least deviations of range, azimuth and range rate; and that of a range rate that is unknown.
_LEAST_DEVIATIONS, _UNKNOWN_MPS = np.array([0.05, 0.005, 0.05]), 100.0
_HITS_TO_CONFIRM, _MISSES_TO_DELETE = 3, 2
# A track coasts for at most this many times as long as it was seen, and a vehicle for this long.
_COAST_OVER_AGE, _VEHICLE_COAST_S = 4, 1.0
# Whoever is slower than this, and is missed in the open for this long, is taken to stand still.
_WALKING_MPS, _STANDS_AFTER_S = 3.0, 0.25
# The deviations of where that is, and of the velocity on setting off.
_AT_REST = np.diag([0.25, 0.25, 1.0, 1.0]) ** 2
# Within these distances of a person or a vehicle, an object may be part of it, or hide it.
_PERSON_M, _VEHICLE_M = 1.2, 5.0
# The time over which a track's level and its likeness to a copy are averaged, and the likeness that
# makes it one.
_MEMORY_S, _PLAINLY = 4.0, 0.7


@dataclass(eq=False)
class _History:
    """What is known of a track besides its filter.

    Attributes:
        id: 0 until it is confirmed.
        level_db: Its mean SNR as it would be at 1 m.
        likeness: The share of the time in which it could have been a copy.
    """

    born_s: float
    seen_s: float = 0.0
    hidden_s: float = 0.0
    snr_db: float = 0.0
    range_extent_m: float = 0.0
    id: int = 0
    hits: int = 0
    misses: int = 0
    level_db: float = 0.0
    likeness: float = 0.0
    original: "_History | None" = None

    def weight(self, time_s: float) -> float:
        """Of the present map in a running mean."""
        return min(max(1 / (self.hits + 1), (time_s - self.seen_s) / _MEMORY_S), 1)


class Tracker:
    """Follows the moving objects from map to map, in the plane or, with one antenna, in range.

    Three hits confirm a track. One that is then missed coasts: on its course if another body hides
    it, and else at rest, since a person who stops vanishes with the static echoes.

    Args:
        coast_s: How long a person's track outlives its last echo.
    """

    def __init__(self, *, coast_s: float = DEFAULT_COAST_S) -> None:
        self.coast_s = checks.number("coast_s", coast_s, 0)
        self._ids = count(1)
        self._clear(0.0)

    def _clear(self, time_s: float) -> None:
        self._histories: list[_History] = []
        self._states = Gaussians(np.zeros((0, 4)), np.zeros((0, 4, 4)))
        self._rests = np.zeros((0, 4))  # where each was last seen, with no velocity
        self._time_s, self._has_azimuth = time_s, False

    def update(self, radar_map: RadarMap) -> tuple[Track, ...]:
        """The confirmed tracks at the map's time, by id. An earlier time starts afresh."""
        return self.follow(radar_map.objects, radar_map.time_s)

    def follow(self, objects: Sequence[RadarObject], time_s: float) -> tuple[Track, ...]:
        """The same for a map's objects alone."""
        if checks.number("time_s", time_s) < self._time_s or not self._histories:
            self._clear(time_s)
        objects = [found for found in objects if not found.is_static and found.range_m > 0]
        if objects:
            self._has_azimuth = objects[0].azimuth_deg is not None
        self._states = kalman.predict(self._states, time_s - self._time_s, _ACCELERATION)
        self._time_s, measured = time_s, _measurements(objects)

        tracks, taken = self._assign(measured)
        is_missed = np.ones(len(self._histories), bool)
        is_missed[tracks] = False
        is_near = self._is_near(measured)
        self._coast(np.flatnonzero(is_missed), is_near[:, taken], measured.at(taken))
        self._note_hits(tracks, [objects[index] for index in taken])
        is_new = ~is_near[[bool(h.id and not h.misses) for h in self._histories]].any(axis=0)
        is_new[taken] = False
        self._delete()
        if is_new.any():
            self._initiate(measured.at(is_new), [*np.array(objects)[is_new]])
        return self._confirmed()

    def _at_rest(self) -> Gaussians:
        return Gaussians(self._rests, np.broadcast_to(_AT_REST, (len(self._rests), 4, 4)))

    def _speeds(self) -> np.ndarray:
        return np.hypot(*self._states.means[:, 2:].T)

    def _assign(self, measured: Gaussians) -> tuple[np.ndarray, np.ndarray]:
        """Updates the tracks that get an object. Returns their indices, and their objects'."""
        count = len(self._histories)
        if not (count and len(measured.means)):
            return np.zeros(0, int), np.zeros(0, int)
        hypotheses = self._states.joined(self._at_rest())
        squares, spreads = kalman.distances(kalman.observe(hypotheses)[0], measured)
        worth = np.where(
            squares < _GATE, np.maximum(_ASSIGNED - squares - spreads, _STOPPED + 1), 0
        )
        is_confirmed = np.array([history.id > 0 for history in self._histories])
        can_stop = is_confirmed & (self._speeds() < _WALKING_MPS)
        moving, stopped = worth[:count], (worth[count:] - _STOPPED) * can_stop[:, None]
        # A tentative track gets only what no confirmed one wants.
        worth = np.maximum(moving, stopped) * np.where(is_confirmed, 1, 1e-3)[:, None]
        tracks, taken = linear_sum_assignment(worth, maximize=True)
        is_in_gate = worth[tracks, taken] > 0
        tracks, taken = tracks[is_in_gate], taken[is_in_gate]
        chosen = tracks + count * (stopped[tracks, taken] > moving[tracks, taken])
        self._states.put(tracks, kalman.update(hypotheses.at(chosen), measured.at(taken)))
        self._rests[tracks, :2] = self._states.means[tracks, :2]
        return tracks, taken

    def _is_near(self, measured: Gaussians) -> np.ndarray:
        """As [track, object]: whether the two could be one body."""
        ranges, azimuths, rates = measured.means.T
        x, y, vx, vy = self._states.means.T[..., None]
        sines, cosines, speeds = np.sin(azimuths), np.cos(azimuths), np.hypot(vx, vy)
        reach = np.where(speeds > _WALKING_MPS, _VEHICLE_M, _PERSON_M)
        is_near = np.hypot(x - ranges * sines, y - ranges * cosines) < reach
        return is_near & (np.abs(vx * sines + vy * cosines - rates) < _WALKING_MPS)

    def _coast(self, missed: np.ndarray, is_near: np.ndarray, taken: Gaussians) -> None:
        """`is_near` tells which of the objects that others have `taken` may hide each track."""
        for index in missed:
            history, track = self._histories[index], np.array([index])
            history.misses += 1
            is_moving = self._states.means[index, 2:].any()
            if is_moving and is_near[index].any():  # it goes along with what hides it, loosely
                history.hidden_s, merged = self._time_s, taken.at(is_near[index].argmax()[None])
                loose = np.diag([_PERSON_M, _PERSON_M / merged.means[0, 0], _WALKING_MPS]) ** 2
                merged = Gaussians(merged.means, loose[None])
                self._states.put(track, kalman.update(self._states.at(track), merged))
                self._rests[index, :2] = self._states.means[index, :2]
                continue
            is_gone = self._time_s - max(history.seen_s, history.hidden_s) > _STANDS_AFTER_S
            if is_gone and self._speeds()[index] < _WALKING_MPS:
                self._states.put(track, self._at_rest().at(track))

    def _note_hits(self, tracks: np.ndarray, objects: list[RadarObject]) -> None:
        histories, now = [self._histories[index] for index in tracks], self._time_s
        motions = [
            Motion(x + 1j * y, u + 1j * v) for x, y, u, v in self._states.means[tracks].tolist()
        ]
        weights = [history.weight(now) for history in histories]
        for history, found, weight in zip(histories, objects, weights, strict=True):
            level_db = found.snr_db + 40 * math.log10(found.range_m)
            history.level_db += weight * (level_db - history.level_db)
            history.snr_db, history.range_extent_m = found.snr_db, found.range_extent_m
            history.seen_s, history.hits, history.misses = now, history.hits + 1, 0
            if not history.id and history.hits >= _HITS_TO_CONFIRM:
                history.id = next(self._ids)
        for history, later, weight in zip(histories, motions, weights, strict=True):
            originals = [
                other
                for other, direct in zip(histories, motions, strict=True)
                if other.level_db > history.level_db + LEAST_LOSS_DB
                and could_be_copy(later, direct, self._has_azimuth)
            ]
            weight = 1 if history.hits == 2 else weight  # one hit gave no velocity to judge by
            history.likeness += weight * (bool(originals) - history.likeness)
            if originals and history.original not in originals:
                history.original = max(originals, key=lambda other: other.level_db)

    def _delete(self) -> None:
        is_kept = []
        for history, speed in zip(self._histories, self._speeds().tolist(), strict=True):
            coast_s = min(self.coast_s, _COAST_OVER_AGE * (history.seen_s - history.born_s))
            if speed > _WALKING_MPS:
                coast_s = min(coast_s, _VEHICLE_COAST_S)
            is_coasting = history.id and self._time_s - history.seen_s <= coast_s
            is_kept.append(bool(history.misses < _MISSES_TO_DELETE or is_coasting))
        if not all(is_kept):
            self._histories = [h for h, kept in zip(self._histories, is_kept, strict=True) if kept]
            self._states, self._rests = self._states.at(np.array(is_kept)), self._rests[is_kept]

    def _initiate(self, measured: Gaussians, objects: list[RadarObject]) -> None:
        first = len(self._histories)
        new = kalman.initiate(measured, _WALKING_MPS + np.abs(measured.means[:, 2]) / 2)
        self._states = self._states.joined(new)
        self._rests = np.concatenate([self._rests, new.means * [1, 1, 0, 0]])
        self._histories += [_History(self._time_s, self._time_s) for _ in objects]
        self._note_hits(np.arange(first, len(self._histories)), objects)

    def _confirmed(self) -> tuple[Track, ...]:
        seen = kalman.observe(self._states)[0]
        deviations = np.sqrt(np.diagonal(seen.covariances, axis1=1, axis2=2))
        tracks = []
        for history, state, (range_m, azimuth, rate), (in_range, in_azimuth, in_rate) in zip(
            self._histories,
            *(values.tolist() for values in (self._states.means, seen.means, deviations)),
            strict=True,
        ):
            if not history.id:
                continue
            plane = {}
            if self._has_azimuth:
                plane = dict(zip(("x_m", "y_m", "vx_mps", "vy_mps"), state, strict=True))
                plane["azimuth_deg"] = math.degrees(azimuth)
                plane["azimuth_std_deg"] = math.degrees(in_azimuth)
            original = history.original if history.likeness > _PLAINLY else None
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
                    copy_of=(original and original.id) or None,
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
