"""The compensation that one short burst showed, held for the runs of bursts that follow.

Within a burst even the movers stand still, so it shows the faults better than a batch does. As in
`held`, the power that is left in each later burst tells whether the compensation still holds.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ....bindings.impairments import FFT_LEN_STEP, compensate_bursts
from ...phy.modem import window_advance
from ...phy.waveform import Waveform
from .distortion import Distortion
from .frame import Cleaned
from .held import LONGEST_PAUSE, MOST_OVER_NOISE, compensate_frames, most_rise
from .report import Levels
from .samples import clean_up_samples

# Only the report ages: a fault that comes, goes or changes ends the hold at once.
_LONGEST_S = 5.0
# With fewer symbols, a fit to one burst leaves too little to show a fault.
_FEWEST_SYMBOLS, _SHORTEST_FFT = 4, 32
# Images, and phase noise within the symbols, take four fifths of the time. They are left in if they
# raise the noise by less than the first factor, 0.5 dB. With more symbols a second than a third of
# a core could correct, at all antennas together, the second holds: about 2 dB.
_LEFT_IN, _LEFT_IN_WHEN_BUSY, _BUSY_RATE = 1.12, 1.7, 50e3
# What is left in has few degrees of freedom, and may be this many times as much in one burst.
_SWING = 3
# The bursts behind one that fails are worked on in vain, so no more are taken at a time.
_LONGEST_RUN = 64

Streams = Sequence[np.ndarray]
# From what was sent and received, and the correction, it writes rows [antenna, frame, ...], and
# returns the power that is left [antenna, frame].
Kernel = Callable[[np.ndarray, Streams, np.ndarray, np.ndarray], np.ndarray]


class HeldBursts:
    """For all antennas. Frames are [frame, sample], and rows [antenna, frame, ...].

    Attributes:
        levels: What was found at each antenna.
    """

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform, self._ones = waveform, np.ones(waveform.active_subcarriers, np.complex64)
        is_busy = antennas * waveform.symbols_per_frame * waveform.frame_rate > _BUSY_RATE
        self._left_in = _LEFT_IN_WHEN_BUSY if is_busy else _LEFT_IN
        self._frames_left = self._pause = self._batches_to_wait = 0
        self.levels: Sequence[Levels] = ()

    @staticmethod
    def suits(waveform: Waveform) -> bool:
        fits = waveform.fft_len >= _SHORTEST_FFT and not waveform.fft_len % FFT_LEN_STEP
        return fits and waveform.symbols_per_frame >= _FEWEST_SYMBOLS

    def learn(
        self, sent: np.ndarray, received: Streams, correction: np.ndarray | None, rows: np.ndarray
    ) -> bool:
        """Tries the compensation of a batch's first burst on them all. If it holds, `rows` stand.

        After a failure, ever more batches go by before the next attempt.
        """
        self._frames_left = 0
        if self._batches_to_wait:
            self._batches_to_wait -= 1
        elif self._holds(sent, received, self._ones if correction is None else correction, rows):
            self._frames_left, self._pause = int(_LONGEST_S * self._waveform.frame_rate), 0
            return True
        else:
            self._batches_to_wait = self._pause
            self._pause = min(2 * self._pause + 1, LONGEST_PAUSE)
        return False

    def apply(
        self, sent: np.ndarray, received: Streams, correction: np.ndarray | None, rows: np.ndarray
    ) -> int:
        """Writes the rows of some of the first frames, and returns how many.

        If that is none, there is something to learn.
        """
        if not (count := min(len(sent), self._frames_left, _LONGEST_RUN)):
            return 0
        factors = self._ones if correction is None else correction
        powers = self._kernel(sent[:count], [y[:count] for y in received], factors, rows[:, :count])
        if not (are_usual := self._are_usual(powers)).all():
            self._frames_left = count = int(are_usual.argmin())
        self._frames_left -= count
        return count

    def _are_usual(self, powers: np.ndarray) -> np.ndarray:
        return ((self._least <= powers) & (powers <= self._most)).all(axis=0)

    def _holds(
        self, sent: np.ndarray, received: Streams, factors: np.ndarray, rows: np.ndarray
    ) -> bool:
        waveform, count, cleaned = self._waveform, self._waveform.symbols_per_frame, []
        for y in received:
            room = np.empty((3, count, len(factors)), np.complex64)
            own = clean_up_samples(waveform, sent[0], y[0], room, has_gaps=True)[1]
            if (
                not (own and own.levels.noise)
                or own.levels.dc
                or own.levels.tone
                or own.levels.burst
            ):
                return False
            cleaned.append(own)
        self.levels = [each.levels for each in cleaned]
        noise = np.array([[levels.noise] for levels in self.levels]) * count / (count - 1)
        rise = most_rise(count * len(factors))
        for kernel, most_over_noise in (
            (self._shared(sent, received, cleaned), self._left_in),
            (self._separate(cleaned), MOST_OVER_NOISE),
        ):
            powers = kernel(sent, received, factors, rows)
            usual = np.median(powers, axis=1, keepdims=True)
            if np.all(usual < most_over_noise * noise):
                self._kernel, left_in = kernel, np.maximum(usual - noise, 0)
                self._least = (usual - left_in) / rise
                self._most = usual * rise + (_SWING - 1) * left_in
                return bool(self._are_usual(powers).all())
        return False

    def _shared(self, sent: np.ndarray, received: Streams, cleaned: Sequence[Cleaned]) -> Kernel:
        """One pass for all antennas, with the amplifier as the one that shows it best has it."""
        waveform = self._waveform
        best = max(cleaned, key=lambda each: each.levels.compression / each.levels.noise)
        amplifier = best.distortion if best.levels.compression else Distortion()
        aligns_phases = any(each.levels.phase_variance for each in cleaned)
        window = waveform.fft_len, window_advance(waveform)
        responses = np.zeros((len(received), len(self._ones)), np.complex64)
        settings = *window, responses, best.power, amplifier.terms, amplifier.linear, aligns_phases

        def kernel(x: np.ndarray, ys: Streams, factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
            symbols = x.reshape(len(x), waveform.symbols_per_frame, -1)
            factors = factors * np.complex64(amplifier.gain)
            return compensate_bursts(symbols, ys, *settings, factors, list(rows))

        sums = np.empty((len(received), len(sent), 3, len(self._ones)), np.float32)
        kernel(sent, received, self._ones / np.complex64(amplifier.gain), sums)
        real, imaginary, spectrum = sums.sum(axis=1).swapaxes(0, 1)
        responses[:] = (real + 1j * imaginary) / (spectrum + 1e-3 * spectrum.mean())
        return kernel

    def _separate(self, cleaned: Sequence[Cleaned]) -> Kernel:
        """Each antenna's own compensation, with its images and its phase within the symbols."""
        waveform = self._waveform

        def kernel(x: np.ndarray, ys: Streams, factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
            each = zip(cleaned, ys, rows, strict=True)
            powers = [compensate_frames(waveform, own, x, y, factors, to) for own, y, to in each]
            return np.where(rows[0, :, 0, 2].any(axis=1), powers, np.nan)

        return kernel
