"""The recording source."""

import weakref
from bisect import bisect_left
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from ..io.recordings import open_recording
from .base import CHUNK_LEN, WORK_DONE, Block, Ports
from .frames import CORRECTION_KEY, tag_frame
from .wiring import family

_MOST_BUFFERED = 32 * CHUNK_LEN
_playing: "weakref.WeakSet[recording_source]" = weakref.WeakSet()


def files_being_played() -> list[Path]:
    """The files of the sources that have been made or started, and not yet stopped."""
    return [file for source in list(_playing) for file in source.recording.files]


class recording_source(Block):
    """Plays a recording as fast as it is taken, with the frame and correction tags that it holds.

    Args:
        path: The recording, in any format that `gr_isac analyze` reads.
        waveform: The flowgraph's waveform. A recording of another one is refused.
        repeat: Start again at the end. The frame numbers go on rising.
        format: The datatype of raw samples, such as "ci16"; "" takes it from their suffix.
        channel: Which of several channels to play, counted from 0.

    Attributes:
        recording: The open recording, with its `sample_rate`, `carrier` and `waveform`.
    """

    def __init__(
        self,
        path: str | PathLike,
        *,
        waveform: Waveform | None = None,
        repeat: bool = False,
        format: str = "",
        channel: int = 0,
    ) -> None:
        super().__init__(None, [np.complex64])
        self._repeat = checks.choice("repeat", repeat, [False, True])
        self.recording = open_recording(path, format=format or None, channel=channel)
        if waveform is not None:
            self._check_waveform(checks.instance("waveform", waveform, Waveform))
        for note in self.recording.notes:
            self.logger.warn(note)
        frames = self.recording.frames()
        self._frame_starts = [start for start, _ in frames]
        self._numbers = [number for _, number in frames]
        self._periods = max(self._numbers) - min(self._numbers) + 1 if frames else 0
        self._position = self._played = self._stopped_at = 0
        self.reserve_output(2 * CHUNK_LEN)
        _playing.add(self)

    def _check_waveform(self, waveform: Waveform) -> None:
        recorded = self.recording.waveform
        stated = recorded.to_dict() if recorded else {"sample_rate": self.recording.sample_rate}
        for name, value in stated.items():
            if value not in (None, getattr(waveform, name)):
                raise ValueError(
                    f"waveform has {name} {getattr(waveform, name)}, "
                    f"but {self.recording.files[0]} was recorded with {value}"
                )

    def _rewind(self) -> None:
        super()._rewind()
        self._played = self._stopped_at = 0

    def start(self) -> bool:
        _playing.add(self)
        is_resumed = self.detail() is self._run
        super().start()
        if is_resumed:  # `unlock` empties the buffers, which would put a pair out of step
            places = (other._stopped_at for other in family(self) if self._pairs_with(other))
            self._played = min(places, default=self._played)
        return True

    def _pairs_with(self, other: object) -> bool:
        return (
            isinstance(other, recording_source)
            and len(other.recording) == len(self.recording)
            and abs(other._stopped_at - self._stopped_at) <= _MOST_BUFFERED
        )

    def stop(self) -> bool:
        _playing.discard(self)
        self._stopped_at = self._played
        return super().stop()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        recording = self.recording
        if not len(recording) or (self._played >= len(recording) and not self._repeat):
            return WORK_DONE
        laps, self._position = divmod(self._played, len(recording))
        out = outputs[0][: len(recording) - self._position]
        recording.samples.read_into(self._position, recording.channel, out)
        for k in self._within(self._frame_starts, len(out)):
            place = self._frame_starts[k] - self._position
            tag_frame(self, 0, place, self._numbers[k] + laps * self._periods)
        starts = recording.corrections.starts if recording.corrections else []
        for k in self._within(starts, len(out)):
            offset = self.nitems_written(0) + starts[k] - self._position
            self.add_item_tag(
                0, offset, CORRECTION_KEY, pmt.to_pmt(recording.correction(starts[k]))
            )
        self._played += len(out)
        return len(out)

    def _within(self, starts: Sequence[int], count: int) -> range:
        """The indices of the `starts` that lie among the next `count` samples."""
        return range(*(bisect_left(starts, self._position + edge) for edge in (0, count)))
