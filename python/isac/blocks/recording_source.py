"""The recording source."""

import threading
from bisect import bisect_left
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.phy.schedule import Timetable
from ..dsp.phy.waveform import Waveform
from ..io.recordings import check_waveform, open_recording
from .base import CHUNK_LEN, WORK_DONE, Block, Ports, running_blocks
from .beam_tags import BEAM_KEY, BeamTag
from .frames import CORRECTION_KEY, tag_frame
from .wiring import our_blocks

_MOST_BUFFERED = 32 * CHUNK_LEN
_resuming = threading.Lock()


def files_being_played() -> list[Path]:
    """The files of the sources that have been made or started, and not yet stopped."""
    sources = (b for b in our_blocks() if b._is_running or b._run is None)
    return [file for source in sources for file in vars(source).get("_played_files", ())]


class recording_source(Block):
    """Plays a recording as fast as it is taken, with the frame, beam and correction tags it holds.

    Args:
        path: The recording, in any format that `gr_isac analyze` reads.
        waveform: The flowgraph's waveform. A recording of another one is refused.
        repeat: Start again at the end. The frame numbers go on rising.
        format: The datatype of raw samples, such as "ci16"; "" takes it from their suffix.
        channel: Which of several channels to play, counted from 0.
        num_channels: How many channels are interleaved in a raw file.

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
        num_channels: int = 1,
    ) -> None:
        super().__init__(None, [np.complex64])
        self._repeat = checks.choice("repeat", repeat, [False, True])
        self.recording = open_recording(
            path, format=format or None, channel=channel, num_channels=num_channels
        )
        if waveform is not None:
            check_waveform(self.recording, checks.instance("waveform", waveform, Waveform))
        for note in self.recording.notes:
            self.logger.warn(note)
        frames = self.recording.frames()
        self._frame_starts = [start for start, _ in frames]
        self._numbers = [number for _, number in frames]
        self._periods = max(self._numbers) - min(self._numbers) + 1 if frames else 0
        self._beams = self.recording.beams_of_frames()
        if self.recording.beams and self.recording.waveform and frames:
            bursts = [burst for _, _, burst in self._beams.values()]
            scan = Timetable.of(self.recording.beams, self.recording.waveform).length
            self._bursts = (max(bursts) // scan + 1 - min(bursts) // scan) * scan
        self._played, self._is_resumed = 0, False
        self.reserve_output(2 * CHUNK_LEN)
        self._played_files = self.recording.files

    def _rewind(self) -> None:
        super()._rewind()
        self._played = 0

    def start(self) -> bool:
        self._is_resumed = self.detail() is self._run
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if self._is_resumed:
            _put_in_step()
        recording = self.recording
        if not len(recording) or (self._played >= len(recording) and not self._repeat):
            return WORK_DONE
        laps, first = divmod(self._played, len(recording))
        out = outputs[0][: len(recording) - first]
        recording.samples.read_into(first, recording.channel, out)
        for k in _within(self._frame_starts, first, len(out)):
            number = self._numbers[k] + laps * self._periods
            tag_frame(self, 0, self._frame_starts[k] - first, number)
            if self._beams:  # each lap begins a new scan
                tx, rx, burst = self._beams[self._numbers[k]]
                offset = self.nitems_written(0) + self._frame_starts[k] - first
                value = BeamTag(tx, rx, burst + laps * self._bursts).to_value()
                self.add_item_tag(0, offset, BEAM_KEY, value)
        starts = recording.corrections.starts if recording.corrections else []
        for k in _within(starts, first, len(out)):
            factors = pmt.to_pmt(recording.correction(starts[k]))
            self.add_item_tag(
                0, self.nitems_written(0) + starts[k] - first, CORRECTION_KEY, factors
            )
        self._played += len(out)
        return len(out)


def _within(starts: Sequence[int], first: int, count: int) -> range:
    """The indices of the `starts` that lie among `count` samples from `first` on."""
    return range(bisect_left(starts, first), bisect_left(starts, first + count))


def _put_in_step() -> None:
    """`unlock` empties the buffers, which would part a pair. It starts all before any works."""
    with _resuming:
        sources = [b for b in running_blocks() if isinstance(b, recording_source) and b._is_resumed]
        places = [(len(source.recording), source._played) for source in sources]
        for source, (length, place) in zip(sources, places, strict=True):
            near = (at for n, at in places if n == length and at >= place - _MOST_BUFFERED)
            source._played, source._is_resumed = min(near), False
