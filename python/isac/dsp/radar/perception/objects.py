"""A map's objects: its bodies, their ghosts, and its fixed reflectors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ...phy.scan import Scan
from ..cpi.measurement import Measurement
from ..cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..detection.echo import is_fixed
from ..detection.moving import MovingMap
from ..ghosts.clutter import are_residues
from ..ghosts.flicker import Flicker
from ..ghosts.reverberation import with_ghosts_marked
from ..results import Detection, Ghost, Limits, RadarMap, RadarObject, Scale
from ..target_model import DEFAULT_TARGET_MODEL, Kinds, Watched
from .grouping import Grouping, cramer_rao, point_object
from .point_cloud import scatterers

# In beamwidths. From one dwell to the next a body's echo changes by some 3 dB, and to either side
# of it the pattern falls by 12 dB in a beamwidth.
_FADING = 0.15


class ObjectFinder:
    """Clusters a map's targets, and the peaks around extended ones, into one object for each body.

    Args:
        target_model: What is being watched: a TargetModel, the name of one, or several.
    """

    def __init__(self, target_model: Kinds = DEFAULT_TARGET_MODEL) -> None:
        self._watched = Watched.of(target_model)

    def find_objects(
        self, radar_map: RadarMap, measurement: Measurement
    ) -> tuple[RadarObject, ...]:
        """By rising range, with the ghosts as a subclass that a RadarMap keeps apart."""
        cpi, scale, targets = measurement.processing, measurement.scale, radar_map.targets
        is_still = np.array([cpi.remove != "static" and _is_fixed(t, scale) for t in targets], bool)
        is_residue = are_residues(targets, radar_map.noise, measurement)
        movers, fixed = ([*compress(targets, each)] for each in (~is_still & ~is_residue, is_still))
        grouping = Grouping(self._watched, scale, cpi.limits)
        speeds = [abs(target.velocity_mps or 0) for target in targets if target.is_extended]
        has_rows = measurement.transform.rows >= FEWEST_ROWS_TO_REMOVE_STATIC
        if not (targets and has_rows) or max(speeds, default=0) > cpi.unambiguous_velocity_mps:
            return _by_range(grouping.bodies(movers, None, radar_map.time_s), fixed)

        moving = MovingMap(measurement, radar_map)
        flicker = Flicker(moving)
        stirring = [*filter(flicker.stirs, fixed)]
        extended = [target.range_m / scale.range_m for target in movers if target.is_extended]
        cloud = scatterers(moving, extended) if speeds or stirring else None
        bodies = grouping.bodies(movers, cloud, radar_map.time_s)
        if isinstance(cpi.array, Scan) and np.ptp(cpi.turn_offsets) > 1:
            bodies = [_fading(body, cpi.limits) for body in bodies]
        bodies = [body for body in bodies if not flicker.is_residue(body)]
        bodies = with_ghosts_marked(bodies, moving, self._watched, flicker)
        people = [each for each in stirring if any(_holds(b, each, scale) for b in bodies)]
        return _by_range(bodies, [each for each in fixed if each not in people])


def objects_without_grid(
    targets: Sequence[Detection], scale: Scale, limits: Limits, target_model: Kinds
) -> tuple[RadarObject, ...]:
    """The same from the targets alone."""
    fixed = [each for each in targets if _is_fixed(each, scale)]
    movers = [each for each in targets if each not in fixed]
    grouping = Grouping(Watched.of(target_model), scale, limits)
    return _by_range(grouping.bodies(movers, None, movers[0].time_s if movers else 0), fixed)


def _is_fixed(target: Detection, scale: Scale) -> bool:
    if scale.velocity_mps and target.velocity_mps is not None:
        deviation_mps = target.velocity_std_mps or 0
        return is_fixed(*np.divide([target.velocity_mps, deviation_mps], scale.velocity_mps))
    if scale.doppler_hz and target.doppler_hz is not None:  # with no carrier
        return is_fixed(
            target.doppler_hz / scale.doppler_hz, cramer_rao(10 ** (target.snr_db / 10))
        )
    return False


def _fading(body: RadarObject, limits: Limits) -> RadarObject:
    width_deg = (limits.beamwidth_deg or 0) / max(
        math.cos(math.radians(body.azimuth_deg or 0)), 0.3
    )
    return replace(body, azimuth_std_deg=math.hypot(body.azimuth_std_deg or 0, _FADING * width_deg))


def _holds(body: RadarObject, target: Detection, scale: Scale) -> bool:
    reach_m = max(body.range_extent_m / 2, scale.range_m)
    return not isinstance(body, Ghost) and abs(target.range_m - body.range_m) < reach_m


def _by_range(bodies: list[RadarObject], fixed: Sequence[Detection]) -> tuple[RadarObject, ...]:
    objects = [*(point_object(target, is_static=True) for target in fixed), *bodies]
    return tuple(sorted(objects, key=lambda found: found.range_m))
