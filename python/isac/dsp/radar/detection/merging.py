"""Echoes that several beams have found: one list of them, and their amplitudes in each grid."""

import numpy as np

from ....bindings.search import subtract_points
from ..cpi.measurement import Measurement
from ..cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..cpi.transform import Static
from .echo import DOPPLER, SLOW, Echo
from .overlaps import Overlaps, solve

# The share of a lone antenna's work that each beam's search may take.
EFFORT = 0.2
# In cells: within this, what another beam has found is the same point, or part of the same body.
_SAME_POINT, _SAME_BODY = 0.5, 1.5
_RIDGE = 1e-6
# An echo spreads its energy over the cells of a grid, where it counts from this share of the noise.
_PEDESTAL = 0.1


def merged(by_beam: list[list[Echo]], measurement: Measurement) -> list[Echo]:
    """Each echo as the beam found it in which it is strongest: movers first, then by energy."""
    found = [(beam, echo) for beam, echoes in enumerate(by_beam) for echo in echoes]
    if not found:
        return []
    found.sort(key=lambda item: -max(item[1].energy, item[1].pair_energy))
    beams = np.array([beam for beam, _ in found])
    delays, dopplers, _ = np.transpose([echo.position for _, echo in found])
    fold = measurement.processing.rate_axis.fold
    kept, is_open = [], np.ones(len(found), bool)
    for index, (beam, echo) in enumerate(found):
        if is_open[index]:
            kept.append(echo)
            apart = np.maximum(abs(delays - delays[index]), abs(fold(dopplers - dopplers[index])))
            is_open &= (beams == beam) | (apart > (_SAME_BODY if echo.is_extended else _SAME_POINT))
    if measurement.processing.remove == "static":
        return kept
    return sorted(kept, key=lambda echo: abs(echo.position[DOPPLER]) < SLOW)


def amplitudes_of(
    echoes: list[Echo], unreported: list[Echo], measurement: Measurement, noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Amplitudes [echo, antenna], their variances over the noise, and the energy of amplitude 1.

    As in the search, movers are fitted to what clutter removal leaves, and fixed echoes after them.
    """
    transform, grids = measurement.transform, measurement.grids
    positions = np.array([echo.position for echo in (*echoes, *unreported)])
    is_fixed = np.abs(positions[:, DOPPLER]) < (0 if transform.removes_static else SLOW)
    is_fixed[len(echoes) :] = True
    is_fixed |= transform.rows < FEWEST_ROWS_TO_REMOVE_STATIC or measurement.pattern.is_hopping
    overlaps = Overlaps(measurement, positions)
    total, gram = overlaps.spectrum.sum(), overlaps.gram(removes_static=True)
    responses = (static.response for static in measurement.statics)
    products = np.transpose([*map(overlaps.products, grids, responses)])
    amplitudes, variances = solve(gram, products, _RIDGE)
    strongest = max(echoes, key=lambda echo: echo.energy)
    if strongest.energy > _PEDESTAL * noise * grids[0, :, 0].size and not strongest.is_extended:
        residual = np.empty_like(grids[0])
        for grid, column in zip(grids, amplitudes.T, strict=True):
            subtract_points(transform.kernel, grid, column.tolist(), positions, residual)
            products = overlaps.products(residual, Static.of(residual).response)
            column += solve(gram, products, _RIDGE)[0]
    gains = gram.diagonal().real
    if is_fixed.any():
        whole = overlaps.gram(removes_static=False)
        products = np.transpose([overlaps.products(grid, None) for grid in grids])
        products -= whole[:, ~is_fixed] @ amplitudes[~is_fixed]
        among = whole[is_fixed][:, is_fixed]
        amplitudes[is_fixed], variances[is_fixed] = solve(among, products[is_fixed], _RIDGE)
    count, gains = len(echoes), np.where(is_fixed, 1, gains)
    return amplitudes[:count], variances[:count] / total, gains[:count] * total
