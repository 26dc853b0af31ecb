"""Finding the frames in a stream."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from ..kernels import InterferenceProbe
from ..phy.waveform import Waveform
from .channel.estimation import mean_power
from .interference import EXCESS, excised, finite
from .preamble import SYNC_SYMBOLS
from .preamble_search import Arrival, PreambleSearch
from .training_search import TrainingSearch

# A frame that a clock this much faster has shortened is still not kept waiting for more samples.
_FASTEST_CLOCK = 25e-6
_PERIOD_ERROR = 1e-3  # a frame period may be short by this share
# A block of the second search is the longer of these, if that keeps it this far short of a frame.
_BLOCK_SYMBOLS, _BLOCK_LEN, _MARGIN_SYMBOLS = 16, 2**14, 7
# With this share of the power standing out of the spectrum, the first search begins to fail.
_BLINDING_SHARE = 0.2
# A block of the third search is no longer than the longer of these.
_WEAK_SYMBOLS, _WEAK_LEN = 96, 2**16


class _Spans:
    """Runs of positions in the stream."""

    def __init__(self) -> None:
        self._runs: list[tuple[int, int]] = []

    def add(self, first: int, last: int) -> None:
        touched = [run for run in self._runs if run[0] <= last and first <= run[1]]
        firsts, lasts = zip((first, last), *touched, strict=True)
        self._runs = [run for run in self._runs if run not in touched] + [(min(firsts), max(lasts))]

    def cover(self, start: int, stop: int) -> bool:
        return any(first <= start and stop <= last for first, last in self._runs)

    def end_at(self, position: int) -> None:
        self._runs = [
            (first, min(last, position)) for first, last in self._runs if first < position
        ]

    def forget(self, position: int) -> None:
        self._runs = [run for run in self._runs if run[1] > position]


class Acquisition:
    """Turns a stream, however it is cut, into the samples of each frame.

    The search goes on inside frames too: where samples were dropped, the next one comes early.

    Strong interference blinds it. So a second search follows, in fixed blocks, wherever the first
    has found no clean frame: it probes the spectrum, and looks again without what stands out. It
    lags by less than a frame, and so keeps none waiting.

    Frames below the noise have training symbols. A third search looks for those, in the same way,
    except in the pause after a frame.
    """

    def __init__(self, waveform: Waveform) -> None:
        prefix, symbol = waveform.cp_len, waveform.symbol_len
        self._waveform = waveform
        self._span = waveform.frame_len - prefix
        self._shrinkage = round(_FASTEST_CLOCK * waveform.frame_len)
        self._slack = round(_PERIOD_ERROR * waveform.period_len)
        self._search = PreambleSearch(waveform)

        self._probe = InterferenceProbe(waveform.fft_len, waveform.active_subcarriers, EXCESS)
        longest = waveform.symbols_per_frame - _MARGIN_SYMBOLS
        self._block = min(max(_BLOCK_SYMBOLS, _BLOCK_LEN // symbol), longest) * symbol
        self._before = self._search.history + symbol
        self._after = self._search.lookahead + symbol

        self._training = TrainingSearch(waveform)
        # This leaves the time to tell the training's peak from a sidelobe that came before it.
        longest = waveform.frame_len - 2 * self._training.span - 4 * symbol
        self._weak_block = min(max(_WEAK_SYMBOLS * symbol, _WEAK_LEN), longest)
        self._memory = self._before + self._probe.span + (SYNC_SYMBOLS + 2) * symbol

        # Silence goes before the stream, so that a frame may begin at its very first sample.
        self._scanned, self._rescanned, self._weakly_scanned = -symbol, 0, 0
        self._first = self._scanned - self._memory
        self._held = -self._first
        self._buffer = np.zeros(self._held, np.complex64)
        self._waiting: list[Arrival] = []
        # The second search passes over the first of these, and the third over the other two.
        self._clean, self._taken, self._pauses = _Spans(), _Spans(), _Spans()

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
        self._search_below_noise(end)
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
            scanned = min(self._scanned, self._rescanned, self._weakly_scanned)
            first = min([scanned - self._memory, *starts])
            kept = self._buffer[first - self._first : self._held]
            if 2 * (len(kept) + len(samples)) > len(self._buffer):
                self._buffer = np.empty(3 * (len(kept) + len(samples)), np.complex64)
            self._buffer[: len(kept)] = kept
            self._first, self._held = first, len(kept)
        self._buffer[self._held : self._held + len(samples)] = samples
        self._held += len(samples)

    def _expect(self, arrival: Arrival) -> None:
        """Of two views of one preamble, it keeps the one that interference has misled less."""
        symbol, waiting = self._waveform.symbol_len, self._waiting
        reach = (1.5 + arrival.training) * symbol
        if waiting and arrival.start < waiting[-1].start + reach:
            starts = [each.start for each in waiting]
            low, high = (bisect_left(starts, arrival.start + k) for k in (-reach, reach))
            waiting[low:high] = [max([*waiting[low:high], arrival], key=_rank)]
        else:
            waiting.append(arrival)
        if arrival.is_clean:
            first, last = arrival.start - symbol, arrival.start + self._span - symbol // 2
            self._clean.add(first, last)
            # Near the noise the training times a frame better, and may yet show a higher peak.
            is_sure = not arrival.training and arrival.match > self._waveform.active_subcarriers / 3
            self._taken.add(first if is_sure else first + self._training.span + 4 * symbol, last)
            # The next frame follows at once, or after the pause that the frame period asks for.
            self._pauses.end_at(first)
            self._pauses.add(last + 4 * symbol, first + self._waveform.period_len - self._slack)

    def _search_again(self, limit: int) -> None:
        """Takes the blocks that end by `limit`. Each is probed at its two ends."""
        first, size, symbol = self._rescanned, self._block, self._waveform.symbol_len
        self._rescanned = stop = max(first, limit // size * size)
        self._clean.forget(first)
        if self._clean.cover(first, stop):
            return
        blocks = [at for at in range(first, stop, size) if not self._clean.cover(at, at + size)]
        ends = {at + side for at in blocks for side in (0, size)}
        blinded = {at for at in ends if self._is_blinded(at + self._after)}
        for at in blocks:
            if at in blinded or at + size in blinded:
                x = excised(
                    self._waveform, self._samples(at - self._before, at + size + self._after)
                )
                found, _ = self._search.find(x[symbol // 2 :], at - symbol + symbol // 2)
                for arrival in found:
                    self._expect(arrival._replace(has_interference=True, is_excised=True))

    def _search_below_noise(self, end: int) -> None:
        """Takes each block in which training could begin, and end by `end`."""
        size, symbol = self._weak_block, self._waveform.symbol_len
        while (stop := (at := self._weakly_scanned) + size + self._training.span + symbol) <= end:
            self._weakly_scanned += size
            self._taken.forget(at)
            self._pauses.forget(at)
            is_known = self._taken.cover(at, at + size) or self._pauses.cover(at, at + size)
            if is_known or not self._training.span:
                continue
            x, is_blinded = self._samples(at - symbol, stop), self._is_blinded(stop)
            if is_blinded:
                x = excised(self._waveform, x)
            elif not mean_power(x) < 1e24:
                x = finite(x)
            for arrival in self._training.find(x, at - symbol):
                self._expect(arrival._replace(has_interference=is_blinded, is_excised=is_blinded))

    def _is_blinded(self, position: int) -> bool:
        x = self._samples(position - self._probe.span, position)
        return self._probe.share(x) > _BLINDING_SHARE


def _rank(arrival: Arrival) -> tuple[bool, float]:
    return arrival.is_clean, arrival.match * (1.5 if arrival.is_excised else 1)
