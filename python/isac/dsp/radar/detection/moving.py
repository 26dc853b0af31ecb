"""A CPI without its static echoes, in any direction."""

from functools import cached_property

import numpy as np

from ..cpi.measurement import Measurement
from ..cpi.transform import Static
from ..results import RadarMap
from .floor import Floor


class MovingMap:
    """What clutter removal leaves of a measurement, and what it takes.

    Powers are in the unit of the measurement's map. A direction is the sine of its azimuth, which
    one antenna ignores.

    Args:
        shown: The detector's result. Its map is used if that has no static echoes.
    """

    def __init__(self, measurement: Measurement, shown: RadarMap) -> None:
        self.measurement, self._shown, self.noise = measurement, shown, shown.noise
        self.transform = measurement.moving_transform
        self.delays, self.dopplers = self.transform.axes(measurement.statics[0].spectrum)
        self._array = measurement.processing.array

    @cached_property
    def power(self) -> np.ndarray:
        """[velocity, range], from all directions."""
        if self.measurement.transform.removes_static:
            return self._shown.power * np.float32(self.noise)
        if self._array:
            return np.sum(np.abs(self.measurement.moving_spectra) ** 2, axis=0)
        return self.transform(self.measurement.grid)

    @cached_property
    def floor(self) -> Floor:
        """That of `power`."""
        return Floor.of(self.power, self.measurement.processing, (self.delays, self.dopplers))

    def rows(self, doppler: float, reach: float) -> np.ndarray:
        """Those within that many cells of a Doppler shift."""
        return np.flatnonzero(abs(self.dopplers.fold(self.dopplers.positions - doppler)) <= reach)

    def towards(self, sine: float, rows: np.ndarray) -> np.ndarray:
        """Those rows of one beam's map."""
        if not self._array:
            return self.power[rows]
        spectra = self.measurement.moving_spectra[:, rows]
        return np.abs(np.tensordot(self._array.weights(sine), spectra, 1)) ** 2

    def clutter_towards(self, sine: float) -> np.ndarray:
        """The power of the static echoes in each column of that map."""
        if not self._array:
            return self.measurement.clutter
        statics = self.measurement.statics
        response = self._array.weights(sine) @ [static.response for static in statics]
        beam = Static(response, statics[0].spectrum)
        return self.transform.static_power([beam], 0, self.delays.count)
