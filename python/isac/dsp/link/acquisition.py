"""Finding the frames in a stream."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..waveform import Waveform
from .interference import are_blinding, excised, probe_len
from .preambles import Arrival, PreambleSearch

# A frame that a clock this much faster has shortened is still not kept waiting for more samples.
_FASTEST_CLOCK = 25e-6
_BLOCK_SYMBOLS = 16
_PROBE_SPACING = 2**13


class FrameFinder:
    """Turns a stream, however it is cut, into the samples of each frame.

    The search goes on inside frames too: where samples were dropped, the next one comes early.

    Strong interference blinds it. So a second search follows, in fixed blocks, wherever the first
    has found no clean frame: it probes the spectrum, and looks again without what stands out. It
    lags by less than a frame, and so keeps none waiting.
    """

    def __init__(self, waveform: Waveform, sync: np.ndarray) -> None:
        prefix, symbol = waveform.cp_len, waveform.symbol_len
        self._waveform = waveform
        self._span = waveform.frame_len - prefix
        self._shrinkage = round(_FASTEST_CLOCK * waveform.frame_len)
        self._search = PreambleSearch(waveform, sync)

        self._block = min(waveform.symbols_per_frame // 4, _BLOCK_SYMBOLS) * symbol
        self._probe_step = -(-_PROBE_SPACING // self._block) * self._block
        self._before = self._search.history + symbol
        self._after = self._search.lookahead + symbol
        self._memory = self._before + self._probe_step + probe_len(waveform)

        # Silence goes before the stream, so that a frame may begin at its very first sample.
        self._scanned, self._rescanned = -symbol, 0
        self._first = self._scanned - self._memory
        self._held = -self._first
        self._buffer = np.zeros(self._held, np.complex64)
        self._waiting: list[Arrival] = []
        self._clean: list[list[int]] = []  # the first and last position of each run of clean frames

    def push(self, samples: np.ndarray) -> Iterator[tuple[Arrival, np.ndarray]]:
        """Yields each frame whose last FFT window is now in, from a symbol before its first."""
        self._append(samples)
        end = self._first + self._held
        found, judged = self._search.find(
            self._samples(self._scanned - self._search.history, end), self._scanned
        )
        self._scanned += judged
        for arrival in found:
            self._expect(arrival)
        self._search_again(end - self._after)
        while self._waiting:
            arrival = self._waiting[0]
            at = arrival.start + self._waveform.cp_len - arrival.advance
            spared = max(self._shrinkage - arrival.advance, 0)
            if at + self._span - spared > end:
                break
            x = self._samples(at - self._waveform.symbol_len, at + self._span - spared)
            del self._waiting[0]
            yield arrival, np.pad(x, (0, spared)) if spared else x

    def _samples(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[start - self._first : stop - self._first]

    def _append(self, samples: np.ndarray) -> None:
        if self._held + len(samples) > len(self._buffer):
            starts = (a.start - 2 * self._waveform.symbol_len for a in self._waiting)
            first = min([min(self._scanned, self._rescanned) - self._memory, *starts])
            kept = self._buffer[first - self._first : self._held]
            if 2 * (len(kept) + len(samples)) > len(self._buffer):
                self._buffer = np.empty(3 * (len(kept) + len(samples)), np.complex64)
            self._buffer[: len(kept)] = kept
            self._first, self._held = first, len(kept)
        self._buffer[self._held : self._held + len(samples)] = samples
        self._held += len(samples)

    def _is_clean(self, arrival: Arrival) -> bool:
        return arrival.is_likely and not arrival.has_interference

    def _expect(self, arrival: Arrival) -> None:
        """Of two views of one preamble, it keeps the one that interference has misled less."""

        def rank(each: Arrival) -> tuple[bool, float]:
            return self._is_clean(each), each.match * (1.5 if each.is_excised else 1)

        symbol, waiting = self._waveform.symbol_len, self._waiting
        low, high = (
            bisect_left(waiting, arrival.start + side * 1.5 * symbol, key=lambda each: each.start)
            for side in (-1, 1)
        )
        waiting[low:high] = [max([*waiting[low:high], arrival], key=rank)]
        if self._is_clean(arrival):
            first, last = arrival.start - symbol, arrival.start + self._span - symbol // 2
            if self._clean and first <= self._clean[-1][1]:
                self._clean[-1][1] = last
            else:
                self._clean.append([first, last])

    def _search_again(self, limit: int) -> None:
        """Takes the blocks that end by `limit`."""
        first, size = self._rescanned, self._block
        self._rescanned = stop = max(first, limit // size * size)
        self._clean = [run for run in self._clean if run[1] > first]
        if stop == first or any(a <= first and stop <= b for a, b in self._clean):
            return
        blocks = np.arange(first, stop, size)
        for a, b in self._clean:
            blocks = blocks[(blocks < a) | (blocks + size > b)]
        if not len(blocks):
            return
        # A block goes by the latest probes at its start and at its end.
        ends = np.add.outer([0, size], blocks) // self._probe_step * self._probe_step + self._after
        places, which = np.unique(ends, return_inverse=True)
        length = probe_len(self._waveform)
        probes = np.stack([self._samples(place - length, place) for place in places])
        is_blind = are_blinding(self._waveform, probes)[which.reshape(ends.shape)].any(axis=0)
        for block in blocks[is_blind].tolist():
            x = self._samples(block - self._before, block + size + self._after)
            lead = self._waveform.symbol_len // 2
            found, _ = self._search.find(
                excised(self._waveform, x)[lead:], block - self._waveform.symbol_len + lead
            )
            for arrival in found:
                self._expect(replace(arrival, has_interference=True, is_excised=True))
