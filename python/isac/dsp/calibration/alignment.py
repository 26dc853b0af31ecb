"""Finding each frame by its leakage, for a radio whose latency is unknown and jumps."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backlog import Backlog
from ..phy.waveform import Waveform
from .frame_search import SentFrame, find_frame, tail_len
from .integrity import path_amplitude
from .loop import MAX_LOOP_DELAY, Loopback, strongest
from .range_origin import RangeOrigin

MAX_LATENCY_S = 0.5
# What the buffers on the way to the radio may add, in samples.
_BUFFERED_LEN = 2**21
# A search costs a correlation for each frame that is held. After this many in vain, the next ones
# wait ever longer, unless the received power doubles.
_EAGER_SEARCHES = 3
# The strongest path has moved if less than this share of its amplitude is left.
_LEAST_SHARE = 0.6


class AlignedFrame(NamedTuple):
    """A frame beside its echo [antenna, sample], from range 0 on.

    Attributes:
        position: The frame's place in the stream that was sent.
        arrival: The echo's place in the stream that was received.
        correction: The factors for the received subcarriers, or None if the last ones still hold.
    """

    number: int
    position: int
    arrival: int
    reference: np.ndarray
    received: np.ndarray
    correction: np.ndarray | None


class LeakageAligner:
    """Pairs the frames that were sent with their echoes. One antenna leads all.

    It searches the frames that it holds for the one that is being received, and then expects the
    others at the same latency. One that is not there, or not whole, starts the search anew.

    Attributes:
        frames, dropped: The frames that were paired, and those that never will be.
        jumps: How often the latency changed.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.frames = self.dropped = self.jumps = 0
        self._reach = round(MAX_LATENCY_S * waveform.sample_rate) + waveform.period_len
        # The leakage may come this long before the strongest path.
        self._margin = min(waveform.fft_len, MAX_LOOP_DELAY // 2)
        self._sent: deque[SentFrame] = deque()
        self._received = Backlog()
        self._search_len = max(waveform.period_len, 2 * tail_len(waveform))
        self._oldest = self._newest = 0
        self._origin = RangeOrigin(waveform, lock=True)
        self._is_locked = False
        self._missed: dict[int, int] = {}  # the last frame that was not found, by its place
        self._shift = 0  # from a frame's place to that of its window in the received stream
        self._found_at = self._search_from = self._failures = self._next_measured = 0
        self._failed_power = self._amplitude = self._beyond_leakage = 0.0

    @property
    def latency(self) -> float:
        """From a frame's place in its stream to that of its leakage, in samples; NaN at first."""
        return self._shift + self._origin.delay

    @property
    def doubts(self) -> list[str]:
        """Those of the lock, as `RangeOrigin` has them."""
        return self._origin.doubts

    @property
    def has_room(self) -> bool:
        """Whether to `send` more before the receiver has caught up."""
        return self.is_starved or self._newest - self._oldest < 2 * self._reach + _BUFFERED_LEN

    @property
    def is_starved(self) -> bool:
        """Whether nothing can be done before the next `send`."""
        return not self._sent

    @property
    def can_receive(self) -> bool:
        """False while it is starved, and so far behind that more samples would only pile up."""
        return not self.is_starved or self._received.end - self._received.start < self._reach

    def send(self, number: int, position: int, samples: np.ndarray) -> None:
        """Keeps a frame, which starts at `position` in the stream that went to the radio.

        This and `has_room` may be used from a thread of their own.
        """
        self._sent.append(SentFrame(number, position, samples))
        self._newest = position

    def receive(self, samples: np.ndarray) -> None:
        """Keeps the next piece [antenna, sample] of the received stream."""
        self._received.add(samples)

    def next_echo(self) -> AlignedFrame | None:
        """None until there is more to go on."""
        while self._sent:
            if not self._is_locked:
                if self._received.end < self._search_from + self._search_len:
                    break
                self._search()
            elif self._received.end < self._end_of(self._sent[0]):
                break
            elif echo := self._follow():
                return echo
        return None

    def _leakage_of(self, frame: SentFrame) -> int:
        return frame.position + round(self.latency)

    def _end_of(self, frame: SentFrame) -> int:
        return self._leakage_of(frame) + math.ceil(self._beyond_leakage) + self.waveform.frame_len

    def _drop(self) -> None:
        self._oldest = self._sent.popleft().position
        self.dropped += 1

    def _search(self) -> None:
        """Looks through about one period of the received stream."""
        waveform, first, length = self.waveform, self._search_from, self._search_len
        samples = self._received.read(first, length)
        power = float(np.nansum([np.vdot(row, row).real for row in samples]))
        if power > 2 * self._failed_power:
            self._failures = 0
        wait = min(2 ** int(math.log2(self._failures + 1)), self._reach // length + 1)
        if power > 0 and (self._failures < _EAGER_SEARCHES or (self._failures + 1) % wait == 0):
            self._failed_power = power
            nearest = sorted(self._sent, key=lambda sent: abs(sent.position + self._shift - first))
            for channel in self._origin.channels(len(samples)):
                found = find_frame(waveform, nearest, samples[channel])
                if found and self._lock(*found, channel):
                    return
        self._failures += 1
        self._search_from += length - tail_len(waveform)
        self._received.forget(first - _EAGER_SEARCHES * length - waveform.frame_len)
        if not self.has_room and self._sent[0].position + self._shift + self._reach < first:
            self._drop()

    def _lock(self, frame: SentFrame, strongest_at: int, channel: int) -> bool:
        """Finds the leakage, which is the earliest path, on the last symbols of a frame."""
        waveform, origin, before = self.waveform, self._origin, self.latency
        tail = replace(waveform, symbols_per_frame=-(-tail_len(waveform) // waveform.symbol_len))
        first = self._search_from + strongest_at - self._margin
        skipped = waveform.frame_len - tail.frame_len
        heard = self._received.read(first + skipped, tail.frame_len + self._margin)[channel]
        _, paths = Loopback(tail, frame.samples[skipped:], heard).search()
        if not paths:
            return False
        origin.lead_with(channel)
        leakage, main = paths[0], strongest(paths)
        whole = round(leakage.delay - (self._margin if math.isnan(before) else origin.delay))
        origin.restart(leakage.delay - whole)
        self._shift = first + whole - frame.position
        self._beyond_leakage = main.delay - leakage.delay
        self._amplitude = abs(main.amplitude)
        self.jumps += abs(self.latency - before) > 0.5
        self._found_at, self._is_locked = self._leakage_of(frame), True
        self._failures = self._next_measured = 0
        return True

    def _follow(self) -> AlignedFrame | None:
        """Takes the oldest frame where it should be."""
        frame, origin, length = self._sent[0], self._origin, self.waveform.frame_len
        first, expected = frame.position + self._shift, self._leakage_of(frame)
        # A loss of whole periods may have left another frame's head here, which looks much alike.
        is_spliced = self._missed.get(expected, frame.number) != frame.number
        if expected < self._received.start or is_spliced:
            self._drop()
            return None
        window = self._received.read(first, length + 4 * self._margin)
        main = origin.delay + self._beyond_leakage
        amplitude = path_amplitude(self.waveform, frame.samples, window[origin.leader], main)
        is_measured = frame.number >= self._next_measured
        if amplitude <= _LEAST_SHARE * self._amplitude or (
            is_measured and not origin.locate(frame.samples, window)
        ):
            if expected <= self._found_at:  # the jump came after it began
                self._drop()
            else:
                self._is_locked, self._search_from = False, expected + length
                self._missed = {expected: frame.number}
            return None
        if main - origin.delay > self._beyond_leakage + 1:  # a fainter path is the leakage now
            self._beyond_leakage = main - origin.delay
        self._oldest = self._sent.popleft().position
        self._received.forget(expected + length - self._margin)
        self.frames, self._amplitude = self.frames + 1, amplitude
        start, correction = min(max(round(origin.delay), 0), 4 * self._margin), None
        if is_measured:
            self._next_measured = frame.number + origin.interval
            correction = origin.correction(origin.delay - start)
        received = window[:, start : start + length]
        return AlignedFrame(
            frame.number, frame.position, first + start, frame.samples, received, correction
        )
