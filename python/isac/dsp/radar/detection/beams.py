"""The echoes that several antennas hear: found beam by beam, and then measured on each antenna."""

from dataclasses import replace

import numpy as np

from ....bindings.radar import noise_power
from ....bindings.search import subtract_points
from ...phy.aperture import Array
from ...phy.crowding import crowded
from ..cpi.measurement import Measurement, beam_of
from ..cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from ..cpi.transform import Static
from ..ghosts.clutter import RESIDUE
from ..ghosts.sidelobes import WINDOW_SIDELOBE, without_sidelobes
from .antenna import find_echoes
from .echo import DELAY, DOPPLER, SLOW, Echo, SearchResult
from .overlaps import Overlaps, solve
from .search import Criteria

# In cells: within this, what another beam has found is the same point, or part of the same body.
_SAME_POINT, _SAME_BODY = 0.5, 1.5
# More echoes than this, with that SNR, are taken for bodies too.
_CROWD, _STRONG = 6, 300
# In range cells: how far a body's echoes reach.
_BODY_REACH = 2
# Beside bodies, a peak must stand this far over its beam's floor.
_WORTH_A_SEARCH = 12
# The share of a lone antenna's work that each search may take.
_EFFORT = 0.2
_RIDGE = 1e-6
# An echo spreads its energy over the cells of a grid, where it counts from this share of the noise.
_PEDESTAL = 0.1


def find_in_beams(measurement: Measurement, criteria: Criteria) -> tuple[SearchResult, np.ndarray]:
    """As `find_echoes`, with directions. The map holds the strongest beam of each cell.

    Bodies are strong, and take long to fit. So one antenna is searched for them, and if it has any,
    only those beams follow that show something else.
    """
    array = measurement.processing.array
    assert array is not None
    limit, beams, searches, power = criteria.limit, array.beams, [], None
    criteria = criteria._replace(pfa=criteria.pfa / len(beams), effort=_EFFORT)
    if measurement.processing.remove == "static":
        first = find_echoes(measurement, criteria)[0]
        strong = [e for e in first.echoes if e.is_extended or e.energy > _STRONG * first.noise]
        if len(strong) > _CROWD or any(echo.is_extended for echo in strong):
            bodies = [echo.position[DELAY] for echo in strong]
            searches.append(replace(first, noise=first.noise * _over_first_antenna(measurement)))
            power, beams = _beside_bodies(measurement, array, bodies)
    for sine in beams:
        found, seen = find_echoes(beam_of(measurement, array.weights(sine)), criteria)
        searches.append(found)
        power = seen if power is None else np.maximum(power, seen)
    noise = float(np.median([found.noise for found in searches]))
    echoes = _merged([found.echoes for found in searches], measurement)
    if echoes:
        unreported = _merged([[*found.unreported] for found in searches], measurement)
        echoes = _with_directions(echoes[: 2 * limit], unreported, measurement, array, noise)
    is_cut_short = len(echoes) > limit or any(found.is_cut_short for found in searches)
    return SearchResult(echoes[:limit], noise, is_cut_short), np.asarray(power)


def _over_first_antenna(measurement: Measurement) -> float:
    """The noise in a beam, which is the mean of all antennas'."""
    noises = [noise_power(np.abs(each) ** 2) for each in measurement.moving_spectra]
    return float(np.mean(noises) / noises[0])


def _beside_bodies(
    measurement: Measurement, array: Array, bodies: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The map, and the beams in which it peaks at other ranges than those of the bodies."""
    spectra, delays = measurement.moving_spectra, measurement.processing.delay_axis
    weights = array.weights(array.beams).astype(np.complex64)
    maps = np.abs(weights @ spectra.reshape(len(spectra), -1)).reshape(-1, *spectra.shape[1:]) ** 2
    power = maps.max(axis=0)
    apart = np.abs(delays.positions[:, None] - bodies).min(axis=1)
    floors = np.array([noise_power(each) for each in maps])[maps.argmax(axis=0)]
    least = np.maximum(WINDOW_SIDELOBE * power.max(axis=1)[:, None], RESIDUE * measurement.clutter)
    is_peak = (power > np.maximum(least, _WORTH_A_SEARCH * floors)) & (apart > _BODY_REACH)
    is_peak[:, 1:] &= power[:, 1:] > power[:, :-1]
    is_peak[:, :-1] &= power[:, :-1] > power[:, 1:]
    return power, array.beams[np.unique(maps[:, is_peak].argmax(axis=0))]


def _merged(by_beam: list[list[Echo]], measurement: Measurement) -> list[Echo]:
    """Each echo as the beam found it in which it is strongest: movers first, then by energy."""
    found = [(beam, echo) for beam, echoes in enumerate(by_beam) for echo in echoes]
    if not found:
        return []
    found.sort(key=lambda item: -item[1].energy)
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


def _with_directions(
    echoes: list[Echo], unreported: list[Echo], measurement: Measurement, array: Array, noise: float
) -> list[Echo]:
    """An echo that comes from two directions becomes two."""
    measurement, noises = without_sidelobes(measurement, echoes, noise)
    snapshots, variances, gains = _snapshots(echoes, unreported, measurement, noise)
    levels, directed = variances * noises * [echo.floor for echo in echoes], []
    found = crowded(array, snapshots, levels, array.directions(snapshots, levels))
    for index, sine, amplitude, variance in zip(*(each.tolist() for each in found), strict=True):
        echo, energy = echoes[index], abs(amplitude) ** 2 * len(array.positions) * gains[index]
        if echo.is_extended:  # its neighbours are no better known, and may cancel it
            energy = min(energy, 2 * echo.energy)
        looser = max(echo.energy / energy, 1) if energy else 1
        echo = replace(echo, energy=energy or echo.energy, variances=echo.variances * looser)
        directed.append(replace(echo, direction=(sine, variance)))
    return directed


def _snapshots(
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
