"""Range 0 while beams are scanned."""

import math
from collections.abc import Callable

import numpy as np

from ..dsp.calibration.range_origin import RangeOrigin
from ..dsp.phy.schedule import BeamSchedule
from .beamformers import Beams

# Delays within this many samples of the earliest are of one path.
_SAME_PATH = 1.0
# A position averages this many, while they differ by less than this many samples.
_AVERAGED, _JITTER = 16, 0.5
# Range 0 stays until it is off by this many samples: during the first scan, and afterwards.
_FIRST_DEAD_BAND, _DEAD_BAND = 0.5, 0.05


class ScannedOrigin:
    """Stands in for a RangeOrigin that locks, and goes by all positions of the scan together.

    In some beams the leakage is lost in the noise or behind a near echo, which then seems to be the
    earliest path. So each position averages its own measurements. Range 0 is the median of those
    that agree with the earliest. The first scan measures all, and from then on they take turns.
    """

    def __init__(self, new_origin: Callable[[], RangeOrigin], beams: BeamSchedule) -> None:
        self._new_origin, self._scan, plain = new_origin, set(beams.scan or ()), new_origin()
        self.delay, self.interval, self.correction = math.nan, plain.interval, plain.correction
        self.doubts: list[str] = []
        self._measured_at: dict[Beams, int] = {}
        self._delays: dict[Beams, tuple[float, int]] = {}
        self._due: Beams | None = None

    def is_due(self, beams: Beams, frame: int, has_waited: bool) -> bool:
        """Whether to give that frame to `locate`. `has_waited` tells if `interval` has passed."""
        last = self._measured_at.get(beams)
        has_turn = last is None or (has_waited and frame - last >= self.interval * len(self._scan))
        self._due = beams if has_turn and beams in self._scan else None
        if self._due:
            self._measured_at[beams] = frame
        return bool(self._due)

    def locate(self, reference: np.ndarray, received: np.ndarray, sent_at: float) -> bool:
        """Returns False if no position has the leakage."""
        if self._due:
            probe = self._new_origin()
            mean, count = self._delays.pop(self._due, (0.0, 0))
            if probe.locate(reference, received, sent_at):
                count = min(count + 1, _AVERAGED) if abs(probe.delay - mean) < _JITTER else 1
                self._delays[self._due] = mean + (probe.delay - mean) / count, count
            if self._delays:
                self._update(probe)
        return bool(self._delays)

    def _update(self, probe: RangeOrigin) -> None:
        delays = np.array([mean for mean, _ in self._delays.values()])
        is_whole = self._measured_at.keys() == self._scan
        middle = float(np.median(delays[delays <= delays.min() + _SAME_PATH]))
        if not abs(middle - self.delay) <= (_DEAD_BAND if is_whole else _FIRST_DEAD_BAND):
            self.delay = middle
        if is_whole and abs(probe.delay - middle) <= _SAME_PATH:
            self.doubts += probe.doubts
