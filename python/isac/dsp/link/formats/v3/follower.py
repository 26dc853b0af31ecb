"""Following bursts that have been found: their schedule, their carrier and their channel."""

import math
from typing import NamedTuple

import numpy as np

from .....bindings.link import mean_and_power
from ....delay import rotation
from ....kernels import OffsetDemodulator
from . import channel, markers
from .clock import BurstClock
from .layout import Layout
from .search import Sighting

# A sample this many times the signal's amplitude is a fault, and is blanked.
_SPIKE = 100
# How far the carrier may wander from one run to the next, in radians a symbol.
_WANDER = 0.002
_SAMPLED_SYMBOLS = 256


class Bursts(NamedTuple):
    """Those of a run that were heard. All arrays have a first axis for them.

    Attributes:
        periods: By the follower's count.
        starts: In the stream.
        places: In their superframes.
        cells: [burst, symbol, subcarrier].
        gains: [burst, slot, subcarrier]; 0 in a slot that was not heard.
        noise: The same for the noise, in units of its usual level, which cells and gains share.
    """

    periods: np.ndarray
    starts: np.ndarray
    places: np.ndarray
    cells: np.ndarray
    gains: np.ndarray
    noise: np.ndarray


class Follower:
    """Says where the next bursts lie, and learns from each run of them.

    Attributes:
        period: That of the next burst.
        offset: The carrier offset in subcarriers, once any mirroring is undone.
        reference: The channel as the last run had it, with its mean delay at 0.
        silence: The periods since a burst was last heard. It is negative while some are read again.
    """

    def __init__(self, layout: Layout, clock: BurstClock, sighting: Sighting) -> None:
        self._layout, self.clock, waveform = layout, clock, layout.waveform
        self.period = self._last_heard = clock.place(sighting.start)
        self.offset, self.is_mirrored = sighting.offset, sighting.is_mirrored
        self.reference: np.ndarray | None = None
        self._place: int | None = None
        self._amplitude, self._variance = math.inf, 1.0
        self._kernel = OffsetDemodulator(waveform.fft_len, layout.shape[2], waveform.cp_len)

    @property
    def silence(self) -> int:
        return self.period - 1 - self._last_heard

    def next_count(self) -> int:
        """The bursts up to the end of the superframe, as far as their times can be foreseen."""
        foreseen = math.floor(self.clock.horizon(self._layout.waveform.cp_len / 2)) + 1
        return min(self._layout.shape[0] - (self._place or 0), foreseen - self.period)

    def windows(self, count: int) -> np.ndarray:
        """Where the first FFT window of each of the next bursts opens: amid its prefix."""
        starts = self.clock.starts(self.period + np.arange(count))
        return starts + self._layout.waveform.cp_len // 2

    def go_back(self, position: int) -> None:
        """To the first burst whose window opens there or later."""
        steps = math.floor(
            (self.windows(1)[0] - position) / (self.clock.spacing + self.clock.slope)
        )
        self.period -= steps
        if self._place is not None:
            self._place = (self._place - steps) % self._layout.shape[0]

    def read(self, x: np.ndarray) -> Bursts | None:
        """Takes the samples [burst, frame_len] from those windows on. None if none is heard."""
        layout, count = self._layout, len(x)
        periods = self.period + np.arange(count)
        starts, expected = self.clock.starts(periods), self._place
        self.period += count
        if expected is not None:
            self._place = (expected + count) % layout.shape[0]
        cells = self._demodulated(x)
        flat = cells.reshape(count, -1)
        pilots = flat.take(layout.pilot_cells, axis=1) * layout.pilots.conj()
        sample = cells.reshape(-1, layout.shape[2])
        sample = sample[:: len(sample) // _SAMPLED_SYMBOLS + 1]
        powers = np.mean(sample.real**2 + sample.imag**2, axis=0)
        weights = channel.spur_weights(powers)
        delays, phasors, is_heard = self._aligned(pilots, powers, weights**2)
        is_heard &= 4 * is_heard.sum(axis=1, keepdims=True) >= is_heard.shape[1]
        if not is_heard.any():
            return None

        pilots, phasors = pilots[is_heard], phasors[is_heard]
        steady, noise = channel.filtered(pilots * phasors.conj())
        gains = np.zeros((*is_heard.shape, layout.shape[2]), np.complex64)
        gains[is_heard] = steady * phasors
        candidates = flat.take(layout.marker_cells, axis=1)
        scores = markers.likelihoods(layout, candidates * weights, gains * weights, noise)
        places, has_burst = markers.likeliest_places(scores, expected), is_heard.any(axis=1)
        is_known = layout.is_marker[places][is_heard]
        measured = (candidates * layout.markers[places].conj())[is_heard]
        misfits = np.abs(measured - gains[is_heard] * is_known) ** 2
        levels = np.ones(gains.shape, np.float32)
        levels[is_heard], usual = channel.noise_levels(misfits, is_known)

        self._follow_carrier(measured * pilots.conj() * weights**2)
        self._follow_timing(periods, starts, delays, is_heard, steady * weights)
        self._last_heard = max(self._last_heard, int(periods[has_burst][-1]))
        self._place = int(places[-1] + 1) % layout.shape[0]
        scale = np.float32(usual**-0.5)
        cells *= scale
        run = Bursts(periods, starts, places, cells, gains * scale, levels * scale**2)
        return run if has_burst.all() else Bursts(*(each[has_burst] for each in run))

    def _demodulated(self, x: np.ndarray) -> np.ndarray:
        """At about unit power, and without what the sample clocks do within a burst."""
        waveform = self._layout.waveform
        size, samples = waveform.fft_len, x.ravel()[: -waveform.cp_len]
        if self.is_mirrored:
            samples = samples.conj()
        mean, power = mean_and_power(samples)
        if not power - abs(mean) ** 2 < 4 * self._amplitude**2:
            limit = min(_SPIKE * self._amplitude, 1e15)
            samples = np.where(np.abs(samples) < limit, samples, np.complex64(0))
            mean, power = mean_and_power(samples)
        amplitude = power**0.5 or 1.0
        # Gaps in a run lower its power, but must not make the next look like a fault.
        self._amplitude = (
            amplitude if math.isinf(self._amplitude) else max(amplitude, self._amplitude / 2)
        )
        advance = np.array([waveform.cp_len // 2 - waveform.cp_len])
        weights = rotation(channel.delay_slopes(waveform, advance)[0]) / (amplitude * size**0.5)
        cells = np.empty((len(x), *self._layout.shape[1:]), np.complex64)
        self._kernel.demodulate(
            samples, mean, self.offset / size, weights, cells.reshape(-1, len(weights))
        )
        times = (np.arange(waveform.symbols_per_frame) + 0.5) * waveform.symbol_len
        drifts = times * (self.clock.slope / self.clock.spacing)
        cells *= rotation(channel.delay_slopes(waveform, -drifts))
        return cells

    def _aligned(
        self, pilots: np.ndarray, powers: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the last channel or, if that has changed too much, with a single path."""
        waveform, slots = self._layout.waveform, pilots.reshape(-1, pilots.shape[2])
        tries = []
        for reference in self.reference, powers:
            if reference is not None and not (tries and tries[0].is_heard.all()):
                tries.append(channel.align(waveform, slots, reference * weights))
        best = max(tries, key=lambda each: each.is_heard.sum())
        is_heard, shape = np.any([each.is_heard for each in tries], axis=0), pilots.shape
        return (
            best.delays.reshape(shape[:2]),
            best.phasors.reshape(shape),
            is_heard.reshape(shape[:2]),
        )

    def _follow_carrier(self, products: np.ndarray) -> None:
        """A Kalman filter."""
        waveform = self._layout.waveform
        step, variance = markers.phase_step(self._layout, products)
        gain = self._variance / (self._variance + variance)
        self.offset += gain * step * waveform.fft_len / waveform.symbol_len / (2 * math.pi)
        self._variance = (1 - gain) * self._variance + _WANDER**2

    def _follow_timing(
        self,
        periods: np.ndarray,
        starts: np.ndarray,
        delays: np.ndarray,
        is_heard: np.ndarray,
        gains: np.ndarray,
    ) -> None:
        """It is the mean delay that counts, so that the paths stay centred in the prefix."""
        waveform, clock = self._layout.waveform, self.clock
        centre = channel.mean_delay(waveform, gains)
        shift = rotation(channel.delay_slopes(waveform, np.array([-centre]))[0])
        self.reference = gains.mean(axis=0) * shift
        within = self._layout.slot_times / clock.spacing
        lateness = (starts - periods * clock.spacing)[:, None] + delays + centre
        clock.add(
            (periods[:, None] + within)[is_heard], (lateness + clock.slope * within)[is_heard]
        )
