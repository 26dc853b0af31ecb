"""Which frames a live radar skips, so that its delay stays short and the radio is never held up.

It goes by the frames that wait in the input, and needs no clock.
"""

from collections.abc import Sequence

from ..dsp.phy.waveform import Waveform

# A map is skipped if its first frame has waited the first time, and longer than the map lasts.
# The rest of one is skipped once a frame has waited the second, and as long as the map lasts.
_LATE_TO_START_S, _LATE_S = 0.02, 0.06
# What the buffers hold, so that the radio goes on while the radar is held up.
_BUFFERED_S = 0.125
# In samples: the largest buffer, and what is taken between two looks at it.
_LARGEST_BUFFER, _STEP_LEN = 2**26, 5 * 2**18
# The least time between two warnings. It grows as the run goes on.
_WARNING_INTERVAL_S = 5


class LoadShedder:
    """Skips whole maps if it can, and the end of one if it must. A map has that many frames.

    Attributes:
        capacity: The frames that an input's buffer should hold.
        used, skipped: Counts of frames. The caller keeps the first.
    """

    def __init__(self, waveform: Waveform, frames: int) -> None:
        rate, self._frames = waveform.frame_rate, frames
        self.capacity = max(round(min(_BUFFERED_S * rate, _LARGEST_BUFFER / waveform.frame_len)), 4)
        self._late = min(max(_LATE_S * rate, self._frames), 0.8 * self.capacity)
        self._late_to_start = min(max(_LATE_TO_START_S * rate, self._frames - 1), self._late)
        self._step = max(_STEP_LEN // waveform.frame_len, 1)
        self.used = self.skipped = self._most_room = 0
        self._map, self._is_skipped = range(0), False
        self._warning_interval, self._next_warning = _WARNING_INTERVAL_S * rate, 0.0

    def choose(self, numbers: Sequence[int], room: int) -> range:
        """Of the whole frames that wait, by their numbers: the indices of those to take now.

        The output has `room` for that many maps. If it filled, the input would stand still.
        """
        self._most_room = max(self._most_room, room)
        for index, number in enumerate(numbers):
            later = len(numbers) - 1 - index
            if number not in self._map:
                self._map = range(number, number + self._frames)
                # Once it has begun to skip, it goes on to the newest map.
                patience = min(self._frames - 1, self._late) if index else self._late_to_start
                self._is_skipped = later > patience or room < min(self._most_room, 2)
            self._is_skipped |= later > self._late
            if not self._is_skipped:
                step = numbers[index : index + self._step]
                return range(index, index + sum(each in self._map for each in step))
            self.skipped += 1
        return range(len(numbers), len(numbers))

    def is_time_to_warn(self) -> bool:
        if is_due := (seen := self.used + self.skipped) > self._next_warning:
            self._next_warning = seen + max(self._warning_interval, seen)
        return is_due
