"""All the echoes at one antenna, or in one beam."""

from dataclasses import replace

import numpy as np

from ....bindings.search import subtract_points
from ..cpi.measurement import Measurement
from ..cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..ghosts.clutter import Residues, is_leakage
from .aliases import resolve_aliases
from .echo import DOPPLER, SLOW, SearchResult
from .fixed import movers_and_fixed
from .search import Criteria, search

# More echoes than this are taken for a room, whose clutter no points explain.
_FEW = 16


def find_echoes(measurement: Measurement, criteria: Criteria) -> tuple[SearchResult, np.ndarray]:
    """The echoes, the movers first, and the map to show with them."""
    grid, transform, power = measurement.grid, measurement.transform, measurement.power
    signal, limit = (grid, measurement.statics[0].spectrum, measurement.pattern), criteria.limit
    criteria, found = criteria._replace(residues=Residues.of(measurement)), None
    if transform.rows < FEWEST_ROWS_TO_REMOVE_STATIC:  # with one more, for the leakage
        plain = criteria._replace(limit=limit + 1, residues=Residues(), seeks_faint=False)
        found = search(*signal, transform, plain, power)
    elif measurement.pattern.has_blind_speeds:
        found = _as_points(measurement, criteria)
    if found is None and transform.removes_static:
        found = search(*signal, transform, criteria, power)
    found = found or movers_and_fixed(measurement, criteria)

    echoes, unreported = found.echoes, [*found.unreported]
    if measurement.processing.remove == "leakage" and (leaks := [*filter(is_leakage, echoes)]):
        echoes, shown = [echo for echo in echoes if echo not in leaks], np.empty_like(grid)
        points = [leak.amplitude for leak in leaks], np.array([leak.position for leak in leaks])
        subtract_points(transform.kernel, grid, *points, shown)
        power, unreported = transform(shown), unreported + leaks
    is_cut_short = found.is_cut_short or len(echoes) > limit
    found = SearchResult(echoes[:limit], found.noise, is_cut_short, unreported)
    return resolve_aliases(found, measurement), power


def _as_points(measurement: Measurement, criteria: Criteria) -> SearchResult | None:
    """Without clutter removal, if a few points explain all that is static, or if it must be.

    Among holes, the mean on each subcarrier holds much of a mover too.
    """
    pattern, transform = measurement.pattern, measurement.transform
    criteria = criteria._replace(limit=max(pattern.is_hopping * (criteria.limit + 1), _FEW))
    spectrum = measurement.statics[0].spectrum
    found = search(measurement.grid, spectrum, pattern, transform.removing(static=False), criteria)
    is_cluttered = any(e.is_extended and abs(e.position[DOPPLER]) < SLOW for e in found.echoes)
    if (found.is_cut_short or is_cluttered) and not pattern.is_hopping:
        return None
    fixed = [*filter(found.is_fixed, found.echoes)]
    movers = [echo for echo in found.echoes if echo not in fixed]
    if transform.removes_static:
        return replace(found, echoes=movers, unreported=fixed)
    return replace(found, echoes=movers + fixed)
