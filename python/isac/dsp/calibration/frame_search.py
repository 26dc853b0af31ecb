"""Finding a piece of what was sent in the received stream, by correlation.

All preambles are alike, so only a frame's data, at its end, tells it from the others.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import signal

from ..correlation import cross_correlation
from ..phy.waveform import Waveform

_TAIL_LENS = 512, 4096
# Noise matches as well as a match must with a chance of e^−30 for each lag.
_SIGNIFICANCE = 30
# No other frame's data could match as well as this, so the search may stop.
_CERTAIN = 0.5
# Pilots make all frames match a little, so a weaker match must stand out from the others.
_OVER_OTHERS = 4
# A path's correlation is interpolated this finely, from this many lags on either side.
_STEPS, MARGIN = 64, 32


class SentFrame(NamedTuple):
    """A frame, and its first sample's place in the stream that went to the radio."""

    number: int
    position: int
    samples: np.ndarray


class Match(NamedTuple):
    """The strongest path. Of several that are about as strong, it is the first.

    Attributes:
        lag: Where the template starts in what was received, to the nearest sample.
        coherence: The share of the power there that it explains.
    """

    template: np.ndarray
    lag: int
    coherence: float

    @property
    def is_significant(self) -> bool:
        """By the beta distribution of noise's coherence, for the template's own bandwidth."""
        spectrum = abs(np.fft.fft(self.template)) ** 2
        independent = spectrum.sum() ** 2 / (spectrum**2).sum()
        return self.coherence > -math.expm1(-_SIGNIFICANCE / max(independent - 1, 1e-3))


def match(template: np.ndarray, received: np.ndarray) -> Match | None:
    """None if either is all zeros or not finite, or `received` is the shorter."""
    magnitudes = abs(cross_correlation(template, received)[: len(received) - len(template) + 1])
    if len(received) < len(template) or not 0 < (peak := magnitudes.max()) < np.inf:
        return None
    lag = int((magnitudes > 0.9 * peak).argmax())
    while lag + 1 < len(magnitudes) and magnitudes[lag + 1] > magnitudes[lag]:
        lag += 1
    norms = [float(np.linalg.norm(x)) for x in (template, received[lag:][: len(template)])]
    return Match(template, lag, (float(magnitudes[lag]) / math.prod(norms)) ** 2)


def fine_lag(template: np.ndarray, received: np.ndarray) -> float:
    """The lag of a path that is within a sample of `MARGIN`, to a fraction of a sample."""
    lags = cross_correlation(template, received)[: 2 * MARGIN]
    fine = abs(signal.resample(lags, 2 * MARGIN * _STEPS))
    near = slice((MARGIN - 1) * _STEPS, (MARGIN + 1) * _STEPS)
    return (near.start + int(fine[near].argmax())) / _STEPS


def tail_len(waveform: Waveform) -> int:
    """The last samples of a frame, by which it is told from the others: preambles are all alike."""
    return min(int(np.clip(waveform.frame_len // 4, *_TAIL_LENS)), waveform.frame_len)


def find_frame(
    waveform: Waveform, candidates: Iterable[SentFrame], received: np.ndarray
) -> tuple[SentFrame, int] | None:
    """The frame whose tail is in `received`, and where its strongest path starts. That may be < 0.

    Give the likeliest candidates first. Each costs a correlation.
    """
    length, matches = tail_len(waveform), []
    for frame in candidates:
        if found := match(frame.samples[-length:], received):
            matches.append((frame, found))
            if found.coherence > _CERTAIN:
                break
    if not matches:
        return None
    *others, (frame, best) = sorted(matches, key=lambda pair: pair[1].coherence)
    usual = others[len(others) // 2][1].coherence if others else 0
    if not (best.is_significant and best.coherence > min(_OVER_OTHERS * usual, _CERTAIN)):
        return None
    return frame, best.lag + length - waveform.frame_len
