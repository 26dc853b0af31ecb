"""Where the frames of a stream start, and their numbers.

A frame's first sample carries the tag `isac_frame`. Its value n, a PMT integer, says that the frame
was sent n frame periods after frame 0. So a stream may leave out the gaps between frames, or whole
frames, and still tell the time. The frames of other streams are counted.
"""

import numpy as np
import pmt

from .base import Block

FRAME_TAG = "isac_frame"
FRAME_KEY = pmt.intern(FRAME_TAG)
_LENGTH_KEY = pmt.intern("packet_len")
# What follows the first frame is a gap if it has less than this share of that frame's power.
_GAP_POWER = 0.1
_GAP_SAMPLES = 256


class FrameFinder:
    """Follows input 0 of a block. Make a new one at each start.

    A stock tagger gives each frame its length, or always the same value, under `isac_frame` or
    `packet_len`. Those frames are numbered by the periods that lie between them, at least one.

    An unlock empties the buffers, so a stream may go on in the middle of a frame, whose tag went
    with its start. A block's `_finder`, made in `start`, takes that for no frame, and counts on.
    """

    def __init__(self, block: Block, frame_len: int, period_len: int) -> None:
        before: FrameFinder | None = (
            vars(block).get("_finder") if block._run is block.detail() else None
        )
        self._is_tagged: bool = False
        self._had_tags: bool = bool(before and (before._is_tagged or before._had_tags))
        self._block, self._frame_len, self._period_len = block, frame_len, period_len
        self._starts: list[tuple[int, int]] = []
        self._seen = 0
        self._last: tuple[int, int, int] | None = None  # a tag's place, number and value
        if before and before._last and before._last[1] != before._last[2]:
            self._last = (-period_len, *before._last[1:])
        self._has_own_tags = False
        self._origin: int | None = None
        self._spacing = frame_len if period_len == frame_len else None
        self._power: float | None = None

    def tagged(self, length: int) -> list[tuple[int, int]]:
        """The (position, number) of each frame that a tag marks in the next `length` items."""
        first, lengths = self._block.position, (self._frame_len, self._period_len)
        values = self._values(FRAME_KEY, length)
        self._has_own_tags |= bool(values)
        if not self._has_own_tags:
            values = {at: n for at, n in self._values(_LENGTH_KEY, length).items() if n in lengths}
        self._starts = [start for start in self._starts if start[0] >= first]
        for place, value in values.items():
            if self._last is None:
                number = 0 if value in lengths else value
            elif value == self._last[2]:
                number = self._last[1] + max(round((place - self._last[0]) / self._period_len), 1)
            else:
                number = value
            self._last, self._is_tagged = (place, number, value), True
            self._starts.append((place, number))
        self._seen = max(self._seen, first + length)
        return [(place - first, number) for place, number in self._starts if place < first + length]

    def starts(self, x: np.ndarray) -> list[tuple[int, int]]:
        """As `tagged`, for the next samples `x`. Until a tag comes, frames follow each other.

        The first then starts at the first sample that is not zero. The caller must leave a frame in
        the stream until it has come whole.
        """
        tagged, first = self.tagged(len(x)), self._block.position
        if self._is_tagged:
            return tagged
        if self._origin is None:
            if not x.any():
                return []
            self._origin = first + int((x != 0).argmax())
        origin, length = self._origin - first, self._frame_len
        if self._power is None and origin + length <= len(x):
            self._power = _power(x[origin : origin + length])
        skipped = int(self._had_tags and origin + length <= len(x))
        if origin + length + skipped * self._period_len <= len(x):
            self._block.warn_once(
                f"no {FRAME_TAG} tag in the first {length} samples: a frame is taken to start at "
                f"sample {self._origin}, and one more for each frame period"
            )
        probe = min(self._period_len - length, length, _GAP_SAMPLES)
        if self._spacing is None and self._power and origin + length + probe <= len(x):
            is_frame = _power(x[origin + length :][:probe]) > _GAP_POWER * self._power
            self._spacing = length if is_frame else self._period_len
        spacing = self._spacing or length
        numbers = range(max(-(origin // spacing), skipped), -((origin - len(x)) // spacing))
        return [(origin + number * spacing, number) for number in numbers]

    def _values(self, key: object, length: int) -> dict[int, int]:
        """Those of the tags that are new, by their place in the stream."""
        block, values = self._block, {}
        for position, value in block.input_tags(0, key, length):
            if not pmt.is_integer(value):
                block.warn_once(f"ignored an {key} tag whose value is no integer")
            elif block.position + position >= self._seen:
                values[block.position + position] = pmt.to_long(value)
        return values


def _power(x: np.ndarray) -> float:
    return float(np.mean(np.abs(x) ** 2))
