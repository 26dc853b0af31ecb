"""From points to one object for each body.

Points are first gathered into parts no larger than a person. Parts then join: those of a longer
body, which is known by its speed, and faint ones such as feet and wheels beside a strong one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import known_fields
from ...phy.aperture import azimuth
from ..results import Detection, Limits, RadarObject, Scale
from ..target_model import PERSON, TargetModel, Watched
from .point_cloud import Cloud

# Two bodies cannot be nearer to each other.
_SAME_PLACE_M = 0.25
# The points of a rigid body differ by this share of its speed.
_RIGID = 0.25
# In beamwidths: nearer than the first, points cannot be told apart; beyond the second they can.
_BLURRED, _RESOLVED = 0.15, 0.6
# A part is faint with this share of a body's energy. On the floor plan it must be fainter beside a
# person, or it may be another.
_FAINT, _FAINT_IN_PLANE = 0.12, 0.04
# With this share it may be a mere artefact.
_TRACE = 0.015
# Were two lone points parts of a body, more would show at these SNRs of the weaker or stronger.
_CLEAR_DB = 30, 38
# Noise gives the cloud a few points, and a body's fit leaves a few peaks, with less SNR than this.
_LEAST_SNR = 25
# Below this speed someone stands or turns, and their limbs move both ways.
_STANDING_MPS = 0.7
# The uncertainty of a body's centre: over the standard deviation of its points' places, and of a
# long one's over their extent, since one bright corner may rule it. Then the same for its velocity.
_OF_SPREAD, _OF_LENGTH, _OF_DOPPLER_SPREAD = 0.55, 0.22, 0.33
_QUANTILES = np.array([0.01, 0.15, 0.5, 0.85, 0.99])


@dataclass(frozen=True)
class _Points:
    """The detections, and then the cloud. A detection that the cloud covers has no weight."""

    ranges: np.ndarray
    velocities: np.ndarray
    snrs: np.ndarray
    sines: np.ndarray
    sine_variances: np.ndarray


@dataclass
class _Part:
    """Some of the points, with their centre and, for a body, the centres of all its parts."""

    members: np.ndarray
    snr: float
    velocity: float
    places: list[tuple[float, float]]


def cramer_rao(snr: float) -> float:
    """In cells: the Cramér-Rao bound, with the loss of two windows."""
    return math.sqrt(0.3 / snr)


def point_object(target: Detection, is_static: bool = False) -> RadarObject:
    return RadarObject(
        **known_fields(RadarObject, vars(target)),
        range_extent_m=0.0,
        velocity_extent_mps=None if target.velocity_mps is None else 0.0,
        azimuth_extent_deg=None if target.azimuth_deg is None else 0.0,
        is_static=is_static,
    )


def _values(target: Detection) -> tuple[float, ...]:
    """As in _Points."""
    angle, deviation = np.radians([target.azimuth_deg or 0, target.azimuth_std_deg or 0])
    direction = math.sin(angle), (math.cos(angle) * deviation) ** 2
    return target.range_m, target.velocity_mps or 0, 10 ** (target.snr_db / 10), *direction


class Grouping:
    """Of the points of one map, whose cells and limits those are."""

    def __init__(self, watched: Watched, scale: Scale, limits: Limits) -> None:
        self._watched, self._scale, self._has_azimuth = watched, scale, bool(limits.beamwidth_deg)
        self._velocity_cell = scale.velocity_mps or 0.0
        self._alias_mps = 2 * (limits.unambiguous_velocity_mps or math.inf)
        self._beamwidth = math.sin(math.radians(limits.beamwidth_deg or 90))
        self._part_m = min(model.length_m for model in (*watched, PERSON)) / 2
        self._reach_m = max(self._part_m, 0.75 * scale.range_m)
        self._limb_mps = max(model.part_speed_mps for model in watched)

    def bodies(
        self, movers: Sequence[Detection], cloud: Cloud | None, time_s: float
    ) -> list[RadarObject]:
        self._targets, self._points, self._time_s = movers, self._with_cloud(movers, cloud), time_s
        bodies = (body for body in self._bodies() if cloud is None or body.snr > _LEAST_SNR)
        return [each for body in bodies for each in self._described(body.members)]

    def _with_cloud(self, targets: Sequence[Detection], cloud: Cloud | None) -> _Points:
        ranges, velocities, snrs, sines, _ = values = np.reshape(
            [*map(_values, targets)], (-1, 5)
        ).T
        if cloud is None:
            return _Points(*values)
        cells = self._scale.range_m, self._velocity_cell
        others = cloud.delays * cells[0], cloud.dopplers * cells[1], *cloud[2:]
        is_covered = np.abs(ranges[:, None] - others[0]) < self._scale.range_m
        is_covered &= np.abs(velocities[:, None] - others[1]) < self._velocity_cell
        is_covered &= np.abs(sines[:, None] - cloud.sines) < self._beamwidth
        snrs[is_covered.any(axis=1)] *= 1e-9
        return _Points(*map(np.append, values, others))

    def _bodies(self) -> list[_Part]:
        bodies: list[_Part] = []
        span_m = max(model.length_m for model in self._watched) + self._scale.range_m
        for part in sorted(self._parts(), key=lambda part: -part.snr):
            ((range_m, _),) = part.places
            near = {id(b): b for b in bodies for r, _ in b.places if abs(r - range_m) <= span_m}
            owners = [body for body in near.values() if self._belongs(part, body)]
            if not owners:
                bodies.append(part)
                continue
            body = min(owners, key=lambda body: min(self._apart(part, body)))
            body.members, body.snr = np.append(body.members, part.members), body.snr + part.snr
            body.places += part.places
        return bodies

    def _is_long(self, model: TargetModel) -> bool:
        """Whether it has several parts."""
        return model.length_m > 2 * self._part_m

    def _parts(self) -> Iterator[_Part]:
        """Each around the strongest point that is left."""
        points = self._points
        left = np.argsort(-points.snrs)
        while len(left) and points.snrs[left[0]] > 1:
            ranges, velocities, snrs, sines, variances = (v[left] for v in vars(points).values())
            across = max(self._part_m / max(ranges[0], 1e-3), _BLURRED * self._beamwidth)
            is_in = self._move_alike(velocities[0], velocities)
            is_in &= np.abs(ranges - ranges[0]) < self._reach_m
            is_in &= np.abs(sines - sines[0]) < across + 3 * np.sqrt(np.minimum(variances, 0.01))
            weights = snrs * is_in / (snr := snrs[is_in].sum())
            velocity = _quantiles(velocities[is_in], weights[is_in])[2]
            yield _Part(left[is_in], snr, velocity, [(weights @ ranges, weights @ sines)])
            left = left[~is_in]

    def _move_alike(self, velocity: float, others: np.ndarray) -> np.ndarray:
        """As the parts of a rigid body do, or as a person's limbs."""
        blur = 2 * self._velocity_cell
        is_alike = np.abs(others - velocity) <= blur + _RIGID * abs(velocity)
        if abs(velocity) < self._limb_mps:
            forwards = others * math.copysign(1, velocity)
            backwards = max(blur, _STANDING_MPS - abs(velocity))
            is_alike |= (forwards > -backwards) & (forwards < self._limb_mps)
        return is_alike

    def _apart(self, part: _Part, body: _Part) -> list[float]:
        """The distances to the body's parts, less what the beams blur."""
        ((range_m, sine),) = part.places
        blur = _BLURRED * self._beamwidth
        return [
            math.hypot(range_m - r, max(abs(sine - s) - blur, 0) * range_m) for r, s in body.places
        ]

    def _belongs(self, part: _Part, body: _Part) -> bool:
        gap_m = min(abs(part.places[0][0] - r) for r, _ in body.places)
        apart, share, speed = self._apart(part, body), part.snr / body.snr, abs(body.velocity)
        relative_mps = abs(part.velocity - body.velocity) - 2 * self._velocity_cell
        model = self._watched.at(speed)
        whole = self._watched.at(max(speed, abs(part.velocity) * (share > _FAINT)))
        if self._is_long(whole) and relative_mps <= _RIGID * speed and max(apart) < whole.length_m:
            return True
        # The top of a wheel is twice as fast as its body, and a foot may alias.
        folded_mps = abs(math.remainder(part.velocity - body.velocity, self._alias_mps))
        is_limb = folded_mps - 2 * self._velocity_cell < max(model.part_speed_mps, 1.2 * speed)
        if self._has_azimuth and is_limb and min(apart) < _SAME_PLACE_M:
            return True
        is_long = self._is_long(model)
        reach_m = model.length_m / 2 if is_long else self._reach_m + _SAME_PLACE_M
        faint = _FAINT_IN_PLANE if self._has_azimuth and not is_long else _FAINT
        if share < faint and is_limb and min(apart) < reach_m:
            return True
        # Where the echoes of two bodies share a cell, their directions are measured badly.
        return share < _TRACE and gap_m < reach_m / 2 and not self._lone_points(part.members)

    def _lone_points(self, members: np.ndarray) -> list[int]:
        """The detections among the points, if they are one or two true points that explain all."""
        found = members[members < len(self._targets)].tolist()
        if len(found) > 2 or any(self._targets[index].is_extended for index in found):
            return []
        explained = sum(10 ** (self._targets[index].snr_db / 10) for index in found)
        return found if explained > 0.8 * self._points.snrs[members].sum() else []

    def _described(self, members: np.ndarray) -> list[RadarObject]:
        lone = self._lone_points(members)
        targets = [self._targets[index] for index in lone]
        if len(lone) == 2:
            is_resolved = np.ptp(self._points.sines[lone]) > _RESOLVED * self._beamwidth
            snrs_db = np.sort([target.snr_db for target in targets])
            is_clear = np.any(snrs_db > _CLEAR_DB)
            if self._share_a_cell(lone):  # where a body's other parts hide
                is_clear = snrs_db[0] > max(_CLEAR_DB)
                is_resolved |= self._exceed_a_body(lone)
            is_one = np.ptp(self._points.ranges[lone]) < _SAME_PLACE_M
            is_one &= np.ptp(self._points.velocities[lone]) < _STANDING_MPS / 2
            targets *= bool(is_resolved or (is_clear and not is_one))
        return [*map(point_object, targets)] or [self._body(members)]

    def _share_a_cell(self, pair: list[int]) -> bool:
        in_range = np.ptp(self._points.ranges[pair]) < self._scale.range_m
        return bool(in_range and np.ptp(self._points.velocities[pair]) <= self._velocity_cell)

    def _exceed_a_body(self, pair: list[int]) -> bool:
        ranges, sines = self._points.ranges[pair], self._points.sines[pair]
        model = self._watched.at(np.abs(self._points.velocities[pair]).max())
        return math.hypot(np.ptp(ranges), np.ptp(sines) * ranges.mean()) > model.length_m

    def _body(self, members: np.ndarray) -> RadarObject:
        ranges, velocities, snrs, sines, _ = (v[members] for v in vars(self._points).values())
        snr, scale = snrs.sum(), self._scale
        weights = snrs / snr
        found = [self._targets[index] for index in members[members < len(self._targets)]]
        strongest = max(found, key=lambda target: target.snr_db, default=None)
        noise_cells = cramer_rao(snr)

        lowest, low, middle, high, highest = _quantiles(velocities, weights)
        is_long = self._is_long(self._watched.at(middle))
        range_m, range_error, range_extent = _centre(ranges, weights, is_long)
        fields: dict = dict.fromkeys(["velocity_mps", "velocity_std_mps", "velocity_extent_mps"])
        if scale.velocity_mps is not None:
            deviation = math.hypot(
                _OF_DOPPLER_SPREAD * (high - low) / 2, noise_cells * scale.velocity_mps
            )
            fitted = strongest.velocity_mps if strongest else None
            is_coarse = high - low < 2 * scale.velocity_mps  # the map's rows
            if is_coarse and fitted is not None and abs(fitted - middle) < 2 * scale.velocity_mps:
                middle = fitted
            fields = {
                "velocity_mps": middle,
                "velocity_std_mps": max(deviation, (strongest and strongest.velocity_std_mps) or 0),
                "velocity_extent_mps": highest - lowest,
            }
        fields["azimuth_extent_deg"] = None
        if self._has_azimuth:
            sine, error, extent = _centre(sines, weights, is_long)
            variance = error**2 + (noise_cells * self._beamwidth) ** 2
            fields["azimuth_deg"], fields["azimuth_std_deg"] = azimuth(sine, variance)
            fields["azimuth_extent_deg"] = 2 * azimuth(sine, extent**2 / 4)[1]
        return RadarObject(
            range_m=range_m,
            range_std_m=math.hypot(range_error, noise_cells * scale.range_m),
            range_extent_m=range_extent,
            snr_db=10 * math.log10(snr),
            time_s=self._time_s,
            **fields,
        )


def _quantiles(values: np.ndarray, weights: np.ndarray) -> list[float]:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(_QUANTILES, below, values[order]).tolist()


def _centre(values: np.ndarray, weights: np.ndarray, is_long: bool) -> tuple[float, float, float]:
    """The mean, how far it may lie from the body's middle, and the extent."""
    mean, quantiles = float(weights @ values), _quantiles(values, weights)
    spread, extent = math.sqrt(weights @ (values - mean) ** 2), quantiles[-1] - quantiles[0]
    return mean, max(_OF_SPREAD * spread, _OF_LENGTH * extent * is_long), extent
