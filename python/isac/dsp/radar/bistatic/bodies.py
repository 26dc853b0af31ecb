"""Bodies in a band so narrow that one range cell holds them, and much of their room."""

import math
from dataclasses import dataclass

import numpy as np

from ..cpi.measurement import Measurement
from ..ghosts.clutter import BLIND_CELLS
from ..perception.grouping import point_object
from ..results import Detection, RadarMap, RadarObject
from ..target_model import Watched

# In range cells: how far the alignment and the room's reverberation spread a body's echo, and how
# far its centre strays as the paths within a cell fade.
SPREAD_CELLS, _STRAY_CELLS = 2.5, 0.3
# A fluorescent lamp's echo flickers at twice the mains' frequency, and at twice that. It has a
# mirror image in Doppler, with at least this share of its power.
_LAMPS_HZ, _MIRRORED = np.array([100, 120, 200, 240]), 0.25
# An echo with less than this share of a body's power may be its multipath, at any velocity.
_MULTIPATH = 0.1
# In Doppler cells: what is slower is the static channel's drift, or someone who breathes.
_SLOWEST = 0.5


@dataclass(frozen=True)
class NarrowbandFinder:
    """An object stage that tells bodies apart by their velocities above all."""

    watched: Watched

    def find_objects(self, radar_map: RadarMap, measurement: Measurement) -> list[RadarObject]:
        scale, limits = measurement.scale, measurement.processing.limits
        cell_mps, top_mps = limits.velocity_resolution_mps or 0, self.watched[-1].max_speed_mps
        movers, bodies = [], []
        for each in sorted(radar_map.targets, key=lambda target: -target.snr_db):
            speed_mps = abs(each.velocity_mps or 0)
            if each.range_m < -BLIND_CELLS * scale.range_m:
                continue
            if speed_mps < _SLOWEST * cell_mps:
                if measurement.processing.remove != "static":
                    bodies.append(point_object(each, is_static=True))
            elif speed_mps <= top_mps and not _is_lamp(each, radar_map, measurement):
                movers.append((each.range_m, each.velocity_mps, 10 ** (each.snr_db / 10)))
        points = np.array(movers).T
        while points.size:
            ranges, velocities, snrs = points
            apart_mps = np.abs(velocities - velocities[0])
            is_near = np.abs(ranges - ranges[0]) < SPREAD_CELLS * scale.range_m
            is_part = is_near & (apart_mps < self.watched[0].speed_mps)
            bodies.append(_body(points[:, is_part], scale.range_m, cell_mps, radar_map.time_s))
            is_echo = (snrs < _MULTIPATH * snrs[is_part].sum()) | (apart_mps < cell_mps)
            points = points[:, ~(is_part | is_echo)]
        return sorted(bodies, key=lambda body: body.range_m)


def _is_lamp(target: Detection, radar_map: RadarMap, measurement: Measurement) -> bool:
    cpi, scale = measurement.processing, measurement.scale
    shift, dopplers = (target.doppler_hz or 0) * cpi.duration_s, cpi.rate_axis
    if np.abs(np.abs(dopplers.fold(_LAMPS_HZ * cpi.duration_s)) - abs(shift)).min() > 0.5:
        return False
    column = radar_map.power[:, cpi.delay_axis.index(target.range_m / scale.range_m)]
    own, mirror = (column[dopplers.index(dopplers.fold(sign * shift))] for sign in (-1, 1))
    return bool(min(own, mirror) > _MIRRORED * max(own, mirror))


def _body(points: np.ndarray, cell_m: float, cell_mps: float, time_s: float) -> RadarObject:
    """At the range of its strongest point, since the others are mostly its later multipath."""
    ranges, velocities, snrs = points
    range_m, velocity_mps = float(ranges[0]), float(np.average(velocities, weights=snrs))
    spread_mps = math.sqrt(np.average((velocities - velocity_mps) ** 2, weights=snrs))
    return RadarObject(
        range_m=max(range_m, 0.01 * cell_m),  # no path is shorter than the direct one
        velocity_mps=velocity_mps,
        snr_db=10 * math.log10(snrs.sum()),
        time_s=time_s,
        range_std_m=_STRAY_CELLS * cell_m,
        velocity_std_mps=math.hypot(spread_mps, cell_mps / 2),
        range_extent_m=0.0,
        velocity_extent_mps=float(np.ptp(velocities)),
        azimuth_extent_deg=None,
    )
