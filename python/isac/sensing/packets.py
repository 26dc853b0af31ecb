"""The radar on channel estimates that share no phase, delay or gain, such as a Wi-Fi card's."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..dsp.checks import known_fields
from ..dsp.phy.grid import ResourceGrid, known_cells
from ..dsp.radar import Integrator, Measurement, RadarMap
from ..dsp.radar.bistatic.bodies import SPREAD_CELLS, NarrowbandFinder
from ..dsp.radar.bistatic.packets import PacketAligner
from ..dsp.radar.bistatic.positions import with_positions
from ..dsp.radar.bistatic.slots import in_slots, slot_duration
from ..dsp.radar.cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..dsp.radar.impairments.common_phase import FEWEST_ROWS
from ..dsp.radar.perception.clutter_map import ClutterMap
from ..dsp.units import range_from_delay, velocity_from_doppler
from .cells import Cells, check_antennas
from .interval import MOST_CELLS, map_length
from .survey import Request, Survey, survey_maps

_UNUSED = "reflector", "leakage_phases_deg", "beams", "beams_deg", "beamwidth_deg"
_OVERSAMPLING = 2
# With fewer, noise correlates about as well as a channel does.
_FEWEST_FREQUENCIES = 12


class _Bistatic(Request):
    """The same with excess paths."""

    def perceive(self, measurement: Measurement, clutter: ClutterMap | None = None) -> RadarMap:
        return with_positions(super().perceive(measurement, clutter), ())


def survey_packets(request: Request, grid: ResourceGrid, empty: ResourceGrid | None) -> Survey:
    """Of a grid in which 1 was sent."""
    _check(request, grid, empty)
    is_known = known_cells(grid)[1]
    rows, columns = is_known.any(axis=1), is_known.any(axis=0)
    if rows.sum() < FEWEST_ROWS_TO_REMOVE_STATIC or columns.sum() < _FEWEST_FREQUENCIES:
        raise ValueError(
            f"aligning takes at least {FEWEST_ROWS_TO_REMOVE_STATIC} snapshots and "
            f"{_FEWEST_FREQUENCIES} frequencies with a signal, not {rows.sum()} and {columns.sum()}"
        )
    channels = np.where(is_known, grid.received, 0)[:, rows][..., columns]
    frequencies, times_s = grid.frequencies[columns], grid.times_s[rows]
    aligner = PacketAligner((channels / np.abs(channels).max()).astype(np.complex64), frequencies)
    cell_m, step_s = range_from_delay(1 / aligner.bandwidth, request.speed), slot_duration(times_s)
    is_narrow = cell_m > request.watched[0].length_m
    if is_narrow and not request.target_model:
        request = replace(request, target_model="people")
    times, model = (times_s - times_s[0]) / step_s, request.watched[0]
    pace_mps = -velocity_from_doppler(0.5 / step_s, frequencies.mean(), request.speed)
    frames = request.frames or _frames(request, round(times[-1]) + 1, pace_mps, aligner, is_narrow)
    is_brief = frames < FEWEST_ROWS_TO_REMOVE_STATIC

    runs = [np.arange(len(times))] if is_brief else _maps(np.rint(times), frames)
    aligned = [aligner.align(run) for run in runs if len(run) >= FEWEST_ROWS_TO_REMOVE_STATIC]
    if not aligned:
        raise ValueError(f"no map of {frames * step_s:.3g} s has enough snapshots: raise --frames")
    slotted = (in_slots(channel, times[packets]) for packets, channel in aligned)
    slots, channel = map(np.concatenate, zip(*slotted, strict=True))
    even = ResourceGrid(channel != 0, channel, frequencies, times_s[0] + step_s * slots)

    own = known_fields(Request, vars(request))
    own |= {"remove": request.remove or "static", "antennas_m": None}
    if is_narrow and not is_brief and request.object_finder is None:
        own["object_finder"] = NarrowbandFinder(request.watched)
    own["max_range_m"] = request.max_range_m or aligner.farthest * cell_m
    bistatic, maps = _Bistatic(**own), _maps(slots, frames)
    cells = Cells(bistatic, even, None, "snapshot")
    cells.check_step(step_s)
    timing = {"start_s": times_s[0], "frame_period_s": step_s, "frames": frames}
    cpi = cells.cpi(
        **timing, times_s=step_s * np.arange(frames), oversampling=_OVERSAMPLING, clean_up=False
    )

    def measurements(integrator: Integrator) -> Iterator[Measurement]:
        for each in maps:
            integrator.rewind()  # each map has its own origin, which would pass for a slip
            first = int(slots[each[0]]) // frames * frames
            yield from integrator.add_grids(first, *cells.placed(each, slots[each] - first, frames))

    description = f"channel: {len(rows):,} snapshots, aligned, {frames * step_s:.3g} s to a map"
    cpi = replace(cpi, remove=bistatic.removal(is_brief))
    found = survey_maps(bistatic, cpi, measurements, description, len(maps), is_brief)
    found.method = "bistatic"
    found.notes += _notes(request, aligner, cell_m, len(channels))
    if not is_brief and pace_mps < model.speed_mps:
        found.note(
            f"velocities over {pace_mps:.2g} m/s alias: {model.speed_mps:g} m/s takes "
            f"{model.speed_mps / pace_mps / step_s:.0f} snapshots a second, not {1 / step_s:.3g}"
        )
    top_mps = request.watched[-1].max_speed_mps
    if is_narrow and any(abs(each.velocity_mps or 0) > top_mps for each in found.targets):
        found.note(f"echoes over {top_mps:g} m/s make no objects: see --target-model")
    if not channels.imag.any():
        found.note("the channel is real: magnitudes alone show each mover with both velocities")
    if lost := len(rows) - sum(len(packets) for packets, _ in aligned):
        found.note(f"snapshots left out as empty, alone or unlike those around them: {lost:,}")
    return found


def _check(request: Request, grid: ResourceGrid, empty: ResourceGrid | None) -> None:
    unused = [name for name in _UNUSED if getattr(request, name) is not None]
    unused += ["background"] * (empty is not None) + ["clean_up"] * bool(request.clean_up)
    if unused:
        raise ValueError(f"{unused[0]} is for snapshots that are coherent: leave it out")
    if request.antennas_m:
        check_antennas(request, grid, None)


def _frames(
    request: Request, span: int, pace_mps: float, aligner: PacketAligner, is_narrow: bool
) -> int:
    """In a narrow band nothing but its Doppler shift shows a body, even if that aliases."""
    most = MOST_CELLS / (4 * aligner.farthest * _OVERSAMPLING**2)
    fastest_mps = math.inf if is_narrow else pace_mps
    return map_length(request, span, 2 * pace_mps, fastest_mps, most, FEWEST_ROWS)


def _maps(slots: np.ndarray, frames: int) -> list[np.ndarray]:
    """The indices of those in each."""
    return np.split(np.arange(len(slots)), np.flatnonzero(np.diff(slots // frames)) + 1)


def _notes(request: Request, aligner: PacketAligner, cell_m: float, antennas: int) -> Iterator[str]:
    if aligner.has_second_antenna:
        yield f"aligned on {len(aligner.antennas)} antennas together"
    else:
        yield (
            "aligned on the static path alone, so an excess path under "
            f"{2 * SPREAD_CELLS * cell_m:.2g} m says only that the echo is that near"
        )
    if deaf := antennas - len(aligner.antennas):
        yield f"antennas left out, as they hear no channel: {deaf}"
    if request.antennas_m:
        yield "antennas_m is not used: snapshots that are not coherent give no azimuth"
