"""The filter that turns a stream into its echoes over all paths, at each antenna."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...bindings.echo import BLOCK_LEN, BLOCK_TAPS, MAX_TERMS, REACH
from ..kernels import Multipath
from ..phy.aperture import steering
from ..phy.schedule import Steering
from ..phy.waveform import Waveform
from ..units import SPEED_OF_LIGHT, delay_from_range
from .paths import LegPairs, PairSource, Paths, Source, all_paths

# A sample is rounded with its block, and so depends on this many that follow.
LOOKAHEAD = BLOCK_LEN - 1 + REACH
# The polynomial of the fastest path's gain errs by this at most: -82 dB.
_TOLERANCE = 8e-5
# Powers of the time lose precision if a gain turns by more radians than this over a set of taps.
_MOST_TURN = 8
_LONGEST_STEP = 256 * BLOCK_LEN
# Finding the paths at a node takes about as long as this many transforms.
_NODE_COST = 10
_SEGMENTS_AT_ONCE = 1024
# Each position of the beams has its own.
_MOST_FILTERS = 1024


class Channel:
    """One FFT convolution, whose taps are polynomials in time over each segment of the stream.

    Each frame and each gap is cut into segments from its start, so a short burst is just one.
    `positions` are those of the receive antennas, in wavelengths.

    Attributes:
        sources: As given.
        memory: The past that it needs, in samples.
        piece_len: The most samples that one call should take.
    """

    def __init__(
        self, sources: Sequence[Source], waveform: Waveform, positions: np.ndarray
    ) -> None:
        self.sources, self._sample_rate = sources, waveform.sample_rate
        self._carrier = waveform.carrier / waveform.sample_rate
        self._moving = [s for s in sources if s.top_hz and not isinstance(s, PairSource)]
        self._paired = [s for s in sources if s.top_hz and isinstance(s, PairSource)]
        turn = 2 * np.pi * max((s.top_hz for s in sources), default=0) / waveform.sample_rate
        has_gaps = waveform.period_len > waveform.frame_len
        longest = waveform.frame_len if has_gaps else _LONGEST_STEP
        terms, self._step = _plan(turn, longest, len(positions))
        self._frame_len = waveform.frame_len if has_gaps else self._step
        self._period_len = waveform.period_len if has_gaps else self._step
        self._nodes = np.polynomial.chebyshev.chebpts1(terms)
        self._positions, self._is_still = positions, not turn
        self._filters: dict[tuple[int, int] | None, Any] = {}
        self._filter_for(None)
        extent_s = delay_from_range(max((source.extent_m for source in sources), default=0))
        self.memory = math.ceil(extent_s * waveform.sample_rate) + BLOCK_TAPS + LOOKAHEAD + 1
        self.piece_len = self._step * _SEGMENTS_AT_ONCE

    def _filter_for(self, beams: Steering | None) -> Any:
        """With the fixed paths in it. Gains alone stand for it if they can, and stay exact."""
        key = beams and (beams.tx, beams.rx)
        if key not in self._filters:
            if len(self._filters) > _MOST_FILTERS:
                self._filters.clear()
            fixed = all_paths([s for s in self.sources if not s.top_hz], np.zeros(()), beams)
            if self._is_still and not fixed.ranges.any():
                gains = fixed.gains @ steering(fixed.sines, self._positions)
                self._filters[key] = gains.astype(np.complex64)
            else:
                paths = self._in_samples(fixed)
                self._filters[key] = Multipath(self._positions, *paths, self._nodes)
        return self._filters[key]

    def write(
        self,
        ys: list[np.ndarray],
        sent: np.ndarray,
        past: int,
        clocks: np.ndarray,
        beams: Steering | None,
    ) -> None:
        """Writes each antenna's echoes as [run, sample].

        Each row of `sent` starts `past` samples before its run, and has silence around it.
        Several runs must be frames with gaps between them.
        """
        length, filter = ys[0].shape[1], self._filter_for(beams)
        if isinstance(filter, np.ndarray):
            for y, gain in zip(ys, filter, strict=True):
                np.multiply(sent[:, past : past + length], gain, out=y)
            return
        segments = self._segments(int(clocks[0]) % self._period_len, length)
        centres = clocks[:, None] + segments[:, 2]
        nodes = centres[..., None] + segments[:, 3:] * self._nodes
        moving = all_paths(self._moving, nodes / self._sample_rate, beams)
        paired = (each.pairs(centres / self._sample_rate).steered(beams) for each in self._paired)
        pairs = [*map(self._for_kernel, paired)]
        filter.write(segments, *self._in_samples(moving), pairs, sent, past, ys)

    def _segments(self, first: int, count: int) -> np.ndarray:
        """Rows of the start and the end, and of the centre and half the length of what is fitted.

        They cover `count` samples from `first` on, and are counted from there.
        """
        rows, time = [], first
        while time < first + count:
            start = time - time % self._period_len
            end = start + self._frame_len
            if time >= end:
                start, end = end, start + self._period_len
            length = min(self._step, end - start)
            start = time - (time - start) % self._step
            time = min(start + self._step, end)
            rows.append((start - first, time - first, time - first - (length + 1) / 2, length / 2))
        return np.array(rows)

    def _in_samples(self, paths: Paths) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return delay_from_range(paths.ranges) * self._sample_rate, paths.gains, paths.sines

    def _for_kernel(self, pairs: LegPairs) -> tuple:
        delays = pairs.lengths * (self._sample_rate / SPEED_OF_LIGHT)
        return delays, pairs.rates / SPEED_OF_LIGHT, *pairs[2:], self._carrier


def _plan(turn: float, length: int, antennas: int) -> tuple[int, int]:
    """The terms and the segments' length that take the fewest transforms for `length` samples.

    Through n of Chebyshev's nodes, a phasor that turns by 4a in all errs by 2·aⁿ/n! at most.
    `turn` is in radians a sample.
    """
    if not turn:
        return 1, _blocks(length) * BLOCK_LEN
    plans = []
    for terms in range(1, MAX_TERMS + 1 if turn * BLOCK_TAPS < _MOST_TURN else 2):
        angle = 4 * (_TOLERANCE * math.factorial(terms) / 2) ** (1 / terms)
        step = max(int(min(angle / turn, length)), 1)
        if step >= min(length, BLOCK_LEN):  # then it is whole blocks, shared out evenly
            most = _blocks(length) if step >= length else step // BLOCK_LEN
            step = math.ceil(_blocks(length) / math.ceil(_blocks(length) / most)) * BLOCK_LEN
        each = terms * (antennas + _NODE_COST) + _blocks(step) * (terms + antennas)
        plans.append((math.ceil(length / step) * each, terms, step))
    return min(plans)[1:]


def _blocks(length: int) -> int:
    return math.ceil(length / BLOCK_LEN)
