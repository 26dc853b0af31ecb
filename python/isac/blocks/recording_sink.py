"""The recording sink."""

from collections.abc import Sequence
from itertools import pairwise
from os import PathLike

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..io.recording import Antennas
from ..io.sigmf_writer import LiveWriter, recording_paths
from .base import CHUNK_LEN, Block, Ports
from .beam_tags import beams_at
from .frame_finder import FrameFinder
from .frames import CORRECTION_KEY
from .recording_source import files_being_played


class recording_sink(Block):
    """Records a stream as cf32 SigMF, with its waveform, its frames, their gaps and corrections.

    The recording opens even after a kill. If it cannot be written, as on a full disk, that is
    logged and kept in `error`, and the rest of the flowgraph runs on.

    Args:
        path: Either file of the recording, or their stem. A recording of that name is replaced when
            the flowgraph first starts.
        waveform: The waveform description.
        antennas_m: As for `range_doppler`. Each has an input and a channel; the first has the tags.
        leakage_phases_deg: Likewise. Both are stored for `gr_isac sense`.
        beams: The schedule of the `beam_scheduler` that has tagged the frames. It is stored with
            the beams of each.
    """

    def __init__(
        self,
        path: str | PathLike,
        waveform: Waveform,
        *,
        antennas_m: Sequence[float] = (),
        leakage_phases_deg: Sequence[float] = (),
        beams: BeamSchedule | None = None,
    ) -> None:
        if beams is not None:
            checks.instance("beams", beams, BeamSchedule)
        antennas = Antennas.checked(antennas_m, leakage_phases_deg, beams)
        super().__init__([np.complex64] * (len(antennas.antennas_m) or 1), None)
        self._antennas, self._beams = antennas, beams
        self.waveform = checks.instance("waveform", waveform, Waveform)
        recording_paths(path)
        self._path = path
        self._writer: LiveWriter | None = None
        self.reserve_input(2 * CHUNK_LEN)

    def _rewind(self) -> None:
        """A later run adds to the recording, and must not replace one that failed."""

    def start(self) -> bool:
        self._finder = FrameFinder(self, self.waveform.frame_len, self.waveform.period_len)
        try:
            if self.error is None:
                self._writer = self._writer or LiveWriter(
                    self._path, self.waveform, files_being_played(), self._antennas, self._beams
                )
                self._writer.open()
        except (OSError, ValueError) as error:
            self._give_up(error)
        return super().start()

    def stop(self) -> bool:
        if self._writer:
            self._writer.close()
        return super().stop()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        length = min(map(len, inputs))
        try:
            if self._writer:
                streams = [x[:length] for x in inputs]
                self._record(self._writer, np.array(streams) if streams[1:] else streams[0][None])
        except (OSError, ValueError) as error:
            self._give_up(error)
        self.consume_each(length)
        return 0

    def _record(self, writer: LiveWriter, x: np.ndarray) -> None:
        length = x.shape[1]
        frames, corrections = dict(self._finder.tagged(length)), self._corrections(length)
        beams = beams_at(self, frames, length) if self._beams else {}
        edges = sorted({0, *frames, *corrections, length})
        for start, end in pairwise(edges):
            if start in corrections:
                writer.correct(corrections[start])
            # A tag vouches for one frame only.
            middle = min(start + self.waveform.period_len, end)
            writer.write(x[:, start:middle], frames.get(start), beams.get(start))
            writer.write(x[:, middle:end])

    def _corrections(self, length: int) -> dict[int, np.ndarray]:
        """The correction tags among the next `length` samples, by their position."""
        count, found = self.waveform.active_subcarriers, {}
        for position, value in self.input_tags(0, CORRECTION_KEY, length):
            if pmt.is_c32vector(value) and pmt.length(value) == count:
                found[position] = pmt.to_python(value)
            else:
                self.logger.warn(
                    f"ignored an {CORRECTION_KEY} tag that is not {count} complex values"
                )
        return found

    def _give_up(self, error: Exception) -> None:
        self._fail(error, f"the recording ends here: {error}")
        self._writer = None  # unclosed, so that the recording stays marked as unfinished
