"""Frames in a stream: the tag that marks them, and a base for blocks that take them whole.

A frame's first sample carries the tag `isac_frame`. Its value n, a PMT integer, says that the frame
was sent n frame periods after frame 0. So a stream may leave out the gaps between frames, or whole
frames, and still tell the time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .base import CHUNK_LEN, Block, Ports

FRAME_TAG = "isac_frame"
_KEY = pmt.intern(FRAME_TAG)
# On a received stream: a complex factor for each active subcarrier, from the next frame on.
CORRECTION_KEY = pmt.intern("isac_correction")


def tag_frame(block: Block, port: int, position: int, index: int) -> None:
    """Marks frame `index` at `position` in this call's output."""
    block.add_item_tag(port, block.nitems_written(port) + position, _KEY, pmt.from_long(index))


def frame_starts(block: Block, length: int) -> list[tuple[int, int]]:
    """The (position, index) of each frame that starts in the first `length` items of input 0."""
    read = block.nitems_read(0)
    starts = {}
    for tag in block.get_tags_in_window(0, 0, length, _KEY):
        if pmt.is_integer(tag.value):
            starts[tag.offset - read] = pmt.to_long(tag.value)
        else:
            block.logger.warn(f"ignored an {FRAME_TAG} tag whose value is no integer")
    return sorted(starts.items())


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
    """

    def __init__(
        self,
        frame_len: int,
        follow_tags: bool,
        inputs: int = 1,
        out_sig: Any = None,
        items_per_frame: int = 1,
    ) -> None:
        super().__init__([np.complex64] * inputs, out_sig)
        self.needed = self._frame_len = frame_len
        self._follow_tags = follow_tags
        self.items_per_frame = items_per_frame
        self.written = 0
        self.set_output_multiple(items_per_frame)
        self.reserve_input(buffer_len(frame_len))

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
            runs, consumed = self._tagged_runs(available, room)
        else:
            count = min(available // length, room)
            runs, consumed = [(0, self.nitems_read(0) // length, count)], count * length
        self.written = 0
        for start, index, count in runs:
            frames = [x[start : start + count * length].reshape(count, length) for x in inputs]
            self.written += self.read_frames(index, frames, [y[self.written :] for y in outputs])
        self.consume_each(consumed)
        return self.written

    def _tagged_runs(self, available: int, room: int) -> tuple[list[tuple[int, int, int]], int]:
        """The (position, index, count) of each run of whole frames, and the samples to consume."""
        starts = frame_starts(self, available)
        self._warn_if_untagged(bool(starts), available)
        runs: list[tuple[int, int, int]] = []
        for k, (position, index) in enumerate(starts):
            end = position + self._frame_len
            if k + 1 < len(starts) and starts[k + 1][0] < end:
                continue
            if end > available or room == 0:
                return runs, position
            room -= 1
            start, first, count = runs[-1] if runs else (0, 0, 0)
            if runs and (position, index) == (start + count * self._frame_len, first + count):
                runs[-1] = (start, first, count + 1)
            else:
                runs.append((position, index, 1))
        return runs, available

    def _warn_if_untagged(self, tagged: bool, available: int) -> None:
        if self.nitems_read(0) == 0 and not tagged:
            self.logger.warn(
                f"no {FRAME_TAG} tag in the first {available} samples: "
                "nothing comes out until one arrives"
            )
