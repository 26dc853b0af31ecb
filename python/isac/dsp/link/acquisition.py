"""Finding frames in a stream, with their timing and carrier offset."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...bindings.link import OffsetDemodulator, RepeatFinder, mean_and_power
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
        self._inverse = np.zeros(size, np.complex64)
        self._inverse[self._subcarriers] = np.conj(sync)
        self._steps = np.conj(fft.fft(_steps(np.conj(self._inverse))))
        self._shifts = np.arange(-(size // 8), size // 8 + 1)
        # What a path loses by its place in the window: interference outside the prefix, and a
        # little for being off centre, which keeps room for the clocks to drift.
        off_centre = np.abs((np.arange(size) - prefix / 2 + size / 2) % size - size / 2)
        loss = 2 * np.maximum(off_centre - prefix / 2, 0) / size
        self._loss = fft.rfft(loss + 0.005 * np.minimum(2 * off_centre / prefix, 1) ** 2)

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
        size, prefix = self._waveform.fft_len, self._waveform.cp_len
        x = self._buffer[near + prefix - self._first :][: 2 * size]
        mean, power = mean_and_power(x)
        if not np.isfinite(power):
            x = np.where(np.abs(x) < 1e15, x, np.complex64(0))
            mean, power = mean_and_power(x)
        if power - abs(mean) ** 2 <= 1e-6 * power:
            return None
        amplitude = (power - abs(mean) ** 2) ** 0.5
        x = (x - mean) / amplitude
        fraction = float(np.angle(np.vdot(x[:size], x[size:]))) / (2 * np.pi)
        x *= rotation(np.arange(2 * size) * (-2 * np.pi * fraction / size))
        spectrum = fft.fft(x[:size] + x[size:])

        # The steps in phase between neighbouring subcarriers hardly depend on channel or timing.
        matches = np.abs(fft.ifft(fft.fft(_steps(spectrum)) * self._steps)[self._shifts])
        match = matches.max() ** 2 / len(self._subcarriers)
        if not match > _WORTH_TRYING:
            return None
        shift = int(self._shifts[matches.argmax()])

        profile = np.abs(fft.ifft(np.roll(spectrum, -shift) * self._inverse)) ** 2
        strongest = int(profile.argmax())
        floor = np.partition(profile, size // 2)[size // 2]
        paths = np.roll(profile * (profile >= min(10 * floor, profile[strongest])), -strongest)
        losses = fft.irfft(np.conj(fft.rfft(paths)) * self._loss, size)
        least = -(-prefix // 16)
        advance = least + int(losses[least : prefix + 1].argmin())
        # The preamble repeats, so it gives its start only modulo `size`.
        start = near + (strongest + size // 2) % size - size // 2
        if abs(start - near) > size // 4:
            start = max(near + strongest, near + strongest - size, key=self._repetition)
        return Arrival(start, advance, shift + fraction, amplitude, bool(match > _BEYOND_DOUBT))

    def _repetition(self, start: int) -> float:
        size, prefix = self._waveform.fft_len, self._waveform.cp_len
        x = self._buffer[start - self._first :][: 2 * (size + prefix)]
        return abs(np.vdot(x[:-size], x[size:]))

    def _demodulate(self, x: np.ndarray, arrival: Arrival) -> np.ndarray:
        """The grid at about unit power, with the strongest path at delay 0."""
        mean, power = mean_and_power(x)
        if not power - abs(mean) ** 2 < 4 * arrival.amplitude**2:
            x = np.where(np.abs(x) < _SPIKE * arrival.amplitude, x, np.complex64(0))
            mean, power = mean_and_power(x)
        # A receiver's DC offset is taken out, unless it is no more than the signal's own mean.
        constant = mean if abs(mean) ** 2 > 20 * power / len(x) else 0
        size = self._waveform.fft_len
        weights = rotation(2 * np.pi * (self._subcarriers * arrival.advance % size) / size)
        weights /= arrival.amplitude * size**0.5
        self._demodulator.demodulate(x, constant, arrival.offset / size, weights, self._grid)
        return self._grid


def _steps(spectrum: np.ndarray) -> np.ndarray:
    """The phase of each bin against the next, as unit numbers; 0 where either is empty."""
    steps = spectrum * np.conj(np.roll(spectrum, -1))
    return steps / (np.abs(steps) + np.float32(1e-20))
