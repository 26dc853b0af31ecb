"""What a receiver's own oscillator and sample clock make of another radio's signal."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.echo import REACH, add_echo
from .. import checks
from ..phy.waveform import Waveform

_MOST_PPM = 200
_PIECE_LEN = 2**16
# The delay of a piece stays within this many samples to either side, whatever the clock.
_SWING = 128


class ClockOffset:
    """Resamples and retunes a stream, alike however it is cut into pieces.

    It gives `x((1 + ppm/10⁶)·t)·exp(2πj·carrier_offset_hz·t)`, as far as its input reaches
    but for the last 34 samples. The timing errs by at most 0.002 samples, up to 60 ppm.

    Args:
        waveform: Gives the sample rate.
        carrier_offset_hz: How far the signal lies above the receiver's centre frequency.
        clock_offset_ppm: How much faster the transmitter's sample clock runs.
    """

    def __init__(
        self, waveform: Waveform, carrier_offset_hz: float = 0.0, clock_offset_ppm: float = 0.0
    ) -> None:
        self._rate = checks.instance("waveform", waveform, Waveform).sample_rate
        self._cycles = self._stretch = 0.0
        self.rewind()
        self.set_carrier_offset_hz(carrier_offset_hz)
        self.set_clock_offset_ppm(clock_offset_ppm)

    def rewind(self) -> None:
        """Forgets the stream."""
        self._held = np.zeros((1, _SWING + REACH), np.complex64)
        # The samples given since the last change, and the place in `_held` and the phase of that.
        self._count, self._place, self._phase = 0, float(_SWING + REACH), 0.0

    def set_carrier_offset_hz(self, carrier_offset_hz: float) -> None:
        most = self._rate / 2
        offset = checks.number("carrier_offset_hz", carrier_offset_hz, -most, most)
        self._change(offset / self._rate, self._stretch)

    def set_clock_offset_ppm(self, clock_offset_ppm: float) -> None:
        ppm = checks.number("clock_offset_ppm", clock_offset_ppm, -_MOST_PPM, _MOST_PPM)
        self._change(self._cycles, ppm * 1e-6)

    def _change(self, cycles: float, stretch: float) -> None:
        self._place += self._count * (1 + self._stretch)
        self._phase = (self._phase + self._count * self._cycles) % 1
        self._count, self._cycles, self._stretch = 0, cycles, stretch

    def apply(self, samples: ArrayLike) -> np.ndarray:
        """What follows from the next piece, which may have a first axis for antennas."""
        samples = checks.samples("samples", samples)
        rows = samples.reshape(-1, samples.shape[-1])
        held = np.broadcast_to(self._held, (len(rows), self._held.shape[1]))
        held, step = np.concatenate([held, rows], axis=1), 1 + self._stretch
        end = math.floor((held.shape[1] - REACH - 2 - self._place) / step)
        out = np.zeros((len(rows), max(end - self._count, 0)), np.complex64)
        for done in range(0, out.shape[1], _PIECE_LEN):
            first, count = self._count + done, min(_PIECE_LEN, out.shape[1] - done)
            middle = math.floor(self._place + first * step)
            start = middle - _SWING - REACH
            for x, y in zip(held, out, strict=True):
                piece = np.zeros(count + 2 * (_SWING + REACH), np.complex64)
                piece[: len(x) - start] = x[start : start + len(piece)]
                add_echo(
                    amplitude=np.exp(2j * np.pi * self._phase),
                    delay=middle + _SWING - first - self._place,
                    drift=-self._stretch,
                    doppler=self._cycles,
                    max_delay=2 * _SWING,
                    x=piece,
                    first=np.array(first),
                    y=y[done : done + count],
                )
        self._count += out.shape[1]
        spent = math.floor(self._place + self._count * step) - _SWING - REACH
        self._held, self._place = held[:, spent:].copy(), self._place - spent
        return out.reshape(*samples.shape[:-1], -1)
