"""What a body leaves behind it on one map, where no track can tell yet how it moves.

Every indirect path is longer than the direct one. So a ghost lies behind its source, and the first
arrival is always kept. A second body may lie there too, which is why each rule asks for evidence.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..detection.moving import MovingMap
from ..results import Ghost, RadarObject
from ..target_model import Watched
from . import sidelobes
from .flicker import Flicker

# The echoes of two people differ by 5.6 dB RMS (3GPP TR 38.901), and hardly ever by thrice that.
_SPREAD_DB, _UNLIKE_DB = 6.0, 18.0
# The unrest that a shadow gives a static echo as it passes, and the most that it can.
_SHADOW, _DEEP_SHADOW = 0.03, 1.0
# To each side of a body's centre: its half width, and a Fresnel zone.
_SHADOW_REACH_M = 0.5
# What an ordinary antenna loses both ways, in dB over the square of the azimuth in degrees.
_PATTERN = 24 / 65**2
# Reverberation is measured this far to each side, in cells or in metres, on at least that many
# cells, outside the main lobes of all objects, and within this many Doppler cells.
_WINDOW_CELLS, _WINDOW_M, _FEWEST_CELLS, _LOBE, _BAND = 8, 1.5, 4, 1.3, 1.5
# It is there if its median is this far over the noise.
_OVER_NOISE = 2
# CFAR's factors over a median. Reverberation is ruled by a few reflections, which scatter
# log-normally by about 7 dB.
_OVER_RAYLEIGH, _OVER_REVERBERATION = 30, 100


class _Surroundings(NamedTuple):
    """An object's peak and the median beside it, with what of that is reverberation, over noise."""

    peak: float = math.inf
    level: float = 0.0
    reverberation: float = 0.0

    @property
    def stands_out(self) -> bool:
        extra = (_OVER_REVERBERATION - _OVER_RAYLEIGH) * self.reverberation
        return self.peak > _OVER_RAYLEIGH * self.level + extra


def with_ghosts_marked(
    objects: Sequence[RadarObject], moving: MovingMap, watched: Watched, flicker: Flicker
) -> list[RadarObject]:
    """A ghost is what a nearer object explains, by its shadow, a bounce or its reverberation."""
    scale = moving.measurement.scale

    @cache
    def reverberates(body: RadarObject) -> bool:
        return _surroundings(body, body.range_m, objects, moving).reverberation > _OVER_NOISE - 1

    def shadows(other: RadarObject, found: RadarObject) -> bool:
        over_db = other.snr_db - found.snr_db
        if not _is_behind(other, found) or over_db < -_SPREAD_DB:
            return False
        if (unrest := flicker.of_shadow(found)) < _SHADOW:
            return True
        return unrest < _DEEP_SHADOW and over_db > (
            _SPREAD_DB if reverberates(other) else _UNLIKE_DB
        )

    def is_ghost(found: RadarObject) -> bool:
        nearer = [other for other in objects if other.range_m < found.range_m - scale.range_m]
        if any(shadows(other, found) for other in nearer):
            return True
        sources = [
            body
            for body in nearer
            if body.velocity_extent_mps
            and body.snr_db > found.snr_db + _SPREAD_DB
            and _could_cause(body, found, watched)
        ]
        for body in sources:
            is_faint = _shortfall_db(found, body, scale.range_m) > _UNLIKE_DB
            if is_faint and (_moves_with(body, found) or reverberates(body)):
                return True
        if not any(map(reverberates, sources)):
            return False
        return not _surroundings(found, sources[0].range_m, objects, moving).stands_out

    objects = sorted(objects, key=lambda each: each.range_m)
    return [Ghost(**vars(each)) if is_ghost(each) else each for each in objects]


def _azimuth(found: RadarObject) -> float:
    return found.azimuth_deg or 0.0


def _is_behind(body: RadarObject, found: RadarObject) -> bool:
    """With one antenna, anything may be."""
    width_deg = math.degrees(math.atan2(_SHADOW_REACH_M, body.range_m))
    doubt_deg = 3 * math.hypot(body.azimuth_std_deg or 0, found.azimuth_std_deg or 0)
    return abs(_azimuth(body) - _azimuth(found)) <= width_deg + doubt_deg


def _moves_with(body: RadarObject, found: RadarObject) -> bool:
    apart_mps = abs((found.velocity_mps or 0) - (body.velocity_mps or 0))
    return apart_mps <= (body.velocity_extent_mps or 0) / 2


def _could_cause(body: RadarObject, found: RadarObject, watched: Watched) -> bool:
    """By a wall, a body shows any speed up to its own, of which only a part may be radial."""
    speed, own = abs(found.velocity_mps or 0), abs(body.velocity_mps or 0)
    fastest = max(own + (body.velocity_extent_mps or 0), watched[0].speed_mps)
    return _moves_with(body, found) or (speed <= fastest and watched.at(speed) is watched.at(own))


def _shortfall_db(found: RadarObject, body: RadarObject, cell_m: float) -> float:
    """How much weaker it is than that body would be in its place."""
    spreading = 40 * math.log10(found.range_m / max(body.range_m, cell_m))
    pattern = _PATTERN * max(_azimuth(found) ** 2 - _azimuth(body) ** 2, 0)
    return body.snr_db - spreading - pattern - found.snr_db


def _surroundings(
    found: RadarObject, nearest_m: float, objects: Sequence[RadarObject], moving: MovingMap
) -> _Surroundings:
    """In its beam and at its speed, on the cells between the objects from `nearest_m` on."""
    measurement, scale = moving.measurement, moving.measurement.scale
    ranges_m, lobe_m = measurement.ranges_m, _LOBE * scale.range_m
    apart_m = np.abs(ranges_m - found.range_m) - found.range_extent_m / 2
    is_between = (apart_m < max(_WINDOW_M, _WINDOW_CELLS * scale.range_m)) & (ranges_m > nearest_m)
    for other in objects:
        reach_m = lobe_m + (other.snr_db >= found.snr_db) * other.range_extent_m / 2
        is_between &= np.abs(ranges_m - other.range_m) > reach_m
    (columns,) = np.nonzero(is_between)
    rows = moving.rows((found.velocity_mps or 0) / (scale.velocity_mps or 1), _BAND)
    if len(columns) * moving.delays.step < _FEWEST_CELLS or not len(rows):
        return _Surroundings()
    profile = moving.towards(math.sin(math.radians(_azimuth(found))), rows).mean(axis=0)
    spectrum, first = measurement.statics[0].spectrum, np.zeros_like(columns)
    cast = sidelobes.along_range(moving.transform, spectrum, profile[None], first, columns)
    noise = moving.noise * np.median(moving.floor.in_range[columns])
    return _Surroundings(
        profile[apart_m <= lobe_m].max(initial=0) / noise,
        np.median(profile[columns]) / noise,
        max(np.median(profile[columns] * (profile[columns] > cast)) / noise - 1, 0),
    )
