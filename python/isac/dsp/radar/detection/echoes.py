"""All the echoes in a measurement."""

import numpy as np

from ....bindings.search import subtract_points
from ..cpi.measurement import Measurement
from ..cpi.processing import FEWEST_ROWS_TO_REMOVE_STATIC
from ..findings import DELAY, DOPPLER, Echo, Findings
from .aliases import resolve_aliases
from .fixed import movers_and_fixed
from .search import Criteria, Modulated, search


def find_echoes(measurement: Measurement, criteria: Criteria) -> tuple[Findings, np.ndarray]:
    """The echoes at one antenna or in one beam, the movers first, and the map to show with them."""
    grid, transform, power = measurement.grid, measurement.transform, measurement.power
    plain, limit = criteria, criteria.limit
    if report := measurement.report:
        modulated = Modulated.ALL if report.phase_noise_deg else Modulated.LEAKAGE
        criteria = criteria._replace(modulated=modulated)
    if transform.removes_static:
        found = search(grid, measurement.spectrum, transform, criteria, power)[0]
    elif np.count_nonzero(transform.row_weights) < FEWEST_ROWS_TO_REMOVE_STATIC:
        found = search(
            grid, measurement.spectrum, transform, plain._replace(limit=limit + 1), power
        )[0]
    else:
        found = movers_and_fixed(measurement, criteria)

    echoes = found.echoes
    if measurement.processing.remove == "leakage" and (leaks := [*filter(_is_leakage, echoes)]):
        echoes, shown = [echo for echo in echoes if echo not in leaks], np.empty_like(grid)
        positions = np.array([leak.position for leak in leaks])
        subtract_points(grid, [leak.amplitude for leak in leaks], positions, shown)
        power = transform(shown)
    findings = Findings(echoes[:limit], found.noise, found.is_cut_short or len(echoes) > limit)
    return resolve_aliases(findings, measurement), power


def _is_leakage(echo: Echo) -> bool:
    return bool(abs(echo.position[DELAY]) < 1 and abs(echo.position[DOPPLER]) < 0.5)
