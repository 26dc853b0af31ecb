"""The echoes of a scan: found in each beam, and then measured in all of them."""

from dataclasses import replace

import numpy as np

from ...phy.scan import Scan
from ..cpi.measurement import Measurement, turn_of
from .antenna import find_echoes
from .echo import DELAY, DOPPLER, Echo, SearchResult
from .merging import EFFORT, amplitudes_of, merged
from .search import Criteria


def find_in_scan(measurement: Measurement, criteria: Criteria) -> tuple[SearchResult, np.ndarray]:
    """As `find_echoes`, with directions. The map holds the strongest beam of each cell."""
    cpi, limit = measurement.processing, criteria.limit
    assert isinstance(cpi.array, Scan)
    criteria = criteria._replace(pfa=criteria.pfa / cpi.antennas, effort=EFFORT)
    beams = [turn_of(measurement, turn) for turn in range(cpi.antennas)]
    searches, maps = zip(*(find_echoes(beam, criteria) for beam in beams), strict=True)
    noise = float(np.median([found.noise for found in searches]))
    offsets = cpi.turn_offsets * cpi.layout.bandwidth / cpi.layout.carrier
    echoes, unreported = (
        merged(
            [_later(getattr(s, kind), -at) for s, at in zip(searches, offsets, strict=True)],
            measurement,
        )
        for kind in ("echoes", "unreported")
    )
    echoes = [echo for echo in echoes if cpi.delay_axis.covers(echo.position[DELAY])]
    if echoes := echoes[: 2 * limit]:
        measured = [
            amplitudes_of(_later(echoes, at), _later(unreported, at), beam, noise)
            for beam, at in zip(beams, offsets, strict=True)
        ]
        amplitudes, variances, gains = (np.array(each) for each in zip(*measured, strict=True))
        levels = np.median(variances, axis=0) * noise * [echo.floor for echo in echoes]
        found = cpi.array.directions(amplitudes[..., 0].T, levels)
        energies = len(beams) * found.amplitudes**2 * gains.mean(axis=0)[found.snapshots]
        echoes = [
            echoes[index].from_direction(sine, variance, energy)
            for index, sine, variance, energy in zip(
                found.snapshots, found.sines, found.variances, energies, strict=True
            )
        ]
    is_cut_short = len(echoes) > limit or any(found.is_cut_short for found in searches)
    return SearchResult(echoes[:limit], noise, is_cut_short), np.max(maps, axis=0)


def _later(echoes: list[Echo], delay_per_doppler: float) -> list[Echo]:
    """Moved on by their Doppler shifts. A dwell's own range migration is too small to go by."""
    moved = []
    for echo in echoes:
        position = echo.position.copy()
        position[DELAY] += delay_per_doppler * position[DOPPLER]
        moved.append(replace(echo, position=position))
    return moved
