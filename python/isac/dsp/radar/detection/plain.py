"""The textbook's detector: each peak of the map that passes CFAR is a target."""

from dataclasses import replace

import numpy as np

from ....bindings.radar import cfar_peaks, noise_power, peak_offset
from ..cpi.lattice import Axis
from ..cpi.measurement import Measurement
from ..ghosts.clutter import is_leakage
from .cfar import rule_for
from .echo import DELAY, DOPPLER, Echo, SearchResult
from .search import Criteria


def find_plainly(measurement: Measurement, criteria: Criteria) -> tuple[SearchResult, np.ndarray]:
    """The peaks, and the map. With an array that holds each cell's strongest beam."""
    array, maps = measurement.processing.array, measurement.power[None]
    if array:
        weights = array.weights(array.beams).astype(np.complex64)
        maps = np.abs(np.einsum("ba,avr->bvr", weights, measurement.spectra)) ** 2
    delays, dopplers = axes = measurement.transform.axes(measurement.statics[0].spectrum)
    found = peaks_as_echoes(maps, axes, criteria)
    is_wanted = measurement.processing.remove != "leakage"
    echoes = [echo for echo in found.echoes if is_wanted or not is_leakage(echo)]
    for index, echo in enumerate(echoes if array else ()):
        row, column = dopplers.index(echo.position[DOPPLER]), delays.index(echo.position[DELAY])
        snapshot = measurement.spectra[None, :, row, column]
        _, sines, _, variances = array.directions(snapshot, np.array([found.noise]))  # type: ignore[union-attr]
        echoes[index] = replace(echo, direction=(float(sines[0]), float(variances[0])))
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
