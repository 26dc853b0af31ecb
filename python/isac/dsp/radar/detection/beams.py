"""The echoes that several antennas hear: found beam by beam, and then measured on each antenna."""

from dataclasses import replace

import numpy as np

from ....bindings.radar import noise_power
from ...phy.aperture import Array
from ...phy.close_pairs import with_close_pairs
from ...phy.crowding import crowded
from ..cpi.measurement import Measurement, beam_of
from ..ghosts.sidelobes import without_sidelobes
from .antenna import find_echoes
from .beam_choice import at_peaks, beside_bodies
from .echo import DELAY, DOPPLER, Echo, SearchResult
from .merging import EFFORT, amplitudes_of, merged
from .search import Criteria

# More echoes than this, with that SNR, are taken for bodies too.
_CROWD, _STRONG = 6, 300
# Up to this many beams are all searched, which finds the faintest echoes.
_FEW_BEAMS = 16
# In cells: echoes within this may be parts of one body.
_VICINITY = 3


def find_in_beams(measurement: Measurement, criteria: Criteria) -> tuple[SearchResult, np.ndarray]:
    """As `find_echoes`, with directions. The map holds the strongest beam of each cell.

    Bodies are strong, and take long to fit. So one antenna is searched for them, and if it has any,
    only those beams follow that show something else. Of many beams, too, only some are searched.
    """
    cpi, limit, searches, power = measurement.processing, criteria.limit, [], None
    array = cpi.array
    assert isinstance(array, Array)
    criteria = criteria._replace(pfa=criteria.pfa / len(array.beams), effort=EFFORT)
    if cpi.turns or len(array.beams) > _FEW_BEAMS:
        power, weights = at_peaks(measurement, array, limit)
    else:
        weights = array.weights(array.beams)
        if cpi.remove == "static":
            first = find_echoes(measurement, criteria)[0]
            strong = [e for e in first.echoes if e.is_extended or e.energy > _STRONG * first.noise]
            if len(strong) > _CROWD or any(echo.is_extended for echo in strong):
                noise = first.noise * _over_first_antenna(measurement)
                searches.append(replace(first, noise=noise))
                bodies = [echo.position[DELAY] for echo in strong]
                power, weights = beside_bodies(measurement, array, bodies)
    for beam in weights:
        found, seen = find_echoes(beam_of(measurement, beam), criteria)
        searches.append(found)
        power = seen if power is None else np.maximum(power, seen)
    noise = float(np.median([found.noise for found in searches]))
    echoes = merged([found.echoes for found in searches], measurement)
    if echoes:
        unreported = merged([[*found.unreported] for found in searches], measurement)
        echoes = _with_directions(echoes[: 2 * limit], unreported, measurement, array, noise)
    is_cut_short = len(echoes) > limit or any(found.is_cut_short for found in searches)
    return SearchResult(echoes[:limit], noise, is_cut_short), np.asarray(power)


def _over_first_antenna(measurement: Measurement) -> float:
    """The noise in a beam, which is the mean of all antennas'."""
    noises = [noise_power(np.abs(each) ** 2) for each in measurement.moving_spectra]
    return float(np.mean(noises) / noises[0])


def _with_directions(
    echoes: list[Echo], unreported: list[Echo], measurement: Measurement, array: Array, noise: float
) -> list[Echo]:
    """An echo that comes from two directions becomes two."""
    measurement, noises = without_sidelobes(measurement, echoes, noise)
    snapshots, variances, gains = amplitudes_of(echoes, unreported, measurement, noise)
    snapshots *= measurement.processing.turn_phasors([echo.position[DOPPLER] for echo in echoes])
    levels = variances * noises * [echo.floor for echo in echoes]
    found = array.directions(snapshots, levels)
    found = with_close_pairs(array, snapshots, levels, found, _stand_alone(echoes))
    found = crowded(array, snapshots, levels, found)
    return [
        echoes[k].from_direction(sine, variance, abs(size) ** 2 * len(array.positions) * gains[k])
        for k, sine, size, variance in zip(*(each.tolist() for each in found), strict=True)
    ]


def _stand_alone(echoes: list[Echo]) -> np.ndarray:
    """Which of them are points with no other echo in their vicinity."""
    places = np.array([echo.position[[DELAY, DOPPLER]] for echo in echoes])
    is_near = np.abs(places[:, None] - places).max(axis=2) < _VICINITY
    return (is_near.sum(axis=1) == 1) & [not echo.is_extended for echo in echoes]
