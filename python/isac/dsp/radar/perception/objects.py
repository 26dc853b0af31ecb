"""From points to one object for each body.

Points are first gathered into parts no larger than a person. Parts then join: those of a vehicle,
which is known by its speed, and faint ones such as feet and wheels beside a strong one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..detection.angle import azimuth
from ..findings import DELAY, DOPPLER, Echo, Findings, Scale
from ..results import Detection, RadarObject
from .point_cloud import Cloud

# How far a person reaches from the centre, and the length of a vehicle.
_PERSON_M, _VEHICLE_M = 0.7, 5.5
# Two people cannot be nearer to each other.
_SAME_PLACE_M = 0.25
# The speed above which a body is a vehicle, that of a foot, and how far limbs go the other way.
_WALKING_MPS, _LIMB_MPS, _BACKWARDS_MPS = 2.3, 7.0, 0.3
# The points of a rigid body differ by this share of its speed.
_RIGID = 0.25
# In beamwidths: nearer than the first, points cannot be told apart; beyond the second they can.
_BLURRED, _RESOLVED = 0.15, 0.6
# A part is faint with this share of a body's energy. On the floor plan it must be fainter beside a
# person, or it may be another.
_FAINT, _FAINT_IN_PLANE = 0.12, 0.04
# With this share it may be a mere artefact, and in another beam with the second share of that.
_TRACE, _TRACE_AFAR = 0.015, 0.2
# The share of a body's energy that may show at its speed, at any range.
_RIDGE = 3e-5
# Were two lone points parts of a body, more would show at these SNRs of the weaker or stronger.
_CLEAR_DB = 30, 38
# The uncertainty of a body's centre: over the standard deviation of its points' places, and of a
# vehicle's over their extent, since one bright corner may rule it. Then the same for its velocity.
_OF_SPREAD, _OF_VEHICLE, _OF_DOPPLER_SPREAD = 0.55, 0.22, 0.33
_QUANTILES = np.array([0.01, 0.15, 0.5, 0.85, 0.99])
# In cells: a slower echo is fixed, whatever its deviation.
_STILL = 0.05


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


def find_objects(
    findings: Findings,
    targets: Sequence[Detection],
    cloud: Cloud | None,
    scale: Scale,
) -> tuple[RadarObject, ...]:
    """`targets` are the findings' echoes, in the same order."""
    objects, moving = [], []
    for echo, target in zip(findings.echoes, targets, strict=True):
        if scale.shows_static and _is_fixed(echo, findings.noise):
            objects.append(_point(target, is_static=True))
        elif not echo.is_residue:
            moving.append((echo, target))
    if moving:
        echoes, targets = zip(*moving, strict=True)
        objects += _Grouping(echoes, targets, cloud, findings.noise, scale).objects()
    return tuple(sorted(objects, key=lambda found: found.range_m))


def _is_fixed(echo: Echo, noise: float) -> bool:
    deviation = math.sqrt(echo.variances[DOPPLER] * noise)
    return bool(abs(echo.position[DOPPLER]) < min(max(4 * deviation, _STILL), 1))


def _point(target: Detection, is_static: bool = False) -> RadarObject:
    return RadarObject(
        **{name: value for name, value in vars(target).items() if name != "doppler_hz"},
        range_extent_m=0.0,
        velocity_extent_mps=None if target.velocity_mps is None else 0.0,
        azimuth_extent_deg=None if target.azimuth_deg is None else 0.0,
        is_static=is_static,
    )


class _Grouping:
    def __init__(
        self,
        echoes: Sequence[Echo],
        targets: Sequence[Detection],
        cloud: Cloud | None,
        noise: float,
        scale: Scale,
    ) -> None:
        self._echoes, self._targets, self._scale = echoes, targets, scale
        self._velocity_cell = scale.velocity_mps or 0.0
        self._beamwidth = scale.beamwidth or 1.0
        self._reach_m = max(_PERSON_M, 0.75 * scale.range_m)
        rows = [(*e.position[[DELAY, DOPPLER]], e.energy, *(e.direction or (0, 0))) for e in echoes]
        points = Cloud(*np.transpose(rows))
        if cloud is not None:
            is_covered = np.abs(points.delays[:, None] - cloud.delays) < 1
            is_covered &= np.abs(points.dopplers[:, None] - cloud.dopplers) < 1.5
            is_covered &= np.abs(points.sines[:, None] - cloud.sines) < self._beamwidth
            points.energies[is_covered.any(axis=1)] *= 1e-9
            points = Cloud(*map(np.append, points, cloud))
        self._points = _Points(
            points.delays * scale.range_m,
            points.dopplers * self._velocity_cell,
            points.energies / noise,
            points.sines,
            points.sine_variances,
        )

    def objects(self) -> Iterator[RadarObject]:
        bodies: list[_Part] = []
        for part in sorted(self._parts(), key=lambda part: -part.snr):
            if any(self._is_sidelobe(part, body) for body in bodies):
                continue
            owners = [body for body in bodies if self._belongs(part, body)]
            if not owners:
                bodies.append(part)
                continue
            body = min(owners, key=lambda body: min(self._apart(part, body)))
            body.members, body.snr = np.append(body.members, part.members), body.snr + part.snr
            if part.snr > _TRACE * body.snr:
                body.places += part.places
        for body in bodies:
            yield from self._described(body.members)

    def _parts(self) -> Iterator[_Part]:
        """By mean shift from the strongest point that is left."""
        points = self._points
        left = np.argsort(-points.snrs)
        while len(left) and points.snrs[left[0]] > 1:
            ranges, velocities, snrs, sines, variances = (v[left] for v in vars(points).values())
            range_m, sine, velocity = ranges[0], sines[0], velocities[0]
            moves_alike = self._move_alike(velocity, velocities)
            blur = self._sine_reach(range_m) + 3 * np.sqrt(np.minimum(variances, 0.01))
            for _ in range(2):
                is_in = moves_alike & (np.abs(ranges - range_m) < self._reach_m)
                is_in &= np.abs(sines - sine) < blur
                is_in[0] = True
                weights = snrs * is_in
                snr = weights.sum()
                range_m, sine = weights @ ranges / snr, weights @ sines / snr
            velocity = _quantiles(velocities[is_in], snrs[is_in] / snr)[2]
            yield _Part(left[is_in], snr, velocity, [(range_m, sine)])
            left = left[~is_in]

    def _sine_reach(self, range_m: float) -> float:
        width = self._beamwidth
        return min(max(_PERSON_M / max(range_m, 1e-3), _BLURRED * width), _RESOLVED * width)

    def _move_alike(self, velocity: float, others: np.ndarray) -> np.ndarray:
        """As the parts of a rigid body do, or as a person's limbs."""
        blur = 2 * self._velocity_cell
        is_alike = np.abs(others - velocity) <= blur + _RIGID * abs(velocity)
        if abs(velocity) < _LIMB_MPS:
            forwards = others * math.copysign(1, velocity)
            is_alike |= (forwards > -_BACKWARDS_MPS) & (forwards < _LIMB_MPS)
        return is_alike

    def _apart(self, part: _Part, body: _Part) -> list[float]:
        """The distances to the body's parts, less what the beams blur."""
        ((range_m, sine),) = part.places
        blur = _BLURRED * self._beamwidth
        return [
            math.hypot(range_m - r, max(abs(sine - s) - blur, 0) * range_m) for r, s in body.places
        ]

    def _is_sidelobe(self, part: _Part, body: _Part) -> bool:
        """A point is subtracted exactly, but a body leaves a ridge along range."""
        is_on_ridge = abs(part.velocity - body.velocity) < 2 * self._velocity_cell
        return is_on_ridge and part.snr < _RIDGE * body.snr and not self._lone_points(body.members)

    def _belongs(self, part: _Part, body: _Part) -> bool:
        ((range_m, sine),) = part.places
        gap_m = min(abs(range_m - r) for r, _ in body.places)
        if gap_m > _VEHICLE_M + self._scale.range_m:
            return False
        apart, share, speed = self._apart(part, body), part.snr / body.snr, abs(body.velocity)
        relative_mps = abs(part.velocity - body.velocity) - 2 * self._velocity_cell
        is_vehicle = speed > _WALKING_MPS
        is_fast = is_vehicle or (abs(part.velocity) > _WALKING_MPS and share > _FAINT)
        if is_fast and relative_mps <= _RIGID * speed and max(apart) < _VEHICLE_M:
            return True
        is_limb = relative_mps < (1.2 * speed if is_vehicle else _LIMB_MPS)
        if self._scale.beamwidth and is_limb and min(apart) < _SAME_PLACE_M:
            return True
        reach_m = _VEHICLE_M / 2 if is_vehicle else self._reach_m + _SAME_PLACE_M
        faint = _FAINT_IN_PLANE if self._scale.beamwidth and not is_vehicle else _FAINT
        if share < faint and is_limb and min(apart) < reach_m:
            return True
        # Where the echoes of two bodies share a cell, their directions are measured badly.
        is_beside = min(abs(sine - s) for _, s in body.places) < self._beamwidth
        is_trace = share < _TRACE * (1 if is_beside else _TRACE_AFAR)
        return is_trace and gap_m < reach_m / 2 and not self._lone_points(part.members)

    def _lone_points(self, members: np.ndarray) -> list[int]:
        """The detections among the points, if they are one or two true points that explain all."""
        found = members[members < len(self._echoes)].tolist()
        if len(found) > 2 or any(self._echoes[index].is_extended for index in found):
            return []
        explained = sum(10 ** (self._targets[index].snr_db / 10) for index in found)
        return found if explained > 0.8 * self._points.snrs[members].sum() else []

    def _described(self, members: np.ndarray) -> list[RadarObject]:
        lone = self._lone_points(members)
        targets = [self._targets[index] for index in lone]
        if len(lone) == 2:
            is_resolved = np.ptp(self._points.sines[lone]) > _RESOLVED * self._beamwidth
            is_clear = np.any(np.sort([target.snr_db for target in targets]) > _CLEAR_DB)
            targets *= bool(is_resolved or is_clear)
        return [*map(_point, targets)] or [self._body(members)]

    def _body(self, members: np.ndarray) -> RadarObject:
        ranges, velocities, snrs, sines, _ = (v[members] for v in vars(self._points).values())
        snr, scale = snrs.sum(), self._scale
        weights = snrs / snr
        found = [self._targets[index] for index in members[members < len(self._targets)]]
        strongest = max(found, key=lambda target: target.snr_db, default=None)
        noise_cells = math.sqrt(0.3 / snr)  # the Cramér-Rao bound, with a window's loss

        lowest, low, middle, high, highest = _quantiles(velocities, weights)
        range_m, range_error, range_extent = _centre(ranges, weights, abs(middle) > _WALKING_MPS)
        fields: dict = dict.fromkeys(["velocity_mps", "velocity_std_mps", "velocity_extent_mps"])
        if scale.velocity_mps is not None:
            deviation = math.hypot(
                _OF_DOPPLER_SPREAD * (high - low) / 2, noise_cells * scale.velocity_mps
            )
            if strongest and high - low < 2 * scale.velocity_mps:  # the map's rows are too coarse
                middle = strongest.velocity_mps
            fields = {
                "velocity_mps": middle,
                "velocity_std_mps": max(deviation, (strongest and strongest.velocity_std_mps) or 0),
                "velocity_extent_mps": highest - lowest,
            }
        fields["azimuth_extent_deg"] = None
        if scale.beamwidth:
            sine, error, extent = _centre(sines, weights, abs(middle) > _WALKING_MPS)
            variance = error**2 + (noise_cells * scale.beamwidth) ** 2
            fields["azimuth_deg"], fields["azimuth_std_deg"] = azimuth(sine, variance)
            fields["azimuth_extent_deg"] = 2 * azimuth(sine, extent**2 / 4)[1]
        return RadarObject(
            range_m=range_m,
            range_std_m=math.hypot(range_error, noise_cells * scale.range_m),
            range_extent_m=range_extent,
            snr_db=10 * math.log10(snr),
            time_s=self._targets[0].time_s,
            **fields,
        )


def _quantiles(values: np.ndarray, weights: np.ndarray) -> list[float]:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(_QUANTILES, below, values[order]).tolist()


def _centre(
    values: np.ndarray, weights: np.ndarray, is_vehicle: bool
) -> tuple[float, float, float]:
    """The mean, how far it may lie from the body's middle, and the extent."""
    mean, quantiles = float(weights @ values), _quantiles(values, weights)
    spread, extent = math.sqrt(weights @ (values - mean) ** 2), quantiles[-1] - quantiles[0]
    return mean, max(_OF_SPREAD * spread, _OF_VEHICLE * extent * is_vehicle), extent
