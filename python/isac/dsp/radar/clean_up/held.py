"""The remedy that one frame showed, held for those that follow. That is several times as quick.

Whatever it misses does not follow the data, and so acts as noise. One number therefore tells whether
it still holds: the power that the predicted channel leaves.
"""

import math
from dataclasses import replace

import numpy as np

from ....bindings.clean_up import FFT_LEN_STEP, apply_remedy
from ...waveform import Waveform
from .frame import Cleaned
from .report import Levels

_LONGEST_S = 0.2
# The prediction leaves a third more than the noise. Its lag behind the movers may add this much.
_MOST_OVER_NOISE = 4 / 3 * 1.2
# From the least since the remedy was learnt, and besides what chance gives.
_MOST_RISE = 1.05
# A remedy that fails at once is tried again after ever more frames, up to this many.
_LONGEST_PAUSE = 32


class HeldRemedy:
    """For one antenna. FFT windows start `advance` samples inside the prefix."""

    def __init__(self, waveform: Waveform, advance: int) -> None:
        self._waveform, self._advance = waveform, advance
        self._cleaned: Cleaned | None = None
        self._least, self._samples_left = math.inf, 0.0
        self._pause = self._frames_to_wait = 0

    def learn(self, cleaned: Cleaned | None) -> None:
        """Takes the result of a full clean-up."""
        waveform, self._frames_to_wait = self._waveform, max(self._frames_to_wait - 1, 0)
        is_usable = not (self._frames_to_wait or waveform.fft_len % FFT_LEN_STEP)
        self._cleaned = None
        if cleaned and cleaned.is_steady and cleaned.levels.noise and is_usable:
            self._cleaned = cleaned._replace(levels=replace(cleaned.levels))
        self._least, self._samples_left = math.inf, _LONGEST_S * waveform.sample_rate

    def apply(
        self,
        sent: np.ndarray,
        received: np.ndarray,
        correction: np.ndarray | None,
        rows: np.ndarray,
    ) -> Levels | None:
        """Writes the rows of whole frames. None if they need a full clean-up instead."""
        waveform, cleaned = self._waveform, self._cleaned
        self._samples_left -= sent.size // waveform.frame_len * waveform.period_len
        if cleaned is None or self._samples_left < 0:
            return None
        distortion, shape = cleaned.distortion, (-1, waveform.symbol_len)
        factors = np.full(waveform.active_subcarriers, distortion.gain, np.complex64)
        left = apply_remedy(
            sent.reshape(shape),
            received.reshape(shape),
            waveform.fft_len,
            self._advance,
            cleaned.response,
            cleaned.spectrum,
            cleaned.power,
            distortion.terms,
            distortion.linear,
            cleaned.smoothing_time,
            factors if correction is None else factors * correction,
            rows,
        )
        noise, cells = cleaned.levels.noise, sent.size // waveform.symbol_len * len(factors)
        most = min(_MOST_OVER_NOISE * noise, self._least * (_MOST_RISE + 6 / math.sqrt(cells)))

        if noise < left < most:
            self._least, self._pause = min(self._least, left), 0
            return replace(cleaned.levels)
        if self._least == math.inf:
            self._frames_to_wait = self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)
        return None
