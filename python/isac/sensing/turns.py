"""How a grid whose rows have beams, or transmit antennas, of their own is cut into CPIs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..dsp import checks
from ..dsp.phy.codebook import MOST_BEAMS, Codebook, antenna_places, one_way_deg
from ..dsp.phy.grid import (
    FEW_HOLES,
    ResourceGrid,
    mean_channel,
    on_lattice,
    usual_step,
)
from ..dsp.phy.schedule import BeamSchedule, Timetable
from ..dsp.radar import Measurement
from ..dsp.radar.cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..dsp.radar.cpi.turn_integrator import FEWEST_SCANS_OF_ANTENNAS
from ..dsp.radar.cpi.turns import Turns
from .cells import Cells, check_antennas
from .interval import hides_walkers, maps_of_rows
from .survey import Request, Survey, survey_maps

# Turns share their times if those differ by no more than this share of a step, from their starts.
_SAME_TIME = 0.01
# Directions that differ by less are one beam.
_DECIMALS = 6


class _Map(NamedTuple):
    """Each turn's rows, with their places among times that all count from their own start."""

    rows: list[np.ndarray]
    places: list[np.ndarray]
    times_s: np.ndarray
    starts_s: np.ndarray


def survey_turns(
    request: Request, grid: ResourceGrid, empty: ResourceGrid | None, row: str
) -> Survey:
    """As `survey_grid`, for a request with beams."""
    check_antennas(request, grid, empty)
    schedule, turns = _turns_of_rows(request, grid.times_s)
    count, antennas = len(schedule.scan or ()), len(grid.received)
    background, snapshots = _background(request, grid, empty, count)
    cells = Cells(request, grid, background, row)
    turns[~cells.is_known.any(axis=1)] = -1
    if len(turns) > 1:
        cells.check_step(usual_step(grid.times_s))
    groups, frames = _rows_of_maps(request, grid.times_s, turns, cells, antennas * count)
    maps: list[_Map] = []
    for rows in groups:
        maps.append(_map_of(grid.times_s, [rows[turns[rows] == k] for k in range(count)], maps[:1]))

    def timing(each: _Map) -> dict[str, Any]:
        own = Turns.of(schedule, each.starts_s, antennas)
        when = {"times_s": each.times_s, "frames": len(each.times_s), "start_s": each.starts_s[0]}
        return {**when, "turns": own}

    def measurements(integrator: Any) -> Iterator[Measurement]:
        integrator.set_background(cells.background(), snapshots)
        for each, first in zip(maps, (int(rows[0]) for rows in groups), strict=True):
            integrator.processing = replace(integrator.processing, **timing(each))
            for turn, (rows, places) in enumerate(zip(each.rows, each.places, strict=True)):
                if len(rows):
                    integrator.add_turn(turn, first, *cells.placed(rows, places, len(each.times_s)))
            yield from filter(None, [integrator.flush()])

    first, own = maps[0], timing(maps[0])
    each_has = np.median([len(rows) for rows in first.rows])
    if not own["turns"].is_scan and each_has < FEWEST_SCANS_OF_ANTENNAS and len(first.times_s) > 1:
        raise ValueError(
            f"antennas that take turns need at least {FEWEST_SCANS_OF_ANTENNAS} turns each in a "
            f"map, to tell the motion between them, not {each_has:g}"
        )
    is_full = (
        cells.is_known[groups[0]].sum() > (1 - FEW_HOLES) * count * own["frames"] * cells.width
    )
    if each_has < (1 - FEW_HOLES) * own["frames"] and request.max_velocity_mps is None:
        # The shared times suggest speeds that the beam with the longest waits cannot tell apart.
        steps_s = [np.diff(grid.times_s[rows]) for rows in first.rows if len(rows) > 1]
        if wait_s := max((float(np.quantile(each, 0.75)) for each in steps_s), default=0):
            own["max_velocity_mps"] = cells.cycle_mps / wait_s / 2 * (1 - 1e-9)
            request = replace(request, max_velocity_mps=own["max_velocity_mps"])
    wavelength_m = cells.cycle_mps * 2
    antennas_m = own["turns"].virtual_antennas_m(request.antennas_m or (), wavelength_m)
    cpi = cells.cpi(**own, antennas_m=antennas_m, oversampling=1 if is_full else 2)
    is_brief = cpi.rows == 1 or (hides_walkers(request, cpi) and request.frames is None)
    cpi = replace(cpi, remove=request.removal(is_brief and len(maps) > 1))
    kind = "beams" if own["turns"].is_scan else "transmit antennas"
    description = f"{cells.description(frames)}, in {count} {kind}"
    found = survey_maps(request, cpi, measurements, description, len(maps), is_brief)
    cells.note_losses(found)
    if unused := int(cells.is_known.any(axis=1).sum()) - sum(map(len, groups)):
        found.note(f"{row}s left out as no part of a scan: {unused:,}")
    return found


def _turns_of_rows(request: Request, times_s: np.ndarray) -> tuple[BeamSchedule, np.ndarray]:
    """A schedule with the patterns, and each row's position in its scan, or −1."""
    if request.beams:
        if request.beams_deg is not None or request.beamwidth_deg is not None:
            raise ValueError("beams stands in for beams_deg and beamwidth_deg: give only one kind")
        step_s = usual_step(times_s) if len(times_s) > 1 else 1.0
        return request.beams, Timetable.at(request.beams, step_s, 0).turns(np.arange(len(times_s)))
    if request.beams_deg is None or request.beamwidth_deg is None:
        raise ValueError("a scan needs both beams_deg and beamwidth_deg")
    if len(request.beams_deg) != len(times_s):
        raise ValueError(
            f"beams_deg must have a direction for each of the {len(times_s):,} rows, "
            f"not {len(request.beams_deg):,}"
        )
    directions, turns = np.unique(np.round(request.beams_deg, _DECIMALS), return_inverse=True)
    checks.number("each of beams_deg", directions[np.abs(directions).argmax()], -90, 90)
    if len(directions) > MOST_BEAMS:
        raise ValueError(
            f"beams_deg has {len(directions):,} directions, and a scan up to {MOST_BEAMS:,}: round "
            "them to a quarter of the beamwidth"
        )
    codebook = Codebook(directions.tolist(), one_way_deg(request.beamwidth_deg))
    return BeamSchedule(codebook, codebook), turns


def _background(
    request: Request, grid: ResourceGrid, empty: ResourceGrid | None, count: int
) -> tuple[np.ndarray | None, float]:
    """As `mean_channel`, with a first axis for each turn's antennas."""
    if empty is None:
        return None, math.inf
    if not request.beams and len(empty.times_s) != len(grid.times_s):
        raise ValueError(f"background must have the same {len(grid.times_s):,} rows of beams_deg")
    turns, means = _turns_of_rows(request, grid.times_s)[1][: len(empty.times_s)], []
    for rows in (np.flatnonzero(turns == turn) for turn in range(count)):
        if not len(rows):
            raise ValueError("background must hold a whole scan, with a row for each beam")
        own = empty.sent[:, rows], empty.received[:, rows], empty.frequencies, empty.times_s[rows]
        means.append(mean_channel(ResourceGrid(*own)))
    return np.concatenate([mean for mean, _ in means]), min(rows for _, rows in means)


def _rows_of_maps(
    request: Request, times_s: np.ndarray, turns: np.ndarray, cells: Cells, grids: int
) -> tuple[list[np.ndarray], int]:
    """And how many a map has."""
    (used,) = np.nonzero(turns >= 0)
    if not len(used):
        raise ValueError("there is no signal in any row of the scan")
    runs = np.split(used, 1 + np.flatnonzero(np.diff(turns[used])))
    if request.frames:
        edges = np.arange(0, len(turns), request.frames)
    elif len(runs) > 1 and np.median([*map(len, runs)]) >= FEWEST_ROWS_TO_REMOVE_STATIC:
        groups = _scans(runs, turns)
        return groups, len(groups[0])
    else:
        (own,) = np.nonzero(turns == turns[used[0]])
        starts, _ = maps_of_rows(request, times_s[own], cells.cycle_mps, cells.width * grids)
        is_array = request.beams and antenna_places(request.beams.tx)
        edges = own[list(starts)]
        if is_array and len(own) < FEWEST_SCANS_OF_ANTENNAS * len(edges):
            edges = own[::FEWEST_SCANS_OF_ANTENNAS]
    groups = [used[(a <= used) & (used < b)] for a, b in pairwise([*edges, len(turns)])]
    groups = [rows for rows in groups if len(rows)]
    return groups, request.frames or len(groups[0])


def _scans(runs: list[np.ndarray], turns: np.ndarray) -> list[np.ndarray]:
    """Each has one dwell of every beam. Where a beam comes again before that, it is a user's."""
    count, scans, dwells = len(np.unique(turns[turns >= 0])), [], dict[int, np.ndarray]()
    for run in runs:
        dwells.setdefault(turns[run[0]], run)
        if len(dwells) == count or run is runs[-1]:
            usual = int(np.median([*map(len, dwells.values())]))
            scans.append(np.sort(np.concatenate([rows[:usual] for rows in dwells.values()])))
            dwells = {}
    return scans


def _map_of(times_s: np.ndarray, rows: list[np.ndarray], earlier: list[_Map]) -> _Map:
    """A map that is cut short keeps the times of an earlier one."""
    known = [times_s[own] for own in rows if len(own)]
    starts_s = np.array([times_s[own[0]] if len(own) else known[0][0] for own in rows])
    since_s = [times_s[own] - start_s for own, start_s in zip(rows, starts_s, strict=True)]
    longest = max([*since_s, *(each.times_s for each in earlier)], key=len)
    step_s = usual_step(longest) if len(longest) > 1 else 1.0
    if any(
        np.abs(own - longest[: len(own)]).max(initial=0) > _SAME_TIME * step_s for own in since_s
    ):
        shared_s = np.sort(np.concatenate(since_s))
        longest = shared_s[np.diff(shared_s, prepend=-np.inf) > _SAME_TIME * step_s / 10]
    places, shared_s = on_lattice(longest, _SAME_TIME)
    edges_s = (longest[1:] + longest[:-1]) / 2
    return _Map(
        rows, [places[np.searchsorted(edges_s, own)] for own in since_s], shared_s, starts_s
    )
