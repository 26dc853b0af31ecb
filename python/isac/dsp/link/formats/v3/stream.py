"""A stream in, superframes out: search, lock, follow, and search again."""

from typing import NamedTuple

import numpy as np

from ...status import BurstReception
from .clock import BurstClock
from .follower import Bursts, Follower
from .layout import Layout
from .levels import SCAN_MEMORY_S, SILENT_BURSTS, superframes_in
from .reader import Reader, Superframe
from .search import Search

_FAILED_HEADERS = 4

# A search rests after this many looks, for this many times as long as a look, up to a limit.
_EAGER_LOOKS, _REST, _LONGEST_REST_S = 8, 7, 0.1
# The rests vary by up to this share, or a scanning beam could pass in one of them every time.
_DITHER, _GOLDEN = 0.3, (5**0.5 - 1) / 2

Piece = tuple[int, np.ndarray]  # a place in the stream, and the samples from there on


class Heard(NamedTuple):
    """A superframe, and the clocks that it came with.

    Attributes:
        start: Its first sample in the stream.
        offset: How far the signal lies above the receiver's centre, in subcarriers.
        clock_offset: The share by which the transmitter's sample clock is faster.
    """

    superframe: Superframe
    start: int
    offset: float
    clock_offset: float
    reception: BurstReception


class _Windows:
    """Gathers `length` samples from each of `starts` as the stream goes by, and nothing between."""

    def __init__(self, starts: np.ndarray, length: int, pitch: int) -> None:
        self.first, self.end = int(starts[0]), int(starts[-1]) + length
        self.samples = np.empty((len(starts), pitch), np.complex64)
        self.samples[:, length:] = 0
        self._starts, self._length, self._filled = starts.tolist(), length, [0] * len(starts)
        self._next = 0

    def take(self, pieces: list[Piece]) -> None:
        """Pieces come in order, and may overlap. What none of them has is 0."""
        for first, x in pieces:
            end = first + len(x)
            for index in range(self._next, len(self._starts)):
                start, filled = self._starts[index], self._filled[index]
                if start >= end:
                    break
                low, high = max(first - start, filled), min(end - start, self._length)
                if filled < low:
                    self.samples[index, filled:low] = 0
                if low < high:
                    self.samples[index, low:high] = x[start + low - first : start + high - first]
                self._filled[index] = max(high, filled)
                if high == self._length:
                    self._next = index + 1


class SuperframeStream:
    """Reads superframes, alike however the stream is cut, with its gaps or without them.

    Once it has found bursts it goes back to the earliest that it still holds.

    Args:
        may_rest: Pause a search that finds nothing, to keep up with a fast stream. The first
            superframe after a long silence may then be lost.
    """

    def __init__(self, layout: Layout, may_rest: bool) -> None:
        self._may_rest = may_rest
        self._layout, self.reader, waveform = layout, Reader(layout), layout.waveform
        # Without a gap of over two prefixes, a burst would be found at the wrong spacing too.
        has_gaps = waveform.period_len - waveform.frame_len > 2 * waveform.cp_len
        spacings = [waveform.frame_len] * has_gaps + [waveform.period_len]
        self._searches = [Search(layout, spacing) for spacing in spacings]
        self._position = 0
        self._follower: Follower | None = None
        self._pending: list[Bursts] = []
        self._last: Follower | None = None
        self._last_number: int | None = None
        self._heard: list[Heard] = []
        self.skip(0)

    @property
    def is_locked(self) -> bool:
        return self._follower is not None

    def skip(self, count: int) -> None:
        """Passes over that many samples, and searches afresh after them."""
        self._position += count
        self._held: list[Piece] = []
        self._search_from(self._position, None)

    def push(self, x: np.ndarray) -> list[Heard]:
        first, symbol = self._position, self._layout.waveform.symbol_len
        self._position += len(x)
        pieces = [*self._held, (first, x)]
        while self._read(pieces) if self._follower else self._search(pieces):
            pass
        # A faster clock can open a window before the last one has closed.
        self._held = [(at, y) for at, y in self._held if at + len(y) > self._position - symbol]
        self._held.append((self._position - len(x[-symbol:]), x[-symbol:].copy()))
        heard, self._heard = self._heard, []
        return heard

    def flush(self) -> list[Heard]:
        """Gets what it can from the bursts that have come."""
        end, heard = self._position, []
        while self._windows and self._windows.first < end:
            self._position = max(self._position, self._windows.end - 1)
            heard += self.push(np.zeros(1, np.complex64))
        self._finish()
        self._position, heard, self._heard = end, heard + self._heard, []
        self.skip(0)
        return heard

    def _search_from(self, position: int, clock: BurstClock | None) -> None:
        """`clock` is one that still holds, but cannot yet foresee the next burst."""
        self._follower, self._clock, self._failures = None, clock, 0
        self._start = self._floor = position
        self._windows: _Windows | None = None
        self._earlier: list[Piece] = []
        self._tried = self._misses = self._last_read = 0

    def _search(self, pieces: list[Piece]) -> bool:
        """Takes a step, if the samples for it have come. So does `_read`."""
        if self._windows is None:
            length = max(search.length for search in self._searches)
            self._windows = _Windows(np.array([self._start]), length, length)
            self._windows.take(self._earlier)
        self._windows.take(pieces)
        search, x = self._searches[self._tried], self._windows.samples[0]
        if self._position < self._start + search.length:
            return False
        self._tried = (self._tried + 1) % len(self._searches)
        if follower := self._lock(search, x[: search.length]):
            pieces[:0] = [*self._earlier, (self._start, x[: self._position - self._start])]
            floor = max(self._floor, self._earlier[0][0] if self._earlier else self._start)
            follower.go_back(floor - self._layout.waveform.cp_len // 2)
            self._follower, self._windows, self._earlier = follower, None, []
            self._last_read = follower.period
        elif not self._tried:
            rest, self._windows = self._rest(search), None
            self._earlier = [] if rest else [(self._start, x[: search.length])]
            self._start += search.advance + rest
        return True

    def _rest(self, search: Search) -> int:
        """The samples to pass over after a miss. A look at part of a period must be followed up."""
        self._misses += 1
        if not self._may_rest or search.advance < search.spacing or self._misses < _EAGER_LOOKS:
            return 0
        most = int(_LONGEST_REST_S * self._layout.waveform.frame_rate)
        rest = _REST * search.folds * (1 + _DITHER * (2 * (self._misses * _GOLDEN % 1) - 1))
        return min(round(rest), most) * search.spacing

    def _lock(self, search: Search, x: np.ndarray) -> Follower | None:
        """A follower that has learnt from the bursts in x, if they follow each other."""
        layout, slots = self._layout, len(self._layout.slot_times)
        for sighting in search.sightings(x):
            clock = self._clock
            if clock is None or clock.spacing != search.spacing:
                clock = BurstClock(search.spacing, layout.waveform.sample_rate, slots)
            follower = Follower(
                layout, clock, sighting._replace(start=self._start + sighting.start)
            )
            windows = self._windows_of(follower, search.folds)
            windows.take([(self._start, x), (windows.end, x[:0])])
            if run := follower.read(windows.samples):
                is_next = (np.diff(run.places) - 1) % layout.shape[0] == 0
                if 3 * np.sum(is_next & (np.diff(run.periods) == 1)) >= search.folds - 1:
                    return follower
        return None

    def _windows_of(self, follower: Follower, count: int) -> _Windows:
        waveform = self._layout.waveform
        length = waveform.frame_len - waveform.cp_len
        return _Windows(follower.windows(count), length, waveform.frame_len)

    def _read(self, pieces: list[Piece]) -> bool:
        follower = self._follower
        assert follower is not None
        if self._windows is None:
            self._windows = self._windows_of(follower, max(follower.next_count(), 1))
        self._windows.take(pieces)
        windows = self._windows
        if self._position < windows.end:
            return False
        self._windows = None
        if run := follower.read(windows.samples):
            self._assemble(run, follower)
        if self.reader.scan.has_stepped and follower.is_between_superframes:
            self._finish()  # or its end would show only when the beam comes back
        if self._is_lost(follower):
            self._finish()
            self._search_from(windows.end, None)
        elif follower.next_count() < 1:
            self._search_from(windows.end, follower.clock)
        return True

    def _is_lost(self, follower: Follower) -> bool:
        """Under a scan, silence and failures mean nothing until the beam should have come back."""
        bursts = self._layout.shape[0]
        if self.reader.scan.has_stepped:
            patience = bursts * superframes_in(self._layout, SCAN_MEMORY_S)
            return follower.period - self._last_read > patience
        return follower.silence >= min(SILENT_BURSTS, bursts) or self._failures >= _FAILED_HEADERS

    def _assemble(self, run: Bursts, follower: Follower) -> None:
        """A superframe ends with its last burst, or before one that cannot belong to it."""
        before = self._pending[-1].places[-1] if self._pending else -1
        cuts = np.flatnonzero(np.diff(run.places, prepend=before) <= 0).tolist()
        for low, high in zip([0, *cuts], [*cuts, None], strict=True):
            if low != high:
                self._pending.append(Bursts(*(each[low:high] for each in run)))
                self._last = follower
            if high is not None or run.places[-1] == self._layout.shape[0] - 1:
                self._finish()

    def _finish(self) -> None:
        pending, self._pending, follower = self._pending, [], self._last
        if not (pending and follower and follower.reference is not None):
            return
        bursts = (
            Bursts(*map(np.concatenate, zip(*pending, strict=True))) if pending[1:] else pending[0]
        )
        superframe, clock = self.reader.read(bursts, follower.reference), follower.clock
        self._failures = 0 if superframe.header else self._failures + 1
        self._last_read = follower.period if superframe.header else self._last_read
        if superframe.header and self._follower:  # a stream keeps its gaps, or goes on without
            self._searches = [each for each in self._searches if each.spacing == clock.spacing]
        number = superframe.header.frame if superframe.header else None
        if self.reader.scan.has_stepped and number is not None and number == self._last_number:
            return  # the rest of one that the far end had only interrupted
        self._last_number = number
        if superframe.header or superframe.share > 0.5 or self.reader.scan.has_stepped:
            start = int(bursts.starts[0] - round(bursts.places[0] * (clock.spacing + clock.slope)))
            offset = -follower.offset if follower.is_mirrored else follower.offset
            clock_offset = -clock.slope / clock.spacing
            reception = BurstReception(
                *(bursts.starts, bursts.places, bursts.scales),
                *(follower.offset, follower.is_mirrored, superframe.rebuild),
            )
            self._heard.append(Heard(superframe, start, offset, clock_offset, reception))
