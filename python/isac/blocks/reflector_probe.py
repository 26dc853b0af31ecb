"""The reflector probe."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.scan import Scan
from ..dsp.radar.cpi.measurement import Measurement
from ..dsp.radar.detection.reflector import RangeError, beam_on_reflector, range_looks
from .maps import MapReader
from .messages import to_message

_WINDOW_S = 1.0


class reflector_probe(MapReader):
    """Measures the ranging error on a fixed reflector, in the maps of a `range_doppler`.

    Each frame of the first antenna is one look, and gives a range by itself. Of a scan, it takes
    the beam that has the strongest echo there. For every map the message output `reflector` gives a
    dictionary of `time_s` and, over the last second:

        looks: How many there were. With no reflector it is 0, and the rest is NaN.
        range_m: The mean of their ranges.
        range_error_m: The RMS of a look's range less the true one, so bias counts too.
        bound_m: The Cramér-Rao bound on that, for the power that was sent and the measured SNR.
        snr_db: That SNR: the echo's energy in one look, over the noise density.

    The echo needs 13 dB of SNR in a look, and must stand 15 dB over all else within two range
    cells. Even weaker clutter there is a bias, unless it is in the background.

    Args:
        range_m: The true range, as measured with a tape. The search reaches a range cell from it.
        background: The first antenna's complex gain on each active subcarrier, without the
            reflector. The `range_doppler` itself should then subtract none. A scan has a row of
            them for each beam.
        learn_background: Take the reflector to be absent, and average the maps into the background.
    """

    def __init__(
        self,
        range_m: float,
        *,
        background: ArrayLike | None = None,
        learn_background: bool = False,
    ) -> None:
        super().__init__()
        self._is_learning = False
        self.set_range_m(range_m)
        self.set_learn_background(learn_background)
        self.set_background(background)
        self.announce("reflector", is_pdu=False)

    def result(self) -> dict[str, float]:
        """The same figures over the whole run, or since the true range was last set."""
        return self._total.figures()

    def background(self) -> np.ndarray | None:
        """The background that was set or learnt."""
        return None if self._background is None else self._background.copy()

    def set_range_m(self, range_m: float) -> None:
        with self._changing:
            self._range_m = checks.positive("range_m", range_m)
            self._forget()

    def set_background(self, background: ArrayLike | None) -> None:
        gains = None if background is None else checks.samples("background", background).copy()
        if gains is not None and not (gains.ndim <= 2 and np.isfinite(gains).all()):
            raise ValueError("background must be finite numbers, one for each active subcarrier")
        with self._changing:
            self._background, self._maps_learnt = gains, 0

    def set_learn_background(self, learn_background: bool) -> None:
        """Each time that learning is switched on, it starts afresh."""
        with self._changing:
            if learn_background and not self._is_learning:
                self._maps_learnt = 0
            self._is_learning = bool(learn_background)

    def _rewind(self) -> None:
        super()._rewind()
        self._forget()

    def _forget(self) -> None:
        self._total, self._recent = RangeError(), deque[tuple[float, RangeError]]()

    def read_map(self, measurement: Measurement) -> None:
        time_s, half_s = measurement.time_s, min(measurement.processing.duration_s, _WINDOW_S) / 2
        with self._changing:
            if self._is_learning:
                self._learn(measurement)
            elif error := self._measure(measurement):
                self._recent.append((time_s, error))
                self._total = RangeError.total([self._total, error])
            while self._recent and not 0 <= time_s - self._recent[0][0] < _WINDOW_S - half_s:
                self._recent.popleft()
            recent = RangeError.total(error for _, error in self._recent)
        self.publish("reflector", to_message({"time_s": time_s, **recent.figures()}))

    def _learn(self, measurement: Measurement) -> None:
        responses = [each.response for each in measurement.statics]
        channel = np.array(responses if _is_scan(measurement) else responses[0])
        if channel.any():
            mean = self._background if self._maps_learnt else channel
            self._maps_learnt += 1
            self._background = mean + (channel - mean) / self._maps_learnt

    def _measure(self, measurement: Measurement) -> RangeError | None:
        try:
            background = self._background
            if _is_scan(measurement):
                measurement, background = beam_on_reflector(measurement, self._range_m, background)
            looks = range_looks(measurement, self._range_m, background)
        except ValueError as error:
            self.warn_once(str(error))
            return None
        if looks is None and not self._total.looks:
            self.warn_once(
                f"no reflector stands out at {self._range_m:g} m. If there is one, "
                "learn the background without it"
            )
        return looks and RangeError.of(looks, self._range_m)


def _is_scan(measurement: Measurement) -> bool:
    return isinstance(measurement.processing.array, Scan)
