"""The beams that a scene's radio has in each frame period, and how they settle."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import checks
from ..phy.schedule import BeamSchedule, Steering, Timetable
from ..phy.waveform import Waveform

# The beams that were set are remembered for so many periods.
_REMEMBERED = 2**14


class Beamformers:
    """They follow the schedule by the frames' numbers, except where they are steered.

    A switch comes just in time for the next frame if the gap allows, and else as the last one ends.
    While it settles, the pattern changes evenly from the old beam's to the new one's.
    """

    def __init__(self, schedule: BeamSchedule, waveform: Waveform) -> None:
        self._schedule, self._table = schedule, Timetable.of(schedule, waveform)
        self._period_len, self._gap_len = (
            waveform.period_len,
            waveform.period_len - waveform.frame_len,
        )
        self._settling_len = schedule.settling_s * waveform.sample_rate
        self._steered: dict[int, tuple[int, int]] = {}

    def rewind(self) -> None:
        self._steered = {}

    def steer(self, frame: int, tx: int, rx: int) -> None:
        last = len(self._schedule.tx or self._schedule.rx or ()) - 1
        self._steered[frame] = checks.integer("tx", tx, 0, last), checks.integer("rx", rx, 0, last)
        if len(self._steered) > 2 * _REMEMBERED:
            self._steered = dict([*self._steered.items()][_REMEMBERED:])

    def of_runs(self, clocks: np.ndarray) -> Iterator[tuple[slice, Steering]]:
        """Those that start at these times, in stretches with the same beams."""
        pairs, first = self._pairs(clocks // self._period_len), 0
        for end in range(1, len(pairs) + 1):
            if end == len(pairs) or pairs[end] != pairs[first]:
                yield slice(first, end), Steering(self._schedule, *pairs[first])
                first = end

    def unsettled(self, clock: int, length: int) -> tuple[Steering, np.ndarray] | None:
        """The beams from before, and their share in each sample of a run, if they have any."""
        if not self._table.guard:
            return None
        frames = clock // self._period_len - np.arange(self._table.guard + 1)
        pairs = self._pairs(frames)
        back = next((k for k, pair in enumerate(pairs) if pair != pairs[0]), None)
        if back is None or frames[back] < 0:
            return None
        since = clock - (frames[back - 1] * self._period_len - self._gap_len) + np.arange(length)
        shares = np.maximum(1 - since / self._settling_len, 0).astype(np.float32)
        return Steering(self._schedule, *pairs[back]), shares

    def _pairs(self, frames: np.ndarray) -> list[Any]:
        usual = map(tuple, self._table.beams(frames, None).tolist())
        return [*map(self._steered.get, frames.tolist(), usual)]
