"""The choice of the coherent processing interval: how many frames make a map."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..dsp.radar import Detection, Processing
from ..dsp.radar.cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..dsp.radar.planning import SCENES
from ..dsp.radar.target_model import VEHICLE
from .survey import Request

MOST_CELLS = 2**23
# Symbols are summed as long as that costs the fastest body no more than 0.06 dB, as this ratio of
# the unambiguous velocity to its own does.
_HEADROOM = 4


def fastest_mps(glimpse: Iterable[Detection]) -> float:
    """The highest speed that the targets of one frame surely have."""
    speeds = (abs(t.velocity_mps or 0) - 3 * (t.velocity_std_mps or 0) for t in glimpse)
    return max([*speeds, 0.0])


def across(request: Request, single: Processing, frames: int, fastest: float) -> Processing:
    """The same for that many frames. Symbols are summed, but no car aliases, nor `fastest`."""
    wanted = request.max_velocity_mps
    if wanted is None and frames > 1 and not single.layout.has_gaps:
        top_mps = max(VEHICLE.max_speed_mps, request.watched[-1].max_speed_mps)
        fewest_mps = FEWEST_ROWS_TO_REMOVE_STATIC / 2 * single.velocity_resolution_mps / frames
        wanted = max(_HEADROOM * top_mps, 2 * fastest, fewest_mps)
        wanted = min(wanted, single.unambiguous_velocity_mps * (1 - 1e-9))
    return replace(single, frames=frames, max_velocity_mps=wanted)


def frames_per_map(request: Request, single: Processing, span: int, fastest: float) -> int:
    """For a recording that covers `span` frame periods, with a target as fast as that."""
    if span == 1:
        return 1
    layout, two = single.layout, replace(single, frames=2, remove="leakage")
    pace_mps = two.unambiguous_velocity_mps if layout.has_gaps else math.inf
    most = MOST_CELLS / (layout.range_bins * (1 if layout.has_gaps else single.rows))
    if fastest:  # or it would smear over range
        most = min(most, single.limits.range_resolution_m / layout.frame_period_s / fastest)
    frames = map_length(request, span, 2 * two.velocity_resolution_mps, pace_mps, most)
    return frames if fastest <= pace_mps else 1


def map_length(request: Request, span: int, cell_mps: float, pace_mps: float, most: float) -> int:
    """Enough of `span` periods for a walker's velocities, but no more than `most`.

    One period resolves `cell_mps`. One must do if the usual speed would alias at `pace_mps`.
    """
    if pace_mps < (request.max_velocity_mps or request.watched[0].speed_mps):
        return 1
    needed = math.ceil(cell_mps / SCENES["people"].velocity_resolution_mps)
    return math.ceil(span / max(span // needed, math.ceil(span / max(int(most), 1))))
