"""From what a scene needs to a waveform and its processing."""

import math
import warnings
from dataclasses import replace

from .. import checks
from ..phy.codebook import MOST_BEAMS
from ..phy.numerology import Needs, waveform_for
from ..phy.schedule import USUAL_DWELL
from ..units import velocity_from_doppler
from .cpi.processing import Processing
from .target_model import DRONE, PERSON, VEHICLE

# A drone's blades are left to alias.
SCENES = {
    "people": Needs(20, PERSON.part_speed_mps, 0.8, 0.25),
    "vehicles": Needs(150, VEHICLE.max_speed_mps, 1.6, 1.0),
    "drones": Needs(300, DRONE.max_speed_mps, 1.6, 0.5),
}


def plan(
    scene: str = "people",
    *,
    max_range_m: float | None = None,
    max_velocity_mps: float | None = None,
    range_resolution_m: float | None = None,
    velocity_resolution_mps: float | None = None,
    maps_per_s: float = 10.0,
    carrier: float = 28e9,
    sample_rate: float | None = None,
    beams: int = 1,
    pause_s: float = 0.0,
) -> Processing:
    """The processing, with its `waveform`, that meets the wishes. Its `limits` tell how well.

    A map is either one unbroken stretch, or short frames at a steady pace, whichever has fewer
    samples. The frames can carry data. A ValueError names a wish that cannot be met.

    Args:
        scene: "people", "vehicles" or "drones". It stands in for each of the next four left out.
        max_range_m: The prefix and the map reach this far.
        max_velocity_mps: No speed up to this aliases.
        range_resolution_m: The coarsest that will do. With a `sample_rate` it has no default.
        velocity_resolution_mps: Likewise.
        maps_per_s: A warning says if the other wishes lead to another number.
        carrier: On the air, in Hz.
        sample_rate: None takes the lowest of the X410's that gives the range resolution.
        beams: The positions of a scan. Each gets an equal part of a map's time, and the result's
            `frames` are the BeamSchedule's `dwell`. The velocity resolution then has no default.
        pause_s: What each position takes besides its dwell: the settling, and a user's bursts.
    """
    wishes = {
        "max_range_m": max_range_m,
        "max_velocity_mps": max_velocity_mps,
        "range_resolution_m": range_resolution_m,
        "velocity_resolution_mps": velocity_resolution_mps,
    }
    stated = {name: checks.positive(name, v) for name, v in wishes.items() if v is not None}
    needs = replace(SCENES[checks.choice("scene", scene, SCENES)], **stated)
    if sample_rate is not None:
        sample_rate = checks.positive("sample_rate", sample_rate)
        needs = replace(needs, range_resolution_m=range_resolution_m or math.inf)
    refresh_s = 1 / checks.positive("maps_per_s", maps_per_s)
    carrier, farthest, fastest = (
        checks.positive("carrier", carrier),
        needs.max_range_m,
        needs.max_velocity_mps,
    )
    beams, pause_s = (
        checks.integer("beams", beams, 1, MOST_BEAMS),
        checks.number("pause_s", pause_s, 0),
    )
    if beams > 1:
        if (refresh_s := refresh_s / beams - pause_s) <= 0:
            raise ValueError(
                f"maps_per_s of {maps_per_s:g} cannot be met: {beams} pauses of {pause_s:g} s "
                f"allow fewer than {1 / (beams * pause_s):.3g}"
            )
        needs = _of_a_dwell(needs, refresh_s, carrier, velocity_resolution_mps)
    elif pause_s:
        raise ValueError("pause_s is for a scan: give beams too")
    waveform, frames = waveform_for(needs, carrier, sample_rate, refresh_s)
    given = 1 / (beams * (frames / waveform.frame_rate + pause_s))
    if not math.isclose(given, maps_per_s, rel_tol=0.1):
        cause = "the velocity resolution" if given < maps_per_s else "the longest map"
        message = f"maps_per_s of {maps_per_s:g} cannot be met: {cause} gives {given:.3g}"
        warnings.warn(message, stacklevel=2)
    return Processing(waveform, frames=frames, max_range_m=farthest, max_velocity_mps=fastest)


def _of_a_dwell(needs: Needs, dwell_s: float, carrier: float, stated_mps: float | None) -> Needs:
    """It resolves what its time allows, unless more is asked, and has bursts enough to do so."""
    cell_mps = min(abs(velocity_from_doppler(1 / dwell_s, carrier)), stated_mps or math.inf)
    fastest_mps = max(needs.max_velocity_mps, (USUAL_DWELL - 0.1) / 2 * cell_mps)
    return replace(
        needs, velocity_resolution_mps=cell_mps * (1 + 1e-6), max_velocity_mps=fastest_mps
    )
