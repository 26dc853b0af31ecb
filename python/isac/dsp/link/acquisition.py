"""Finding frames in a stream, with their timing and carrier offset."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...bindings.link import Acquirer, OffsetDemodulator, RepeatFinder, mean_and_power
from ..waveform import Waveform
from .estimation import rotation

# A preamble's match, scaled so that in noise it exceeds m with probability exp(−m) at each offset.
_WORTH_TRYING = 9
_BEYOND_DOUBT = 26
# A sample this many times the preamble's amplitude is a fault, and is blanked.
_SPIKE = 100
# A frame that a clock this much faster has shortened is still not kept waiting for more samples.
_FASTEST_CLOCK = 25e-6


@dataclass(frozen=True)
class Arrival:
    """A likely frame. Positions count samples from the start of the stream.

    Attributes:
        start: Where it begins, by the strongest path.
        advance: How far before the end of that path's prefix the FFT windows open.
        offset: The carrier offset in subcarriers.
        amplitude: The RMS of the preamble.
        is_certain: Whether noise could not have made it.
    """

    start: int
    advance: int
    offset: float
    amplitude: float
    is_certain: bool


class FrameFinder:
    """Turns a stream, however it is cut, into the grid [symbol, subcarrier] of each frame.

    The search goes on inside frames too: where samples were dropped, the next one comes early.
    """

    def __init__(self, waveform: Waveform, sync: np.ndarray) -> None:
        size, prefix = waveform.fft_len, waveform.cp_len
        self._waveform = waveform
        self._span = waveform.frame_len - prefix
        self._shrinkage = round(_FASTEST_CLOCK * waveform.frame_len)
        length = size + 2 * prefix
        self._repeats = RepeatFinder(size, length, max(0.3, np.sqrt(12 / length)))
        self._demodulator = OffsetDemodulator(size, waveform.active_subcarriers, prefix)
        self._grid = np.empty((waveform.symbols_per_frame, len(sync)), np.complex64)

        self._subcarriers = waveform.subcarriers
        self._acquirer = Acquirer(size, prefix, sync, _WORTH_TRYING)

        # Silence goes before the stream, so that a frame may begin at its very first sample.
        self._scanned = -waveform.symbol_len
        self._first = self._scanned - self._repeats.history
        self._held = -self._first
        self._buffer = np.zeros(self._held, np.complex64)
        self._waiting: deque[Arrival] = deque()

    def push(self, samples: np.ndarray) -> Iterator[tuple[Arrival, np.ndarray]]:
        """Yields each frame whose last FFT window is now in. The grid is valid until the next."""
        self._append(samples)
        stream = self._buffer[: self._held]
        starts, judged = self._repeats.find(
            stream[self._scanned - self._repeats.history - self._first :]
        )
        self._waiting.extend(filter(None, (self._acquire(self._scanned + s) for s in starts)))
        self._scanned += judged
        while self._waiting:
            arrival = self._waiting[0]
            at = arrival.start + self._waveform.cp_len - arrival.advance - self._first
            spared = max(self._shrinkage - arrival.advance, 0)
            if at + self._span - spared > len(stream):
                break
            x = stream[at : at + self._span - spared]
            self._waiting.popleft()
            yield arrival, self._demodulate(np.pad(x, (0, spared)) if spared else x, arrival)

    def _append(self, samples: np.ndarray) -> None:
        if self._held + len(samples) > len(self._buffer):
            first = min([self._scanned - self._repeats.history, *(a.start for a in self._waiting)])
            kept = self._buffer[first - self._first : self._held]
            if 2 * (len(kept) + len(samples)) > len(self._buffer):
                self._buffer = np.empty(3 * (len(kept) + len(samples)), np.complex64)
            self._buffer[: len(kept)] = kept
            self._first, self._held = first, len(kept)
        self._buffer[self._held : self._held + len(samples)] = samples
        self._held += len(samples)

    def _acquire(self, near: int) -> Arrival | None:
        """Checks for a preamble that begins within a symbol of `near`."""
        first = near - self._waveform.fft_len - self._first
        found = self._acquirer.acquire(self._buffer[first : first + self._acquirer.span])
        if found is None:
            return None
        start, advance, offset, amplitude, match = found
        return Arrival(near + start, advance, offset, amplitude, match > _BEYOND_DOUBT)

    def _demodulate(self, x: np.ndarray, arrival: Arrival) -> np.ndarray:
        """The grid at about unit power, with the strongest path at delay 0."""
        mean, power = mean_and_power(x)
        if not power - abs(mean) ** 2 < 4 * arrival.amplitude**2:
            x = np.where(np.abs(x) < _SPIKE * arrival.amplitude, x, np.complex64(0))
            mean, power = mean_and_power(x)
        # A receiver's DC offset is taken out, unless it is no more than the signal's own mean.
        constant = mean if abs(mean) ** 2 > 20 * power / len(x) else 0
        size = self._waveform.fft_len
        weights = rotation(self._subcarriers * (2 * np.pi * arrival.advance / size))
        weights /= arrival.amplitude * size**0.5
        self._demodulator.demodulate(x, constant, arrival.offset / size, weights, self._grid)
        return self._grid
