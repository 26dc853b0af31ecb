"""Which of an array's beams are worth a search."""

import math

import numpy as np
from scipy.ndimage import maximum_filter

from ....bindings.radar import noise_power
from ...phy.aperture import Array
from ..cpi.measurement import Measurement
from ..ghosts.clutter import RESIDUE
from ..ghosts.sidelobes import WINDOW_SIDELOBE

# In range cells: how far a body's echoes reach.
_BODY_REACH = 2
# Beside bodies, a peak must stand this far over its beam's floor.
_WORTH_A_SEARCH = 12
# Among many beams, noise alone leads to about this many searches. Its level is taken from so many.
_IN_VAIN, _SAMPLED_BEAMS = 2, 8


def beside_bodies(
    measurement: Measurement, array: Array, bodies: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The map, and the weights of the beams in which it peaks at other ranges than the bodies'."""
    maps, delays = measurement.beam_maps, measurement.processing.delay_axis
    power = maps.max(axis=0)
    apart = np.abs(delays.positions[:, None] - bodies).min(axis=1)
    floors = np.array([noise_power(each) for each in maps])[maps.argmax(axis=0)]
    least = np.maximum(WINDOW_SIDELOBE * power.max(axis=1)[:, None], RESIDUE * measurement.clutter)
    is_peak = (power > np.maximum(least, _WORTH_A_SEARCH * floors)) & (apart > _BODY_REACH)
    is_peak[:, 1:] &= power[:, 1:] > power[:, :-1]
    is_peak[:, :-1] &= power[:, :-1] > power[:, 1:]
    return power, array.weights(array.beams[np.unique(maps[:, is_peak].argmax(axis=0))])


def at_peaks(measurement: Measurement, array: Array, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The map, and the weights of the beams with the highest peaks that are no sidelobes.

    The faintest peaks show only without windows.
    Between transmitters that take turns, each beam makes up for the motion of its own peak.
    """
    cpi, maps = measurement.processing, measurement.beam_maps
    cubes = [maps, array.powers(measurement.spectra_by(measurement.transform.unwindowed()))]
    if not measurement.transform.removes_static:
        cubes.insert(0, array.powers(measurement.moving_spectra))
    chosen: dict[tuple[int, int], None] = {}
    for cube in cubes:
        noise = np.median([noise_power(each) for each in cube[:: len(cube) // _SAMPLED_BEAMS | 1]])
        is_clear = cube > WINDOW_SIDELOBE * cube.max(axis=1, keepdims=True)
        is_clear &= cube > WINDOW_SIDELOBE * cube.max(axis=2, keepdims=True)
        clear = cube * is_clear
        power = clear.max(axis=0)
        least = min(noise * math.log(cube.size / _IN_VAIN), power.max())
        rows, columns = np.nonzero((power >= least) & (power == maximum_filter(power, 3)))
        for peak in np.argsort(-power[rows, columns]).tolist():
            beam = int(clear[:, rows[peak], columns[peak]].argmax())
            # An eighth of the map's velocities turn a phase by no more than 45°.
            chosen.setdefault((beam, int(8 * rows[peak] / len(power) + 0.5) * bool(cpi.turns)))
    beams, eighths = np.transpose([*chosen][:most])
    dopplers = cpi.rate_axis.position(eighths * cpi.rate_axis.count / 8)
    return maps.max(axis=0), array.weights(array.beams[beams]) * cpi.turn_phasors(dopplers)
