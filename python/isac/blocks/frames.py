"""Frames in a stream: tagging them, and a base for blocks that take them whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .base import CHUNK_LEN, Block, Ports
from .frame_finder import FRAME_KEY, FRAME_TAG, FrameFinder

# On a received stream: a complex factor for each active subcarrier, from the next frame on.
CORRECTION_KEY = pmt.intern("isac_correction")


def tag_frame(block: Block, port: int, position: int, index: int) -> None:
    """Marks frame `index` at `position` in this call's output."""
    block.add_item_tag(port, block.nitems_written(port) + position, FRAME_KEY, pmt.from_long(index))


def buffer_len(frame_len: int) -> int:
    """Room for neighbouring blocks to work at the same time, each on a chunk of whole frames."""
    return max(2 * CHUNK_LEN, 3 * frame_len)


class FrameReader(Block):
    """A block that takes whole frames from its complex inputs, which run sample for sample.

    Args:
        frame_len: Samples in a frame.
        follow_tags: Find the frames by the tags on input 0, and skip all else, such as a frame that
            the next tag cuts short. Otherwise they lie back to back from the first sample.
        inputs: The number of inputs.
        out_sig: The outputs.
        items_per_frame: The most items that one frame gives on each output.
        period_len: Samples in a frame period. With it, frames that have no tags are found too.

    Attributes:
        first_at: While `read_frames` runs, where in this call's input its first frame starts.
        share_in_run: The share of `items_per_frame` to allow for a frame that follows another.
    """

    def __init__(
        self,
        frame_len: int,
        follow_tags: bool,
        inputs: int = 1,
        out_sig: Any = None,
        items_per_frame: int = 1,
        period_len: int | None = None,
    ) -> None:
        super().__init__([np.complex64] * inputs, out_sig)
        self._frame_len, self._period_len = frame_len, period_len
        self._follow_tags = follow_tags
        self.output_len = self.items_per_frame = items_per_frame
        self.written = self.first_at = 0
        self.share_in_run = 1.0
        self.reserve_input(buffer_len(frame_len))

    def start(self) -> bool:
        self._finder = FrameFinder(self, self._frame_len, self._period_len or self._frame_len)
        self.needed = 1 if self._follow_tags else self._frame_len
        return super().start()

    def frame_starts(self, x: np.ndarray) -> list[tuple[int, int]]:
        """The (position, index) of each frame that starts in `x`, the next samples of input 0."""
        if self._period_len:
            return self._finder.starts(x)
        starts = self._finder.tagged(len(x))
        if self.position == 0 and not starts:
            self.warn_once(f"no {FRAME_TAG} tag yet: nothing comes out until one arrives")
        return starts

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        """Takes each input's frames [count, frame_len], numbered from `index` up.

        Returns the number of items written. `outputs` start `self.written` items into this call.
        """
        raise NotImplementedError

    def process(self, inputs: Ports, outputs: Ports) -> int:
        length = self._frame_len
        available = min(map(len, inputs))
        room = len(outputs[0]) // self.items_per_frame if outputs else available
        if self._follow_tags:
            runs, consumed = self._tagged_runs(inputs[0][:available], room)
        else:
            count = min(available // length, room)
            runs, consumed = [(0, self.position // length, count)], count * length
        self.written = 0
        for start, index, count in runs:
            self.first_at = start
            frames = [x[start : start + count * length].reshape(count, length) for x in inputs]
            self.written += self.read_frames(index, frames, [y[self.written :] for y in outputs])
        self.consume_each(consumed)
        return self.written

    def _tagged_runs(self, x: np.ndarray, room: float) -> tuple[list[tuple[int, int, int]], int]:
        """The (position, index, count) of each run of whole frames, and the samples to consume."""
        starts, self.needed = self.frame_starts(x), 1
        runs: list[tuple[int, int, int]] = []
        for k, (position, index) in enumerate(starts):
            end = position + self._frame_len
            if k + 1 < len(starts) and starts[k + 1][0] < end:
                continue
            start, first, count = runs[-1] if runs else (0, 0, 0)
            follows = runs and (position, index) == (start + count * self._frame_len, first + count)
            room -= self.share_in_run if follows else 1
            if end > len(x) or room < 0:
                self.needed = self._frame_len
                return runs, position
            if follows:
                runs[-1] = (start, first, count + 1)
            else:
                runs.append((position, index, 1))
        return runs, len(x)
