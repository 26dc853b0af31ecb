"""Where range 0 lies in a received stream: by calibration, or locked to the leakage."""

import math
from typing import NamedTuple

import numpy as np

from ..delay import subcarrier_phasors
from ..phy.waveform import Waveform
from ..units import range_from_delay
from .loop import FAINTEST_LEAKAGE, Loopback, Path, is_faint, strongest

_SYMBOLS = 16
# The leakage is followed through steps of up to this many samples, and no farther: what then lies
# nearest is more likely a target.
_MAX_STEP = 4
# Once found, it is held until it is 10 dB weaker than it had to be.
_HELD_RANGE, _HELD_EARLY_RANGE = 1e-4, FAINTEST_LEAKAGE / 10
# Below this share of the strongest path, its noise would shake that path above the map's noise.
_SHAKY_SHARE = 0.1
# The manual asks for a reflector beyond this many range cells.
_CALIBRATED_CELLS = 8
_MAX_BOOST = 10
_SHORT_PERIOD_S = 0.01


class _Tracking(NamedTuple):
    """How the leakage is followed.

    Attributes:
        interval_s: The least time between two measurements.
        averaged: How many of them are averaged.
        jitter: One that differs by more samples than this is a step, and is taken as it is.
        dead_band: The origin stays until the average has moved this many samples.
    """

    interval_s: float
    averaged: int
    jitter: float
    dead_band: float


_EVERY_FRAME = _Tracking(0, 8, 0.25, 0)
# Many short frames make one map, in which the leakage cancels only if the origin holds still. And
# someone who walks past the antennas pulls each measurement to and fro.
_STEADY = _Tracking(0.2, 16, 1, 0.05)


class RangeOrigin:
    """The delay of range 0, and the correction that takes it and the radio's response out.

    Args:
        waveform: The waveform description.
        lock: Follow the leakage. It is the earliest path that has been seen.
        delay: The calibrated delay of range 0 in samples, which `lock` overrides; None for none.
        beyond_leakage: How many samples range 0 lies after the leakage, if `lock` is set.
        response: The radio's gain on each active subcarrier; None is flat.

    Attributes:
        delay: The latest delay of range 0; NaN until the leakage is found.
        interval: The frame periods from one measurement to the next.
        leader: The receive channel whose leakage is followed.
        doubts: What the user should be told of the lock, for its owner to take out.
    """

    def __init__(
        self,
        waveform: Waveform,
        lock: bool,
        delay: float | None = None,
        beyond_leakage: float = 0.0,
        response: np.ndarray | None = None,
    ) -> None:
        self.waveform, self.lock = waveform, lock
        self.delay, self._calibrated = math.nan if lock else delay or 0.0, delay
        self.leader = self._turn = 0
        self.doubts: list[str] = []
        self._beyond_leakage = beyond_leakage
        gains = np.ones(waveform.active_subcarriers) if response is None else response
        self._equalizer = gains.conj() / np.maximum(abs(gains), 1 / _MAX_BOOST) ** 2
        is_short = waveform.period_len < round(_SHORT_PERIOD_S * waveform.sample_rate)
        is_short |= waveform.symbols_per_frame < _SYMBOLS
        self._tracking = self._usual_tracking = _STEADY if is_short else _EVERY_FRAME
        self.interval = max(round(self._tracking.interval_s * waveform.frame_rate), 1)
        self._average, self._averaged = self.delay, 0

    def locate(self, reference: np.ndarray, received: np.ndarray, sent_at: float = 0.0) -> bool:
        """Updates `delay` from a frame that left `sent_at` samples into `received` [channel, ...].

        Returns False if the leakage is wanted and is on no channel.
        """
        if not self.lock:
            return True
        expected = sent_at + self._average - self._beyond_leakage
        for channel in self.channels(len(received)):
            loopback = Loopback(
                self.waveform, reference, received[channel], _SYMBOLS, self._equalizer
            )
            if found := self._find(loopback, expected):
                self.lead_with(channel)
                self._update(*found, expected, sent_at)
                return True
        return False

    def channels(self, count: int) -> list[int]:
        """In the order in which to look for the leakage."""
        return sorted(range(count), key=lambda channel: channel != self.leader)

    def lead_with(self, channel: int) -> None:
        if channel != self.leader:
            self.doubts.append(
                f"receive channel {self.leader} hears no leakage, so range 0 is taken from channel "
                f"{channel}: check its cable and antenna"
            )
            self.leader = channel

    def restart(self, leakage: float) -> None:
        """Starts a new average, from this delay of the leakage."""
        self._averaged, self._turn = 1, 0
        self._move(leakage + self._beyond_leakage)

    def _find(self, loopback: Loopback, expected: float) -> tuple[Path, Path] | None:
        """The leakage, and the strongest path."""
        if math.isnan(expected):
            paths = loopback.search()[1]
            return (paths[0], strongest(paths)) if paths else None
        channel = loopback.channel(expected)
        if not (paths := channel.paths(_HELD_RANGE, _HELD_EARLY_RANGE)):
            return None
        if loopback.overruns(expected, main := strongest(paths)):
            channel = loopback.channel_with(expected, main)
            paths = channel.paths(_HELD_RANGE, _HELD_EARLY_RANGE)
        # Nothing comes before the leakage. If a path does, the leakage had been too weak to see.
        before = [p for p in paths if p.delay < expected - _MAX_STEP and not channel.has_holes]
        faint = [p for p in before if is_faint(p, main) and not is_faint(p, main, FAINTEST_LEAKAGE)]
        if self._turn and faint:  # most are far echoes, and each takes long to rule out
            faint = [faint[self._turn % len(faint)]]
        self._turn += 1
        due = [p for p in before if p in faint or not is_faint(p, main)]
        if first := loopback.earliest([p for p in due if not channel.is_ripple(p, main)], main):
            return first, main
        near = min(paths, key=lambda path: abs(path.delay - expected), default=None)
        return (near, main) if near and abs(near.delay - expected) < _MAX_STEP else None

    def _update(self, leakage: Path, main: Path, expected: float, sent_at: float) -> None:
        self._tracking = _STEADY if is_faint(leakage, main, _SHAKY_SHARE) else self._usual_tracking
        if abs(step := leakage.delay - expected) < self._tracking.jitter:
            self._averaged = min(self._averaged + 1, self._tracking.averaged)
            self._move(self._average + step / self._averaged)
            return
        self.restart(leakage.delay - sent_at)
        metres = range_from_delay(1 / self.waveform.sample_rate)
        if step < -_MAX_STEP:
            self.doubts.append(
                f"range 0 has moved to a weak path {-step * metres:.3g} m nearer, which is taken "
                "for the leakage: any ranges before now were short by that much"
            )
        off = 0 if self._calibrated is None else (self.delay - self._calibrated) * metres
        if abs(off) > _CALIBRATED_CELLS * self.waveform.range_resolution_m:
            self.doubts.append(
                f"the leakage lies {off:+.3g} m from where it was calibrated, so an echo may have "
                "been taken for it: raise a gain, calibrate again, or turn lock_to_leakage off"
            )

    def _move(self, average: float) -> None:
        self._average = average
        if not abs(average - self.delay) <= self._tracking.dead_band:
            self.delay = average

    def correction(self, late: float) -> np.ndarray:
        """The factors for the subcarriers of a frame whose range 0 is `late` samples late."""
        return (self._equalizer * subcarrier_phasors(self.waveform, -late)).astype(np.complex64)
