"""Which frames a live radar skips, so that its delay stays short and the radio is never held up.

It goes by the frames that wait in the input, and needs no clock.
"""

from collections.abc import Sequence

from ..dsp.radar.processing import Processing

# Once a frame has waited this long, a map does not start with it, or does not go on with it.
_LATE_TO_START_S, _LATE_S = 0.03, 0.09
_LARGEST_BUFFER = 2**25
# What is taken in one go, between two looks at the input.
_STEP_LEN = 2**21


class LoadShedder:
    """Skips to the newest frame: between two maps if it can, and within one if it must.

    Attributes:
        capacity: The frames that an input's buffer should hold.
        used, skipped: Counts of frames.
    """

    def __init__(self, processing: Processing) -> None:
        waveform, self._frames = processing.waveform, processing.frames
        wanted = min(1.3 * _LATE_S * waveform.frame_rate, _LARGEST_BUFFER / waveform.frame_len)
        self.capacity = max(round(wanted), 4)
        self._most_waiting = min(_LATE_S * waveform.frame_rate, 0.8 * self.capacity)
        self._step = max(_STEP_LEN // waveform.frame_len, 1)
        self.used = self.skipped = 0
        self._map = range(0)

    def choose(self, numbers: Sequence[int], further: int) -> range:
        """Of the whole frames that wait, by their numbers: the indices of those to take now.

        The echoes of that many `further` frames have come too, but not yet what was sent.
        """
        most, first = self._most_waiting, 0
        if numbers[0] not in self._map:
            most *= _LATE_TO_START_S / _LATE_S
        if len(numbers) - 1 + further > most:
            first = len(numbers) - (further <= most)
        self.skipped += first
        step = numbers[first : first + self._step]
        start = step[0] if step and step[0] not in self._map else self._map.start
        return range(first, first + sum(start <= n < start + self._frames for n in step))

    def take(self, first: int, count: int) -> None:
        """Notes successive frames that go into maps."""
        self.used += count
        for number in range(first, first + count):
            if number not in self._map:
                self._map = range(number, number + self._frames)
