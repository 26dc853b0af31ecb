"""Where range 0 lies in a received stream: by calibration, or locked to the leakage."""

import math

import numpy as np

from .loop import delay_turns, find_channel, measure_channel
from .waveform import Waveform

_SYMBOLS = 16
_AVERAGED_FRAMES = 8
# The leakage is followed through steps of up to this many samples, and no farther: what then lies
# nearest is more likely a target.
_MAX_STEP = 4
_JITTER = 0.25
_MAX_BOOST = 10


class RangeOrigin:
    """The delay of range 0, and the correction that takes it and the radio's response out.

    Args:
        waveform: The waveform description.
        lock: Measure the leakage in every frame. It is the earliest path of the first frame.
        delay: The delay of range 0 in samples, unless `lock` is set.
        beyond_leakage: How many samples range 0 lies after the leakage, if `lock` is set.
        response: The radio's gain on each active subcarrier; None is flat.

    Attributes:
        delay: The latest delay of range 0; NaN until the leakage is found.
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
        self._averaged = 0

    def locate(self, reference: np.ndarray, received: np.ndarray, sent_at: float = 0.0) -> bool:
        """Updates `delay` from a frame that left `sent_at` samples into `received`.

        Returns False if the leakage is wanted and is not there.
        """
        if not self.lock:
            return True
        expected = sent_at + self.delay - self._beyond_leakage
        if math.isnan(expected):
            channel = find_channel(self.waveform, reference, received, _SYMBOLS, self._equalizer)
            delays = [path.delay for path in channel.paths()[:1]]
        else:
            offset = min(max(0, math.floor(expected)), len(received) - self.waveform.symbol_len)
            channel = measure_channel(
                self.waveform, reference, received, offset, _SYMBOLS, self._equalizer
            )
            delays = [p.delay for p in channel.paths() if abs(p.delay - expected) < _MAX_STEP]
        if not delays:
            return False
        leakage = min(delays, key=lambda delay: abs(delay - expected))
        if abs(leakage - expected) < _JITTER:
            self._averaged = min(self._averaged + 1, _AVERAGED_FRAMES)
            self.delay += (leakage - expected) / self._averaged
        else:
            self._averaged = 1
            self.delay = leakage - sent_at + self._beyond_leakage
        return True

    def correction(self, late: float) -> np.ndarray:
        """The factors for the subcarriers of a frame whose range 0 is `late` samples late."""
        return (self._equalizer * delay_turns(self.waveform, -late)).astype(np.complex64)
