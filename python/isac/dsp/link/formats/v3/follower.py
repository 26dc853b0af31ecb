"""Following bursts that have been found: their schedule, their carrier and their channel."""

import math
from typing import NamedTuple

import numpy as np

from ....delay import rotation
from . import channel
from .clock import BurstClock
from .demodulation import demodulated, subcarrier_powers
from .layout import Layout
from .markers import find_markers
from .search import Sighting

# How far the carrier may wander from one run to the next, in radians a symbol.
_WANDER = 0.002
# A run that is mostly silent moves the clock only with this much evidence, which is about the
# energy of its pilots over the noise. A few faint slots, or false ones, would misplace the paths.
_AMPLE_EVIDENCE = 200


class Bursts(NamedTuple):
    """Those of a run that were heard. All arrays have a first axis for them.

    Attributes:
        periods: By the follower's count.
        starts: In the stream.
        places: In their superframes.
        cells: [burst, symbol, subcarrier].
        gains: [burst, slot, subcarrier]; 0 in a slot that was not heard.
        noise: The same for the noise's power.
        scales: What turns those powers into the stream's own.
    """

    periods: np.ndarray
    starts: np.ndarray
    places: np.ndarray
    cells: np.ndarray
    gains: np.ndarray
    noise: np.ndarray
    scales: np.ndarray


class Follower:
    """Says where the next bursts lie, and learns from each run of them.

    Attributes:
        period: That of the next burst.
        offset: The carrier offset in subcarriers, once any mirroring is undone.
        reference: The channel as the last run had it, with its mean delay at 0.
        silence: The periods since a burst was last heard. It is negative while some are read again.
    """

    def __init__(self, layout: Layout, clock: BurstClock, sighting: Sighting) -> None:
        self._layout, self.clock = layout, clock
        self.period = self._last_heard = clock.place(sighting.start)
        self.offset, self.is_mirrored = sighting.offset, sighting.is_mirrored
        self.reference: np.ndarray | None = None
        self._place: int | None = None
        self._variance = 1.0

    @property
    def silence(self) -> int:
        return self.period - 1 - self._last_heard

    @property
    def is_between_superframes(self) -> bool:
        return self._place == 0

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
        x, drift = x.conj() if self.is_mirrored else x, self.clock.slope / self.clock.spacing
        cells, scale = demodulated(layout.waveform, x, layout.shape[2], self.offset, drift)
        pilots = cells.reshape(count, -1).take(layout.pilot_cells, axis=1) * layout.pilots.conj()
        powers = subcarrier_powers(cells)
        weights = channel.spur_weights(powers)
        delays, phasors, evidence, amplitudes = self._aligned(pilots, powers)
        is_heard = channel.heard(evidence.ravel()).reshape(evidence.shape)
        is_heard &= 4 * is_heard.sum(axis=1, keepdims=True) >= is_heard.shape[1]
        if not is_heard.any():
            return None

        steady, rough = channel.filtered((pilots * phasors.conj())[is_heard], amplitudes[is_heard])
        gains, noise = np.zeros_like(pilots), np.ones(pilots.shape, np.float32)
        gains[is_heard], noise[is_heard] = steady * phasors[is_heard], rough
        markers = find_markers(layout, cells, gains, noise, expected)
        noise[is_heard], has_burst = markers.noise(gains, is_heard), is_heard.any(axis=1)

        is_faint = 2 * len(steady) < is_heard.size and evidence[is_heard].sum() < _AMPLE_EVIDENCE
        if self.reference is None or not is_faint:
            self._follow_carrier(*markers.phase_step(pilots * (weights**2 * is_heard[..., None])))
            self._follow_timing(periods, starts, delays, is_heard, steady * weights)
        self._last_heard = max(self._last_heard, int(periods[has_burst][-1]))
        self._place = int(markers.places[-1] + 1) % layout.shape[0]
        run = Bursts(periods, starts, markers.places, cells, gains, noise, np.full(count, scale))
        return run if has_burst.all() else Bursts(*(each[has_burst] for each in run))

    def _aligned(self, pilots: np.ndarray, powers: np.ndarray) -> channel.Alignment:
        """With the last channel or, if that has changed too much, with a single path."""
        waveform, slots = self._layout.waveform, pilots.reshape(-1, pilots.shape[2])
        tries = []
        if self.reference is not None:
            reference = self.reference * channel.spur_weights(powers) ** 2
            tries.append(channel.align(waveform, slots, reference))
        if not (tries and channel.heard(tries[0].evidence).all()):
            tries.append(channel.align(waveform, slots, channel.signal_weights(powers)))
        best = max(tries, key=lambda each: each.evidence.sum())
        best = best._replace(evidence=np.max([each.evidence for each in tries], axis=0))
        return channel.Alignment(*(x.reshape(*pilots.shape[:2], *x.shape[1:]) for x in best))

    def _follow_carrier(self, step: float, variance: float) -> None:
        """A Kalman filter, for what is left of the offset in radians a symbol."""
        waveform = self._layout.waveform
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
        shift = rotation(waveform.subcarriers * (2 * math.pi * centre / waveform.fft_len))
        self.reference = gains.mean(axis=0) * shift
        within = self._layout.slot_times / clock.spacing
        lateness = (starts - periods * clock.spacing)[:, None] + delays + centre
        clock.add(
            (periods[:, None] + within)[is_heard], (lateness + clock.slope * within)[is_heard]
        )
