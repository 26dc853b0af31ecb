"""Where range 0 lies in a received stream: by calibration, or locked to the leakage."""

import math
from typing import NamedTuple

import numpy as np

from ..delay import subcarrier_phasors
from ..phy.waveform import Waveform
from .loop import Loopback, Path

_SYMBOLS = 16
# The leakage is followed through steps of up to this many samples, and no farther: what then lies
# nearest is more likely a target.
_MAX_STEP = 4
# Once found, it is held down to 40 dB below the strongest path.
_HELD_RANGE = 1e-4
_MAX_BOOST = 10
_SHORT_PERIOD_S = 0.01


class _Tracking(NamedTuple):
    """How the leakage is followed.

    Attributes:
        interval_s: The least time between two measurements.
        averaged: How many of them are averaged.
        jitter: One that differs by more samples than this is a step, and is taken as it is.
        dead_band: The origin stays until the average has moved this many samples.
    """

    interval_s: float
    averaged: int
    jitter: float
    dead_band: float


_EVERY_FRAME = _Tracking(0, 8, 0.25, 0)
# Many short frames make one map, in which the leakage cancels only if the origin holds still. And
# someone who walks past the antennas pulls each measurement to and fro.
_STEADY = _Tracking(0.2, 16, 1, 0.05)


class RangeOrigin:
    """The delay of range 0, and the correction that takes it and the radio's response out.

    Args:
        waveform: The waveform description.
        lock: Follow the leakage. It is the earliest path that has been seen.
        delay: The delay of range 0 in samples, unless `lock` is set.
        beyond_leakage: How many samples range 0 lies after the leakage, if `lock` is set.
        response: The radio's gain on each active subcarrier; None is flat.

    Attributes:
        delay: The latest delay of range 0; NaN until the leakage is found.
        interval: The frame periods from one measurement to the next.
    """

    def __init__(
        self,
        waveform: Waveform,
        lock: bool,
        delay: float = 0.0,
        beyond_leakage: float = 0.0,
        response: np.ndarray | None = None,
    ) -> None:
        self.waveform, self.lock = waveform, lock
        self.delay = math.nan if lock else delay
        self._beyond_leakage = beyond_leakage
        gains = np.ones(waveform.active_subcarriers) if response is None else response
        self._equalizer = gains.conj() / np.maximum(abs(gains), 1 / _MAX_BOOST) ** 2
        is_short = waveform.period_len < round(_SHORT_PERIOD_S * waveform.sample_rate)
        is_short |= waveform.symbols_per_frame < _SYMBOLS
        self._tracking = _STEADY if is_short else _EVERY_FRAME
        self.interval = max(round(self._tracking.interval_s * waveform.frame_rate), 1)
        self._average, self._averaged = self.delay, 0

    def locate(self, reference: np.ndarray, received: np.ndarray, sent_at: float = 0.0) -> bool:
        """Updates `delay` from a frame that left `sent_at` samples into `received`.

        Returns False if the leakage is wanted and is not there.
        """
        if not self.lock:
            return True
        expected = sent_at + self._average - self._beyond_leakage
        loopback = Loopback(self.waveform, reference, received, _SYMBOLS, self._equalizer)
        paths = loopback.search()[1] if math.isnan(expected) else _follow(loopback, expected)
        if not paths:
            return False
        leakage, tracking = paths[0].delay, self._tracking
        if abs(leakage - expected) < tracking.jitter:
            self._averaged = min(self._averaged + 1, tracking.averaged)
            self._move(self._average + (leakage - expected) / self._averaged)
        else:
            self.restart(leakage - sent_at)
        return True

    def restart(self, leakage: float) -> None:
        """Starts a new average, from this delay of the leakage."""
        self._averaged = 1
        self._move(leakage + self._beyond_leakage)

    def _move(self, average: float) -> None:
        self._average = average
        if not abs(average - self.delay) <= self._tracking.dead_band:
            self.delay = average

    def correction(self, late: float) -> np.ndarray:
        """The factors for the subcarriers of a frame whose range 0 is `late` samples late."""
        return (self._equalizer * subcarrier_phasors(self.waveform, -late)).astype(np.complex64)


def _follow(loopback: Loopback, expected: float) -> list[Path]:
    """The paths that may be the leakage, the likeliest first."""
    channel = loopback.channel(expected)
    # Nothing comes before the leakage. If a path does, the leakage had been too weak to be seen.
    if not channel.has_holes:
        before = [path for path in channel.paths() if path.delay < expected - _MAX_STEP]
        if first := loopback.earliest(before):
            return [first]
    near = [p for p in channel.paths(_HELD_RANGE) if abs(p.delay - expected) < _MAX_STEP]
    return sorted(near, key=lambda path: abs(path.delay - expected))
