"""The tracker: prediction, association, coasting, initiation, confirmation and deletion."""

import math
from collections.abc import Sequence
from itertools import count, islice

import numpy as np

from ... import checks
from ...geometry import MONOSTATIC, Receiver
from ..ghosts.evidence import Hits
from ..ghosts.multipath import Echoes
from ..results import RadarMap, RadarObject, StillEcho, Track
from ..target_model import DEFAULT_TARGET_MODEL, PERSON, Kinds, Watched
from . import kalman
from .association import Plots, assign
from .breathing import Breathing
from .confirmation import Confirmation, Tracks
from .history import HISTORY, HITS_TO_CONFIRM, note_hits
from .kalman import Gaussians

DEFAULT_COAST_S = 3.0
_MISSES_TO_DELETE = 2
# A model's acceleration lasts this long, as does the coasting of a body that cannot stand still.
_MANOEUVRE_S = 1.0
# One that can, and is missed twice in the open, is taken to. The deviations of where that is,
# and of the velocity on setting off.
_AT_REST = np.diag([0.25, 0.25, 1.0, 1.0]) ** 2
# A body coasts for its full time after so many looks. What is no body coasts for the second.
_ESTABLISHED, _GHOST_COAST_S = 5, 0.55
# Clutter removal hides what is slower than this in range, though it crosses faster than the second.
_BLIND_MPS, _ACROSS_MPS = 0.4, 1.0
# A hidden body is taken to be part of a plot this near, in m plus m/s, and to lie this far from it,
# unless it has been gone for so long.
_MERGED, _OFF_CENTRE, _GONE_S = 1.4, 1.4, 0.45
# A track's jitter and misfit are means over about so many hits.
_JITTER_HITS, _MISFIT_HITS = 7, 4
# It is not reported once it has been hidden for this long, or fits its plots this badly, where 3 is
# right. It is again after so many hits in a row.
_LOST_S, _LOST_MISFIT, _HITS_TO_FIND = 1.2, 7.0, 2
# A still echo is a track's within this distance, and this angle, if the track is slower than this.
_STILL_M, _STILL_RAD, _STILL_MPS = 0.8, 0.15, 0.4
# It vouches for the track this long, which spans a look that fails.
_VOUCHED_S = 2.5
# Someone who walks past within this range may mask it.
_MASKED_M = 2.5
# What is slower than this, or has gone nowhere for so long, and has never shown a body's small
# motion is a machine, such as a fan. It is not reported, unless what is watched has blades too.
_FIXED_MPS, _STAYED_S = 0.15, 1.5


class Tracker:
    """Follows the moving objects from map to map, in the plane or, with one antenna, in range.

    Three hits confirm a track, unless it may be the multipath ghost of another. One that is then
    missed coasts: on its course if another body hides it, and else at rest, since a person who
    stops vanishes with the static echoes. `hold` keeps them while they stand.

    Args:
        coast_s: How long a person's track outlives its last echo.
        target_model: What is being watched: a TargetModel, the name of one, or several.
    """

    def __init__(
        self, *, coast_s: float = DEFAULT_COAST_S, target_model: Kinds = DEFAULT_TARGET_MODEL
    ) -> None:
        self._watched = Watched.of(target_model)
        self.coast_s = checks.number("coast_s", coast_s, 0)
        self._ids, self._numbers = count(1), count()
        self._clear(math.inf)

    def _clear(self, time_s: float, has_azimuth: bool = False, is_bistatic: bool = False) -> None:
        self._histories: np.ndarray = np.zeros(0, HISTORY)
        self._states = Gaussians(np.zeros((0, 4)), np.zeros((0, 4, 4)))
        self._confirmation = Confirmation(has_azimuth, is_bistatic)
        self._time_s, self._has_azimuth, self._is_bistatic = time_s, has_azimuth, is_bistatic
        self._receiver = MONOSTATIC
        self._breathing: dict[int, Breathing] = {}
        self._knows_presence = False

    def update(self, radar_map: RadarMap) -> tuple[Track, ...]:
        """The confirmed tracks at the map's time, by id. An earlier time starts afresh, as does a
        change between objects with an azimuth and without.
        """
        objects = objects_for(self, radar_map.objects, radar_map.ghosts)
        return self.follow(objects, radar_map.time_s, radar_map.receiver)

    def hold(self, echoes: Sequence[StillEcho] | None) -> None:
        """Keeps the resting tracks at which `Presence.update` has found small motion.

        From then on, what stays in one place with no such motion is taken for a machine.
        """
        if echoes is None:
            return
        histories, self._breathing, self._knows_presence = self._histories, {}, True
        places, velocities = self._states.means.view(complex).T
        is_person = histories["is_body"] & self._modelled("can_stand_still")
        is_held = self._are_held()
        is_resting = is_held | (np.abs(velocities) < _STILL_MPS)
        is_free, is_walking = is_person & is_resting, histories["is_body"] & ~is_resting
        # What has not walked in may only tremble, and a ghost may rest at a wall that flickers.
        is_trusted = histories["has_walked"] & ~histories["is_doubted"]
        apart_m = np.abs(np.subtract.outer(np.abs(places), np.abs(places[is_walking])))
        histories["held_s"][is_held & (apart_m < _MASKED_M).any(axis=1)] = self._time_s
        for echo in echoes:
            azimuth = math.radians(echo.azimuth_deg or 0) * self._has_azimuth
            along = np.abs(places) - echo.range_m
            across = (np.arctan2(places.real, places.imag) - azimuth) * echo.range_m
            if echo.azimuth_deg is None:
                across[:] = 0
            gaps = np.hypot(along / _STILL_M, across / max(_STILL_M, _STILL_RAD * echo.range_m))
            if (is_near := is_person & (gaps < 1)).any():  # they may just have set off
                histories["has_stirred"][np.where(is_near, gaps, np.inf).argmin()] = True
            if (is_near := is_near & is_free).any():
                own = np.where(is_near, gaps, np.inf).argmin()
                histories["has_stirred"][own], is_free[own] = True, False
                if is_trusted[own] or echo.breathing:
                    histories["held_s"][own] = self._time_s
                if echo.breathing:
                    self._breathing[int(histories["number"][own])] = echo.breathing

    def breathing(self) -> dict[int, Breathing]:
        """That of the tracks which have a rate, by id."""
        ids = dict(self._histories[["number", "id"]].tolist())
        return {ids[number]: each for number, each in self._breathing.items() if ids.get(number)}

    def follow(
        self, objects: Sequence[RadarObject], time_s: float, receiver: Sequence[float] | None = None
    ) -> tuple[Track, ...]:
        """The same for a map's objects alone, and its `receiver`."""
        objects = [found for found in objects if not found.is_static and found.range_m > 0]
        kind = self._has_azimuth, self._is_bistatic
        seen = (objects[0].azimuth_deg is not None, receiver is not None) if objects else kind
        if checks.number("time_s", time_s) < self._time_s or seen != kind:
            self._clear(time_s, *seen)
        step_s, self._time_s = time_s - self._time_s, time_s
        if not (objects or len(self._histories)):
            return ()
        if receiver and self._has_azimuth:
            self._receiver = Receiver(*receiver)
        densities = _MANOEUVRE_S * self._modelled("acceleration_mps2") ** 2
        self._states, plots = kalman.predict(self._states, step_s, densities), Plots.of(objects)

        hit, taken, squares = self._associate(plots)
        self._coast(_others(hit, len(self._histories)), plots.at(taken))
        if len(new := _others(taken, len(objects))):
            hit, taken = np.append(hit, self._initiate(plots.at(new))), np.append(taken, new)
            squares = np.append(squares, np.zeros(len(new)))
        self._note(Hits(hit, taken, plots.echoes.at(taken), squares), plots.at(taken), step_s)
        self._delete()
        return self._confirmed()

    def _note(self, hits: Hits, plots: Plots, step_s: float) -> None:
        """Brings the histories up to date, and judges the tracks by them."""
        histories, states, hit = self._histories, self._states.means.view(complex), hits.tracks
        note_hits(histories, hit, plots.echoes, self._time_s, step_s)
        histories["place"][hit], histories["extent_m"][hit] = states[hit, 0], plots.extents_m
        histories["has_limbs"][hit] = plots.has_limbs
        misfits = _LOST_MISFIT * (histories["is_hidden"] & (histories["merged_s"] < self._time_s))
        misfits[hit] = hits.squares
        histories["misfit"] += (misfits - histories["misfit"]) / _MISFIT_HITS
        if len(hit):
            ranges, azimuths, rates = self._receiver.view(*states.T).values
            echoes = Echoes(ranges, np.sin(azimuths), rates, histories["mean_snr_db"])
            tracks = Tracks(histories, states, echoes, self._modelled("length_m"), self._are_held())
            self._confirmation.judge(tracks, hits, plots.is_ghost, step_s)

    def _modelled(self, name: str) -> np.ndarray:
        """That attribute of the model that each track is taken for, by the speed that is sure."""
        (means, covariances), tops = self._states, [each.max_speed_mps for each in self._watched]
        doubts = 1.5 * np.sqrt(covariances[:, 2, 2] + covariances[:, 3, 3])
        speeds = np.maximum(np.hypot(*means.T[2:]) - doubts, np.abs(self._histories["rate_mps"]))
        values = np.array([getattr(model, name) for model in self._watched])
        return values[np.searchsorted(tops[:-1], speeds)]

    def _at_rest(self, tracks: np.ndarray) -> Gaussians:
        """Where they were last seen."""
        means = (self._histories["place"][tracks, None] * [1, 0]).view(float)
        return Gaussians(means, np.repeat(_AT_REST[None], len(means), axis=0))

    def _associate(self, plots: Plots) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Updates the tracks that get a plot. Returns their indices, their plots', and the squared
        Mahalanobis distances.
        """
        histories = self._histories
        can_stop = np.flatnonzero(histories["is_body"] & self._modelled("can_stand_still"))
        hypotheses = self._states.joined(self._at_rest(can_stop))
        owners = np.append(np.arange(len(histories)), can_stop)
        expected = kalman.observe(hypotheses, self._receiver)[0]
        doubts = self._confirmation.doubts(histories, self._states, plots)
        chosen, taken, measured, squares = assign(histories, expected, owners, plots, doubts)
        updated = kalman.update(hypotheses.at(chosen), measured, self._receiver)
        self._states.put(hit := owners[chosen], updated)
        if self._has_azimuth:
            azimuths = self._receiver.view(*updated.means.view(complex).T).values[1]
            left = (measured.means[:, 1] - azimuths) ** 2
            histories["jitter"][hit] += (left - histories["jitter"][hit]) / _JITTER_HITS
        return hit, taken, squares

    def _coast(self, missed: np.ndarray, taken: Plots) -> None:
        """A body stays on its course if it crosses the beam, or a plot that is `taken` may hide it.

        Such a plot is at the same range, and has taken its echo in or drowns it.
        """
        if not len(missed):
            return
        own, (ranges, azimuths, rates) = self._histories[missed], taken.measured.means.T
        places, velocities = self._states.means[missed].view(complex).T[..., None]
        own_m, _, own_mps = self._receiver.view(places, velocities).values
        apart_m = np.abs(self._receiver.locate(ranges, azimuths) - places)
        reach_m, snrs_db = self._watched[0].length_m, taken.echoes.snrs_db
        drowns = (rates * own_mps >= 0) & (snrs_db > own["snr_db"][:, None])
        hides = (np.abs(ranges - own_m) <= reach_m) & (drowns | (apart_m < reach_m))
        crosses = (np.abs(own["rate_mps"]) < _BLIND_MPS) & (np.abs(velocities[:, 0]) > _ACROSS_MPS)
        is_hidden = np.where(own["misses"], own["is_hidden"], hides.any(axis=1) | crosses)
        is_hidden &= ~self._are_held()[missed]
        self._histories["is_hidden"][missed] = is_hidden

        can_stand = own["is_body"] & self._modelled("can_stand_still")[missed]
        if len(still := missed[can_stand & ~is_hidden & (own["misses"] > 0)]):
            self._states.put(still, self._at_rest(still))
        spreading_db = 40 * np.log10(np.abs(places / own["place"][:, None]))
        is_as_strong = snrs_db > own["mean_snr_db"][:, None] - spreading_db - 3
        gaps = apart_m + np.abs(taken.echoes.rates - own_mps)
        gaps[~is_as_strong | np.isnan(gaps)] = np.inf
        is_merged = own["is_body"] & is_hidden & (self._gone_s(own) < _GONE_S)
        if (is_merged := is_merged & (gaps < _MERGED).any(axis=1)).any():
            merged, shared = missed[is_merged], taken.measured.at(gaps[is_merged].argmin(axis=1))
            per_metre = 1 / shared.means[:, :1, None] ** [0, 2, 0]  # an azimuth's share
            shared.covariances[:] += _OFF_CENTRE**2 * np.eye(3) * per_metre
            self._states.put(merged, kalman.update(self._states.at(merged), shared, self._receiver))
            self._histories["merged_s"][merged] = self._time_s

    def _are_held(self) -> np.ndarray:
        """One stray plot may give such a track a velocity, so only further hits set it going."""
        histories = self._histories
        is_slow = np.hypot(*self._states.means.T[2:]) < _STILL_MPS
        is_slow |= histories["streak"] < HITS_TO_CONFIRM
        return is_slow & (self._time_s - histories["held_s"] < _VOUCHED_S)

    def _are_machines(self) -> np.ndarray:
        histories = self._histories
        is_fixed = ~(histories["has_travelled"] | histories["has_stirred"])
        is_fixed &= histories["rate_mps"] != 0  # with no Doppler shift, it was found by slow motion
        places, velocities = self._states.means.view(complex).T
        has_stayed = np.abs(places - histories["start"]) < _STILL_M
        old = places[is_fixed & has_stayed & (self._time_s - histories["start_s"] > _STAYED_S)]
        is_at_old = (np.abs(places[:, None] - old) < _STILL_M).any(axis=1)  # blades start new ones
        is_fixed &= is_at_old | (np.abs(velocities) < _FIXED_MPS)
        return is_fixed & (self._modelled("part_speed_mps") <= PERSON.part_speed_mps)

    def _gone_s(self, histories: np.ndarray) -> np.ndarray:
        return self._time_s - np.maximum(histories["seen_s"], histories["merged_s"])

    def _initiate(self, plots: Plots) -> np.ndarray:
        """Starts a track for each, and returns their indices."""
        new = np.zeros(len(plots.extents_m), HISTORY)
        new["number"] = [*islice(self._numbers, len(new))]
        new["seen_s"], new["merged_s"], new["first_m"] = self._time_s, -np.inf, plots.echoes.ranges
        new["start_s"], new["held_s"] = self._time_s, -np.inf
        in_rate = plots.measured.covariances[:, 2, 2]
        np.minimum(in_rate, self._watched[-1].speed_mps ** 2, out=in_rate)
        sideways_mps = np.full(len(new), self._watched[0].speed_mps)
        self._states = self._states.joined(
            kalman.initiate(plots.measured, sideways_mps, self._receiver)
        )
        new["start"] = self._states.means[len(self._histories) :].view(complex)[:, 0]
        self._histories = np.concatenate([self._histories, new], dtype=HISTORY)
        return np.arange(len(self._histories) - len(new), len(self._histories))

    def _delete(self) -> None:
        histories, now = self._histories, self._time_s
        bodies_s = np.where(self._modelled("can_stand_still"), self.coast_s, _MANOEUVRE_S)
        bodies_s *= np.minimum(histories["looks"] / _ESTABLISHED, 1)
        others_s = _GHOST_COAST_S * (histories["hits"] >= HITS_TO_CONFIRM)
        coast_s = np.minimum(np.where(histories["is_body"], bodies_s, others_s), self.coast_s)
        coast_s *= 1 + (now - histories["merged_s"] < _GONE_S)
        seen_s = np.maximum(histories["seen_s"], histories["held_s"])
        is_kept = (now - seen_s <= coast_s) | (histories["misses"] < _MISSES_TO_DELETE)
        if not is_kept.all():
            self._confirmation.keep(is_kept)
            self._histories, self._states = histories[is_kept], self._states.at(is_kept)

    def _confirmed(self) -> tuple[Track, ...]:
        histories = self._histories
        is_known = histories["is_body"] | (histories["copy_of"] > 0)
        if self._knows_presence:
            is_known &= ~self._are_machines()
        for index in np.flatnonzero(is_known & (histories["id"] == 0)):
            histories["id"][index] = next(self._ids)
        histories["is_lost"] &= histories["streak"] < _HITS_TO_FIND
        histories["is_lost"] |= histories["is_hidden"] & (self._gone_s(histories) > _LOST_S)
        histories["is_lost"] |= histories["misfit"] > _LOST_MISFIT
        shown = np.flatnonzero(is_known & ~histories["is_lost"])
        states = self._states.at(shown)
        seen = kalman.observe(states, self._receiver)[0]
        deviations = np.sqrt(np.diagonal(seen.covariances, axis1=1, axis2=2))
        tracks = []
        for history, state, (range_m, azimuth, rate), (in_range, in_azimuth, in_rate) in zip(
            histories[shown],
            *(values.tolist() for values in (states.means, seen.means, deviations)),
            strict=True,
        ):
            plane, breathing = {}, self._breathing.get(history["number"])
            if self._has_azimuth:
                plane = dict(zip(("x_m", "y_m", "vx_mps", "vy_mps"), state, strict=True))
                plane["azimuth_deg"] = math.degrees(azimuth)
                plane["azimuth_std_deg"] = math.degrees(in_azimuth)
            tracks.append(
                Track(
                    id=int(history["id"]),
                    time_s=self._time_s,
                    range_m=range_m,
                    velocity_mps=rate,
                    range_std_m=in_range,
                    velocity_std_mps=in_rate,
                    snr_db=float(history["snr_db"]),
                    range_extent_m=float(history["extent_m"]),
                    is_coasting=bool(history["misses"]),
                    copy_of=int(history["copy_of"]) or None,
                    excess_path_m=2 * range_m if self._is_bistatic else None,
                    breaths_per_min=breathing.breaths_per_min if breathing else None,
                    **plane,
                )
            )
        return tuple(sorted(tracks, key=lambda track: track.id))


def objects_for(
    tracker: object, objects: Sequence[RadarObject], ghosts: Sequence[RadarObject]
) -> Sequence[RadarObject]:
    """Ours gets the ghosts too, since a body may be taken for one for a while."""
    return (*objects, *ghosts) if isinstance(tracker, Tracker) else objects


def _others(indices: np.ndarray, count: int) -> np.ndarray:
    return np.flatnonzero(np.bincount(indices, minlength=count) == 0)
