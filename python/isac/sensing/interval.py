"""The choice of the coherent processing interval: how many frames make a map."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..dsp.phy.codebook import antenna_places
from ..dsp.phy.grid import TIME_ERROR, is_even, on_lattice, usual_step
from ..dsp.phy.schedule import BeamSchedule, Timetable
from ..dsp.radar import Detection, Processing
from ..dsp.radar.cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC, Cpi
from ..dsp.radar.cpi.turn_integrator import FEWEST_SCANS_OF_ANTENNAS, in_turns
from ..dsp.radar.impairments.common_phase import FEWEST_ROWS
from ..dsp.radar.planning import SCENES
from ..dsp.radar.target_model import VEHICLE
from .survey import Request

MOST_CELLS = 2**23
# Symbols are summed as long as that costs the fastest body no more than 0.06 dB, as this ratio of
# the unambiguous velocity to its own does.
_HEADROOM = 4
_RESOLUTION_MPS = SCENES["people"].velocity_resolution_mps
# A burst, such as an FMCW sensor's frame of chirps, has up to this many rows. A pause lasts over
# this many of their steps. A burst that stands alone lasts no longer than the usual refresh.
_LONGEST_BURST, _PAUSE, _REFRESH_S = 512, 2.5, 0.1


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


def scanned(
    request: Request,
    single: Processing,
    beams: BeamSchedule,
    span: int,
    phases_deg: Sequence[float],
) -> Processing:
    """The same under a schedule, for a recording that covers `span` frame periods."""
    waveform, table = single.waveform, Timetable.of(beams, single.waveform)
    frames = request.frames or 1
    if request.frames is None and table.dwell == 1:
        one = replace(waveform, frame_period_s=beams.period_s(waveform))
        scans = frames_per_map(request, replace(single, waveform=one), span // table.length or 1, 0)
        frames = table.length * max(
            scans, FEWEST_SCANS_OF_ANTENNAS * bool(antenna_places(beams.tx))
        )
    stated = {"max_velocity_mps": request.max_velocity_mps, "leakage_phases_deg": phases_deg}
    return in_turns(single, beams, frames=frames, **stated)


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


def map_length(
    request: Request, span: int, cell_mps: float, pace_mps: float, most: float, least: int = 1
) -> int:
    """Enough of `span` periods for a walker's velocities, and `least`, but not over `most`.

    One period resolves `cell_mps`. One must do if the usual speed would alias at `pace_mps`.
    """
    if pace_mps < (request.max_velocity_mps or request.watched[0].speed_mps):
        return 1
    needed = max(math.ceil(cell_mps / _RESOLUTION_MPS), least)
    return math.ceil(span / max(span // needed, math.ceil(span / max(int(most), 1))))


def maps_of_rows(
    request: Request, times_s: np.ndarray, cycle_mps: float, width: float
) -> tuple[Sequence[int], int]:
    """For a grid of `width` cells in a row: each map's first row, and the rows of the longest.

    A Doppler shift of 1 Hz is `cycle_mps`.
    """
    if (count := len(times_s)) == 1:
        return [0], 1
    lattice_s = on_lattice(times_s, TIME_ERROR)[1]
    step_s, is_steady = usual_step(lattice_s), is_even(lattice_s, TIME_ERROR)
    pace_mps = cycle_mps / step_s / 2 if is_steady or not request.max_velocity_mps else math.inf
    room, cell_mps = MOST_CELLS / width, cycle_mps * (count - 1) / np.ptp(times_s)
    most = room * count / (np.ptp(times_s) / step_s + 1)
    frames = map_length(request, count, cell_mps, pace_mps, most, FEWEST_ROWS)
    if frames > 1 and (bursts := _bursts_of(request, times_s, cycle_mps, room)):
        return bursts, int(np.diff([*bursts, count]).max())
    return range(0, count, frames), frames


def _bursts_of(request: Request, times_s: np.ndarray, cycle_mps: float, most: float) -> list[int]:
    """The first row of each burst, if each is best a map of its own, of at most that many rows."""
    steps_s = np.diff(times_s)
    step_s, most = np.median(steps_s), min(most, _LONGEST_BURST)
    starts = np.flatnonzero(np.r_[True, steps_s > _PAUSE * step_s])
    lengths = np.diff(starts, append=len(times_s))
    if len(starts) == 1 or np.mean(np.abs(steps_s / step_s - 1) < 0.25) < 0.7:
        return [0] * bool(len(times_s) <= most and np.ptp(times_s) <= _REFRESH_S)
    usual = np.sort(lengths)[len(lengths) // 2]
    is_regular = np.mean(np.abs(lengths / usual - 1) < 0.2) >= 0.5
    # Bursts are better joined if their pace aliases nothing, or if they are a TDD pattern.
    period_s = np.median(np.diff(times_s[starts]))
    is_quick = cycle_mps / period_s / 2 >= (
        request.max_velocity_mps or request.watched[0].speed_mps
    )
    is_dense = 2 * usual * step_s >= period_s and cycle_mps / period_s >= 2 * _RESOLUTION_MPS
    is_usable = usual >= FEWEST_ROWS_TO_REMOVE_STATIC and lengths.max() <= most
    return starts.tolist() if is_regular and is_usable and not (is_quick or is_dense) else []


def hides_walkers(request: Request, cpi: Cpi) -> bool:
    """Whether the usual speed lies within the first Doppler cell."""
    return cpi.rows == 1 or cpi.velocity_resolution_mps > request.watched[0].speed_mps
