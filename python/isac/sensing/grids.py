"""How a resource grid, or a measured channel, is cut into the CPIs of the radar."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..dsp.phy.grid import (
    FEW_HOLES,
    TIME_ERROR,
    ResourceGrid,
    is_even,
    mean_channel,
    on_lattice,
    usual_step,
)
from ..dsp.radar import Integrator, Measurement
from .cells import Cells, check_antennas
from .interval import hides_walkers, maps_of_rows
from .survey import Request, Survey, survey_maps


def survey_grid(
    request: Request, grid: ResourceGrid, empty: ResourceGrid | None, row: str
) -> Survey:
    """`empty` is the background, and `row` what a row of the grid is called."""
    check_antennas(request, grid, empty)
    antennas, count, _ = grid.received.shape
    background, snapshots = mean_channel(empty) if empty else (None, math.inf)
    cells = Cells(request, grid, background, row)
    slots, times_s = on_lattice(grid.times_s, TIME_ERROR)
    step_s = usual_step(times_s) if count > 1 else 0.0
    if count > 1:
        cells.check_step(step_s)
    is_steady, known = is_even(times_s, TIME_ERROR), cells.is_known.sum() / (1 - FEW_HOLES)
    # Holes make lobes that are narrower than a cell, and need a finer map. Pauses between maps
    # are no holes.
    oversampling = 1 if is_steady and known > cells.width * len(times_s) else 2
    frames = request.frames or 1
    starts: Sequence[int] = range(0, count, frames)
    if request.frames is None:
        width = cells.width * antennas * oversampling**2
        starts, frames = maps_of_rows(request, grid.times_s, cells.cycle_mps, width)
    slices = [*map(slice, starts, [*starts[1:], count])]
    is_full = known > count * cells.width
    if is_full and all(is_even(grid.times_s[rows], TIME_ERROR) for rows in slices):
        oversampling = 1

    def timing(rows: slice) -> dict:
        if not is_steady:
            own_s = grid.times_s[rows]
            padding = step_s * np.arange(1, min(frames, 4) + 1 - len(own_s))
            return {"times_s": np.r_[own_s, own_s[-1] + padding] - own_s[0], "start_s": own_s[0]}
        length = max(slots[rows][-1] + 1 - slots[rows.start], frames)
        return {
            "times_s": step_s * np.arange(length),
            "start_s": times_s[0],
            "frame_period_s": step_s,
        }

    def measurements(integrator: Integrator) -> Iterator[Measurement]:
        integrator.set_background(cells.background(), snapshots)
        for rows in slices:
            if cells.is_known[rows].any():
                when, first = timing(rows), int(slots[rows.start])
                length = len(when["times_s"])
                integrator.processing = replace(integrator.processing, **when, frames=length)
                yield from integrator.add_grids(
                    first, *cells.placed(rows, slots[rows] - first, length)
                )

    first = timing(slices[0])
    cpi = cells.cpi(**first, frames=len(first["times_s"]), oversampling=oversampling)
    is_brief = hides_walkers(request, cpi) and (frames == 1 or request.frames is None)
    cpi = replace(cpi, remove=request.removal(is_brief and len(slices) > 1))
    found = survey_maps(
        request, cpi, measurements, cells.description(frames), len(slices), is_brief
    )
    cells.note_losses(found)
    return found
