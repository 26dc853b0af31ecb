"""The antennas' phases, refined on whatever moves.

The direct path calibrates them, but fixed echoes beside it bend its wavefront, and one body then
shows in several directions. A mover's wavefront is plane, so its bend is the calibration's error.
An error that grows evenly along the line cannot be seen this way: it turns all azimuths alike.
"""

import numpy as np

from ...calibration.antennas import UNEVEN
from ...phy.aperture import steering
from ...quantile import quantile
from ..cpi.measurement import Measurement
from ..cpi.transform import rotate_grid
from ..ghosts.clutter import BLIND_CELLS

# Of a map's cells, this many of the strongest count, if they stand this far over the median.
_CELLS, _OVER_NOISE = 16, 300
_MAPS_AVERAGED, _SCANS_PER_BEAM = 10, 64


class Autocalibration:
    def __init__(self, antennas: int) -> None:
        self._errors = np.full(antennas, 1e-9, complex)

    def refined(self, measurement: Measurement) -> Measurement:
        """The same floats, with the antennas' grids turned."""
        processing = measurement.processing
        if processing.antennas < 3 or processing.rows < 2:
            return measurement
        self._learn(measurement)
        rotations = np.exp(-1j * np.angle(self._errors * self._errors[0].conj()))
        for grids in [measurement.grids] + [measurement.finest] * bool(
            processing.segments_per_frame
        ):
            for grid, rotation in zip(grids[1:], rotations[1:], strict=True):
                rotate_grid(grid, rotation)
        return Measurement(processing, measurement.floats)

    def _learn(self, measurement: Measurement) -> None:
        array, delays = measurement.processing.array, measurement.processing.delay_axis
        is_clear = delays.positions >= 2 * BLIND_CELLS
        cells = measurement.moving_spectra[..., is_clear].reshape(len(self._errors), -1).T
        if array is None or not len(cells):
            return
        amplitudes = np.abs(cells)
        powers = np.sum(amplitudes**2, axis=1)
        is_plain = amplitudes.max(axis=1) < UNEVEN * amplitudes.min(axis=1)
        strongest = np.argsort(-powers)[:_CELLS]
        chosen = strongest[(is_plain & (powers > _OVER_NOISE * quantile(powers)))[strongest]]
        if not len(chosen):
            return
        count = round(2 * _SCANS_PER_BEAM * array.field / array.beamwidth)
        planes = steering(np.linspace(-array.field, array.field, count), array.positions).conj()
        fits = np.einsum("ca,sa->cs", cells[chosen], planes)
        best = np.abs(fits).argmax(axis=1)
        bends = cells[chosen] * planes[best] * fits[np.arange(len(best)), best, None].conj()
        self._errors += (np.mean(bends / np.abs(bends), axis=0) - self._errors) / _MAPS_AVERAGED
