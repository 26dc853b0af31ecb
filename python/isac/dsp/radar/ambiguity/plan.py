"""The cross-ambiguity function on a map of delays and Doppler shifts."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...correlation import cross_correlation
from ...delay import delayed
from ..cpi.lattice import INDEPENDENT, Axis
from .reference import TAIL, Reference

_LONGEST_LEAD = 64


class AmbiguityPlan:
    """Correlates short pieces of the reference one by one; a DFT across them then finds Doppler.

    The map has the Doppler shifts from −span to span cells, and the delays from just below 0 to
    `lags` samples. The highest shift turns a quarter of a cycle in a piece, which costs 0.9 dB.
    """

    def __init__(self, reference: Reference, span: float, lags: int) -> None:
        self.reference, per_sample = reference, reference.bins_per_sample
        self._lead = min(math.ceil(2 * reference.cell), _LONGEST_LEAD)
        self.delays = Axis(
            start=-self._lead / reference.cell,
            step=1 / (per_sample * reference.cell),
            count=(self._lead + lags) * per_sample,
            stride=int(np.argmax(reference.autocorrelation < INDEPENDENT)) * per_sample,
            correlation=min(reference.correlation(1 / per_sample), 1 - 1e-6),
        )
        self.dopplers, self._piece, self._length = Axis(), len(reference), 1
        if span:
            self._piece = max(int(reference.duration / (4 * span)), 1)
            padded = max(2 * reference.duration, len(reference))
            self._length = fft.next_fast_len(math.ceil(padded / self._piece))
            step = reference.duration / (self._piece * self._length)
            side = math.ceil(span / step)
            self.dopplers = Axis(
                start=-side * step,
                step=step,
                count=2 * side + 1,
                stride=math.ceil(0.9 / step),
                correlation=float(np.sinc(step)),
            )

    def power(self, received: np.ndarray) -> np.ndarray:
        """The map [doppler, delay], scaled so that noise has the power that it has in a sample."""
        reference, piece, per_sample = self.reference, self._piece, self.reference.bins_per_sample
        lags, count = self.delays.count // per_sample, -(-len(reference) // piece)
        pieces = _padded(reference.samples, 0, count * piece).reshape(count, piece)
        stretch = _padded(received, self._lead, count * piece + lags)
        rows = np.arange(self.dopplers.count) - self.dopplers.count // 2
        power = np.empty((len(rows), lags, per_sample), np.float32)
        for phase in range(per_sample):
            windows = sliding_window_view(_advanced(stretch, phase / per_sample), piece + lags)
            sums = cross_correlation(pieces, windows[::piece])[:, :lags]
            power[..., phase] = np.abs(fft.ifft(sums, self._length, 0, "forward")[rows]) ** 2
        power /= reference.overlap(np.arange(lags) - self._lead, len(received))[:, None]
        return power.reshape(len(rows), -1)


def _padded(samples: np.ndarray, lead: int, count: int) -> np.ndarray:
    """`lead` zeros and then the samples, cut or filled up to `count`."""
    out = np.zeros(count, np.complex64)
    out[lead : lead + len(samples)] = samples[: count - lead]
    return out


def _advanced(samples: np.ndarray, by: float) -> np.ndarray:
    if not by:
        return samples
    length = fft.next_fast_len(len(samples) + TAIL)
    return delayed(samples, -by, length)[: len(samples)]
