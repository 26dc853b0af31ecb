"""Lining up recordings that have lost samples.

They are aligned by time, from the first sample of each.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .recording import Recording, Stretch


class Overlap(NamedTuple):
    """A time during which no recording has a gap.

    Attributes:
        time: Its start, in samples since the recordings began.
        starts: Its first sample in each recording.
        counts: How many samples each then goes on for without a gap.
    """

    time: int
    starts: tuple[int, ...]
    counts: tuple[int, ...]


def overlaps(recordings: Sequence[Recording]) -> list[Overlap]:
    """The recordings begin at the same instant, unless gr-isac has timed them all from frame 0."""
    is_timed = all(recording.captures[0].frame is not None for recording in recordings)
    timelines = [_timeline(recording, recordings, is_timed) for recording in recordings]
    if len({tuple((s.start, s.time) for s in line) for line in timelines}) == 1:
        return [_overlap(each[0].time, each) for each in zip(*timelines, strict=True)]
    for recording, line in zip(recordings, timelines, strict=True):
        if any(b.time < a.time + a.length for a, b in pairwise(line)):
            raise ValueError(
                f"the time of {recording.files[0]} steps back, by its core:global_index or "
                "rx_time, so it cannot be lined up with another: cut it there"
            )
    found, places = [], [0] * len(timelines)
    while all(place < len(line) for place, line in zip(places, timelines, strict=True)):
        current = [line[place] for place, line in zip(places, timelines, strict=True)]
        time, ends = max(s.time for s in current), [s.time + s.length for s in current]
        if time < min(ends):
            found.append(_overlap(time, current))
        places[ends.index(min(ends))] += 1
    return found


def _overlap(time: int, stretches: Sequence[Stretch]) -> Overlap:
    starts = tuple(s.start + time - s.time for s in stretches)
    return Overlap(time, starts, tuple(s.length - (time - s.time) for s in stretches))


def _timeline(own: Recording, recordings: Sequence[Recording], is_timed: bool) -> list[Stretch]:
    """An unmarked recording as long as a marked one is taken from the same stream, gaps and all."""
    line = own.stretches()
    for other in recordings if len(line) == 1 and own.captures[0].frame is None else ():
        theirs, spare = other.stretches(), len(own) - len(other)
        if other.waveform and abs(spare) < min(theirs[-1].length, other.waveform.frame_len):
            line = [*theirs[:-1], theirs[-1]._replace(length=theirs[-1].length + spare)]
    origin = 0 if is_timed else line[0].time
    return [stretch._replace(time=stretch.time - origin) for stretch in line]
