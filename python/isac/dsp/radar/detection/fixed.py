"""Fixed reflectors, which are looked for once the movers are known.

A room has more of them than any fit could follow, so the movers are found with all that is static
projected out. What is left changes slowly, and is searched in a grid of far fewer rows.
"""

from dataclasses import replace

import numpy as np

from ..cpi.lattice import Axis
from ..cpi.measurement import Measurement
from ..cpi.transform import Transform, doppler_weights
from ..ghosts.clutter import Residues
from .echo import DELAY, DOPPLER, SLOW, Echo, SearchResult
from .floor import Floor
from .search import Criteria, search

_FEWEST_ROWS = 16
# The share of the movers' work that the fixed reflectors may take.
_EFFORT = 0.25
# Within this many range cells of a slow mover, a fixed echo may be no more than its mean.
_ENTANGLED = 1.5
# Clutter that is spread has a mean too, of up to this many times its power in a cell.
_OVER_SPREAD = 16


def movers_and_fixed(measurement: Measurement, criteria: Criteria) -> SearchResult:
    """The movers and then the fixed echoes, each strongest first, without clutter removal."""
    grid, transform, pattern = measurement.grid, measurement.transform, measurement.pattern
    fewest = min(_FEWEST_ROWS, len(grid)) if pattern.is_separable else len(grid)
    rows = next(n for n in range(fewest, len(grid) + 1) if len(grid) % n == 0)
    spectrum, remainder = measurement.statics[0].spectrum, np.empty_like(grid[:rows])
    with_mti = measurement.moving_transform
    moving = search(grid, spectrum, pattern, with_mti, criteria, remainder=remainder)
    criteria = criteria._replace(
        limit=criteria.limit + 1,  # since the leakage may be left out
        fastest=1,
        residues=Residues(),
        seeks_faint=False,
        follows_floor=False,
        effort=_EFFORT * criteria.effort,
    )
    if rows < len(grid):
        in_range = [each for each in pattern.ambiguities if not each[DOPPLER]]
        pattern, transform = pattern._replace(ambiguities=in_range), _decimated(transform, rows)
    slow = search(remainder, spectrum, pattern, transform, criteria)

    noise = moving.noise
    movers, fixed = [], [echo for echo in slow.echoes if abs(echo.position[DOPPLER]) < 2 * SLOW]
    if moving.floor:
        fixed = _over(moving.floor, with_mti.axes(spectrum), fixed)
    for mover in moving.echoes:
        is_slow = abs(mover.position[DOPPLER]) < SLOW
        if is_slow or mover.is_extended:
            near = [e for e in fixed if abs(e.position[DELAY] - mover.position[DELAY]) < _ENTANGLED]
            if same := [e for e in near if not mover.is_extended and _agree(e, mover, noise)]:
                mover = same[0]  # without clutter removal, it is measured better
                fixed.remove(mover)
            else:
                fixed = [echo for echo in fixed if echo not in near]
                fixed += _beside(mover, near, is_slow, noise)
        movers.append(mover)
    fixed.sort(key=lambda echo: -echo.energy)
    return SearchResult(movers + fixed, noise, moving.is_cut_short or slow.is_cut_short)


def _over(floor: Floor, axes: tuple[Axis, Axis], fixed: list[Echo]) -> list[Echo]:
    """Those that stand out from the movers' floor. Their own map's is mostly their sidelobes."""
    return [
        echo.over(floor, axes)
        for echo in fixed
        if echo.energy > _OVER_SPREAD * floor.noise * floor.cells[echo.cell(axes)]
    ]


def _agree(fixed: Echo, mover: Echo, noise: float) -> bool:
    apart = (fixed.position - mover.position)[[DELAY, DOPPLER]]
    return bool(np.all(apart**2 < 16 * noise * (fixed.variances + mover.variances)))


def _beside(mover: Echo, near: list[Echo], is_slow: bool, noise: float) -> list[Echo]:
    """The fixed echoes that are more than the mover's mean. A slow one has biased their speed."""
    least = 3 * abs(mover.amplitude) * (1 if is_slow else 0.1)
    bias = np.array([0, mover.position[DOPPLER] ** 2 / noise]) * is_slow
    return [replace(e, variances=e.variances + bias) for e in near if abs(e.amplitude) > least]


def _decimated(transform: Transform, rows: int) -> Transform:
    """The same for the grid summed into that many rows."""
    cpi, present = transform.cpi, transform.row_weights.reshape(rows, -1).any(axis=1)
    bins = rows * cpi.oversampling
    first = len(transform.velocity_gains) // 2 - bins // 2
    return replace(
        transform,
        row_weights=doppler_weights(cpi, present, False)[0],
        velocity_gains=transform.velocity_gains[first : first + bins],
        regularisation=transform.regularisation * len(transform.row_weights) / rows,
    )
