"""The textbook's detector: each peak of the map that passes CFAR is a target."""

from dataclasses import replace

import numpy as np

from ....bindings.radar import cfar_peaks, noise_power, peak_offset
from ..cpi.lattice import Axis
from ..cpi.measurement import Measurement
from ..ghosts.clutter import is_leakage
from .cfar import rule_for
from .echo import Echo, SearchResult
from .search import Criteria


def find_plainly(measurement: Measurement, criteria: Criteria) -> tuple[SearchResult, np.ndarray]:
    """The peaks, and the map. With an array that holds each cell's strongest beam."""
    array = measurement.processing.array
    maps = measurement.beam_maps if array else measurement.power[None]
    axes = measurement.transform.axes(measurement.statics[0].spectrum)
    found = peaks_as_echoes(maps, axes, criteria)
    is_wanted = measurement.processing.remove != "leakage"
    echoes = [echo for echo in found.echoes if is_wanted or not is_leakage(echo)]
    if array and echoes:
        rows, columns = np.transpose([echo.cell(axes) for echo in echoes])
        snapshots = measurement.spectra[:, rows, columns].T
        owners, sines, _, variances = array.directions(snapshots, np.full(len(rows), found.noise))
        echoes = [
            replace(echoes[owners[k]], direction=(float(sines[k]), float(variances[k])))
            for k in np.unique(owners, return_index=True)[1]
        ]
    return replace(found, echoes=echoes), maps.max(axis=0)


def peaks_as_echoes(maps: np.ndarray, axes: tuple[Axis, Axis], criteria: Criteria) -> SearchResult:
    """Those of maps [beam, velocity, range], each in its strongest beam, and interpolated."""
    (delays, dopplers), noise, echoes = axes, noise_power(maps[0]), []
    rule, around = rule_for(dopplers, delays, criteria.pfa / len(maps), criteria.method), [-1, 0, 1]
    for power in maps:
        for row, column, _ in cfar_peaks(power, dopplers.wraps, rule, 0):
            level = float(power[row, column])
            if level < maps[:, row, column].max():
                continue
            across = peak_offset(*power[row].take(np.add(column, around), mode="clip"))
            along = peak_offset(*power[:, column].take(np.add(row, around), mode="wrap"))
            position = delays.position(column + across), dopplers.position(row + along), 0
            # Without a model of the echo, it may lie anywhere in its bin.
            variances = np.square([delays.step, dopplers.step]) / 12 / noise
            echoes.append(Echo(0, np.array(position), level, variances))
    echoes.sort(key=lambda echo: -echo.energy)
    return SearchResult(echoes[: criteria.limit], noise, len(echoes) > criteria.limit)
