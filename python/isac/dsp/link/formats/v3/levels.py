"""Bursts whose level comes in steps, as it does while the far end scans its beams."""

import math
from collections import deque

import numpy as np

from ....quantile import quantile
from .layout import Layout

# The receiver is not told the scan. One that is repeated five times a second fits this twice.
SCAN_MEMORY_S = 0.4
# Fewer silent bursts than this are a fault of the radio. More are a beam that points elsewhere.
SILENT_BURSTS = 8
# A step changes the power by this factor at least.
_LEAST_STEP = 2
# Noise and fading change an amplitude by Gaussian amounts. A step is so many standard deviations,
# and a quarter of all changes lie within the second number of them.
_DEVIATIONS, _QUARTILE = 8, 0.32
# So many steps in that time are a scan. A change of gain makes one, and a shadow two.
_FEWEST_STEPS, _STEPS_WITHIN_S = 3, 2.0
_COMPARED = 32


def steps(amplitudes: np.ndarray, std: float = 0) -> np.ndarray:
    """Where an amplitude leaps from the one before, as neither fading nor noise of `std` would."""
    if len(amplitudes) < 3 or amplitudes.max() ** 2 < _LEAST_STEP * amplitudes.min() ** 2:
        return np.zeros(0, int)
    low, high = np.sort([amplitudes[:-1], amplitudes[1:]], axis=0)
    # Where two beams alternate, it is every second burst that is alike.
    changes = high - low, np.abs(amplitudes[2:] - amplitudes[:-2])
    usual = max(min(quantile(each, 0.25) for each in changes) / _QUARTILE, 2**0.5 * std)
    return 1 + np.flatnonzero((high**2 > _LEAST_STEP * low**2) & (high - low > _DEVIATIONS * usual))


def are_uneven(amplitudes: np.ndarray, std: float) -> bool:
    """Whether they differ by a step's worth, in whatever way."""
    low, high = amplitudes.min(), amplitudes.max()
    return bool(high**2 > _LEAST_STEP * low**2 and high - low > _DEVIATIONS * std)


def superframes_in(layout: Layout, duration_s: float) -> int:
    return math.ceil(duration_s * layout.waveform.frame_rate / layout.shape[0])


class ScanWatch:
    """Tells from the levels of successive superframes whether the far end scans."""

    def __init__(self, layout: Layout) -> None:
        self._counts = deque([0], maxlen=superframes_in(layout, _STEPS_WITHIN_S))
        self._total, self._last = 0, np.zeros(0)

    @property
    def is_scanned(self) -> bool:
        return self._total >= _FEWEST_STEPS

    @property
    def has_stepped(self) -> bool:
        """The first pass of a scan may show no more."""
        return self._total > 0

    def add(self, places: np.ndarray, amplitudes: np.ndarray, std: float) -> None:
        """Takes the bursts that were heard in a superframe."""
        joined = np.concatenate([self._last, amplitudes])
        count = np.count_nonzero(steps(joined, std) >= len(self._last))
        if places[-1] - places[0] >= len(places) + SILENT_BURSTS - 1:
            count += np.count_nonzero(np.diff(places) > SILENT_BURSTS)
        self._total += count - self._counts[0] * (len(self._counts) == self._counts.maxlen)
        self._counts.append(count)
        self._last = joined[-_COMPARED:]
