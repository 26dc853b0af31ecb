"""The compensation that one frame showed, held for those that follow: several times as quick.

Whatever it misses does not follow the data, and so acts as noise. One number therefore tells
whether it still holds: the power that the predicted channel leaves.
"""

import math

import numpy as np

from ....bindings.impairments import FFT_LEN_STEP, compensate
from ...phy.modem import window_advance
from ...phy.waveform import Waveform
from .frame import Cleaned
from .report import Levels

_LONGEST_S = 0.2
# The prediction leaves a third more than the noise. Its lag behind the movers may add this much.
MOST_OVER_NOISE = 4 / 3 * 1.2
# The noise may include weak movers, which the prediction follows. Much less is a frame of zeros.
_LEAST_OVER_NOISE = 0.5
# From the least since the compensation was learnt, and besides what chance gives.
_MOST_RISE = 1.05
# A compensation that fails at once is tried again after ever more frames, up to this many.
LONGEST_PAUSE = 32


class HeldCompensation:
    """For one antenna."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._cleaned: Cleaned | None = None
        self._least, self._frames_left = math.inf, 0
        self._pause = self._frames_to_wait = 0

    def learn(self, cleaned: Cleaned | None) -> None:
        """Takes the result of a full clean-up."""
        waveform, self._frames_to_wait = self._waveform, max(self._frames_to_wait - 1, 0)
        is_usable = not (self._frames_to_wait or waveform.fft_len % FFT_LEN_STEP)
        self._least, self._frames_left = math.inf, 0
        if cleaned and cleaned.is_steady and cleaned.levels.noise and is_usable:
            self._cleaned = cleaned
            self._frames_left = int(_LONGEST_S * waveform.frame_rate)

    def apply(
        self,
        sent: np.ndarray,
        received: np.ndarray,
        correction: np.ndarray | None,
        rows: np.ndarray,
    ) -> list[Levels]:
        """Writes the rows [frame, ...] of the frames [frame, sample], for as long as it holds.

        Returns what was corrected in each of those. The next one needs a full clean-up.
        """
        waveform, cleaned = self._waveform, self._cleaned
        count = min(len(sent), self._frames_left)
        if not (cleaned and count):
            return []
        powers = compensate_frames(
            waveform, cleaned, sent[:count], received[:count], correction, rows[:count]
        )
        cells = sent.shape[1] // waveform.symbol_len * waveform.active_subcarriers
        rise, noise, held = most_rise(cells), cleaned.levels.noise, []
        for power in powers:
            most = min(MOST_OVER_NOISE * noise, rise * self._least)
            if not _LEAST_OVER_NOISE * noise < power < most:
                self._frames_left = 0
                if self._least == math.inf:
                    self._frames_to_wait = self._pause = min(2 * self._pause + 1, LONGEST_PAUSE)
                break
            self._least, self._pause = min(self._least, power), 0
            self._frames_left -= 1
            held.append(cleaned.levels)
        return held


def most_rise(cells: int) -> float:
    """By what factor the mean power of that many cells may differ from what it has been."""
    return _MOST_RISE + 6 / math.sqrt(cells)


def compensate_frames(
    waveform: Waveform,
    cleaned: Cleaned,
    sent: np.ndarray,
    received: np.ndarray,
    correction: np.ndarray | None,
    rows: np.ndarray,
) -> list[float]:
    """Writes the frames' rows, and returns the power that the prediction leaves in each."""
    distortion, shape = cleaned.distortion, (len(sent), -1, waveform.symbol_len)
    factors = np.full(waveform.active_subcarriers, distortion.gain, np.complex64)
    return compensate(
        sent.reshape(shape),
        received.reshape(shape),
        waveform.fft_len,
        window_advance(waveform),
        cleaned.response,
        cleaned.spectrum,
        cleaned.power,
        distortion.terms,
        distortion.linear,
        cleaned.smoothing_time,
        factors if correction is None else factors * correction,
        rows,
    )
