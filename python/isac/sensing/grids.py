"""How a resource grid, or a measured channel, is cut into the CPIs of the radar."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..dsp.phy.grid import (
    FEW_HOLES,
    FREQUENCY_ERROR,
    TIME_ERROR,
    ResourceGrid,
    is_even,
    known_cells,
    mean_channel,
    on_lattice,
    usual_step,
)
from ..dsp.radar import Integrator, Measurement
from ..dsp.radar.cpi.processing import GridCpi
from ..dsp.radar.impairments.common_phase import FEWEST_ROWS
from ..dsp.units import velocity_from_doppler
from .interval import MOST_CELLS, bursts_of, hides_walkers, map_length
from .survey import Request, Survey, survey_maps


def survey_grid(
    request: Request, grid: ResourceGrid, empty: ResourceGrid | None, row: str
) -> Survey:
    """`empty` is the background, and `row` what a row of the grid is called."""
    antennas, count, _ = grid.received.shape
    for name, each in ("the signal", grid), ("background", empty or grid):
        if len(each.received) != (len(request.antennas_m or ()) or 1):
            raise ValueError(
                f"antennas_m must have a position for each antenna: it has "
                f"{len(request.antennas_m or ())}, and {name}, as [antenna, time, frequency], has "
                f"{len(each.received)}"
            )
    is_sent, is_known = known_cells(grid)
    background, snapshots = mean_channel(empty) if empty else (None, math.inf)
    if background is not None:
        is_known &= np.isfinite(background).all(axis=0)
    (used,) = np.nonzero(is_known.any(axis=0))
    if len(used) < 2:
        raise ValueError("there is no signal: all but one frequency is zeros, NaN or infinity")
    band = slice(used[0], used[-1] + 1)
    columns, frequencies = on_lattice(grid.frequencies[band], FREQUENCY_ERROR)
    slots, times_s = on_lattice(grid.times_s, TIME_ERROR)
    step_s = usual_step(times_s) if count > 1 else 0.0
    if count > 1 and step_s * usual_step(frequencies) < 1 - 1e-9:
        raise ValueError(
            f"the rows must lie at least {1 / usual_step(frequencies):.6g} s apart, which is one "
            f"over the step of the frequencies, not {step_s:.6g} s. They must be in Hz"
        )
    is_steady = is_even(times_s, TIME_ERROR)
    width = np.ptp(frequencies) / usual_step(frequencies) + 1
    cells = width * (np.ptp(times_s) / (step_s or 1) + 1)
    # Holes make lobes that are narrower than a cell, and need a finer map. Pauses between maps
    # are no holes.
    oversampling = 1 if is_steady and is_known.sum() > (1 - FEW_HOLES) * cells else 2
    frames = request.frames or 1
    starts: Sequence[int] = ()
    if request.frames is None and count > 1:
        cycle_mps = -velocity_from_doppler(1, frequencies.mean(), request.speed)
        pace_mps = cycle_mps / step_s / 2 if is_steady or not request.max_velocity_mps else math.inf
        most = count * MOST_CELLS / (cells * antennas * oversampling**2)
        room = most * (np.ptp(times_s) / step_s + 1) / count
        cell_mps = cycle_mps * (count - 1) / np.ptp(times_s)
        frames = map_length(request, count, cell_mps, pace_mps, most, FEWEST_ROWS)
        if frames > 1 and (bursts := bursts_of(request, grid.times_s, cycle_mps, room)):
            starts, frames = bursts, int(np.diff([*bursts, count]).max())
    starts = starts or range(0, count, frames)
    slices = [*map(slice, starts, [*starts[1:], count])]
    is_full = is_known.sum() > (1 - FEW_HOLES) * count * width
    if is_full and all(is_even(grid.times_s[rows], TIME_ERROR) for rows in slices):
        oversampling = 1
    # Single precision must hold the squares of the values, whatever their unit.
    x_peak, y_peak = (
        np.abs(each).max(initial=0, where=is_known & np.isfinite(each))
        for each in (grid.sent, grid.received)
    )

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
        if background is not None:
            gains = np.zeros((antennas, len(frequencies)), complex)
            gains[:, columns] = np.nan_to_num(background[:, band]) * x_peak / y_peak
            integrator.set_background(gains if antennas > 1 else gains[0], snapshots)
        for rows in slices:
            if not is_known[rows].any():
                continue
            when = timing(rows)
            integrator.processing = replace(
                integrator.processing, **when, frames=len(when["times_s"])
            )
            placed = np.zeros(
                (1 + antennas, len(when["times_s"]), 1, len(frequencies)), np.complex64
            )
            values = np.concatenate([grid.sent[:1, rows], grid.received[:, rows]])
            values[:, ~is_known[rows]] = 0
            values /= np.array([x_peak, *[y_peak] * antennas])[:, None, None]
            placed[:, slots[rows, None] - slots[rows.start], 0, columns] = values[..., band]
            yield from integrator.add_grids(int(slots[rows.start]), placed[0], placed[1:])

    first = timing(slices[0])
    settings: dict = {**request.settings, "remove": "leakage"}
    cpi = GridCpi(
        **settings,
        **first,
        frames=len(first["times_s"]),
        frequencies=tuple(frequencies),
        oversampling=oversampling,
        max_range_m=request.max_range_m,
        max_velocity_mps=request.max_velocity_mps,
        antennas_m=request.antennas_m or (),
        leakage_phases_deg=request.leakage_phases_deg or (),
    )
    is_brief = hides_walkers(request, cpi) and (frames == 1 or request.frames is None)
    cpi = replace(cpi, remove=request.removal(is_brief and len(slices) > 1))
    kind = "channel" if row == "snapshot" else "resource grid"
    description = f"{kind}: {count:,} {row}{'s' * (count > 1)}, {frames} to a map"
    found = survey_maps(request, cpi, measurements, description, len(slices), is_brief)
    is_lost = is_sent.any(axis=1) & ~is_known.any(axis=1)
    if is_lost.any():
        found.note(f"{row}s left out as all zeros or not finite: {is_lost.sum():,}")
    if holes := np.count_nonzero((is_sent & ~is_known)[~is_lost]):
        found.note(f"cells left out as not finite, in the signal or the background: {holes:,}")
    return found
