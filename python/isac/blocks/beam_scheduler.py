"""The block that gives each burst its beams."""

from collections.abc import Sequence

import numpy as np

from ..dsp import checks
from ..dsp.phy.schedule import BeamSchedule, Timetable
from ..dsp.phy.waveform import Waveform
from .base import Ports
from .beam_tags import BEAM_KEY, BeamTag
from .frames import FrameReader, buffer_len, tag_frame


class beam_scheduler(FrameReader):
    """Passes frames on without their gaps, and tags each with its beams.

    The tag `isac_beam` is a tuple of the transmit beam, the receive beam, and the frame's number as
    it came in, which is its place in the schedule.

    Args:
        waveform: The waveform description.
        beams: The schedule.
        user_beam: That of the user's bursts.
    """

    def __init__(
        self, waveform: Waveform, beams: BeamSchedule, *, user_beam: int | None = None
    ) -> None:
        self._table, self._count = Timetable.of(beams, waveform), len(beams.tx or beams.rx or ())
        length = waveform.frame_len
        super().__init__(length, True, 1, [np.complex64], length, waveform.period_len)
        self.reserve_output(buffer_len(length))
        self.set_user_beam(user_beam)

    def set_user_beam(self, user_beam: int | None) -> None:
        if user_beam is not None:
            user_beam = checks.integer("user_beam", user_beam, 0, self._count - 1)
        self._user_beam = user_beam

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        samples, bursts = frames[0].ravel(), index + np.arange(len(frames[0]))
        outputs[0][: len(samples)] = samples
        for k, (tx, rx) in enumerate(self._table.beams(bursts, self._user_beam).tolist()):
            position = self.written + k * self._frame_len
            tag_frame(self, 0, position, index + k)
            value = BeamTag(tx, rx, index + k).to_value()
            self.add_item_tag(0, self.nitems_written(0) + position, BEAM_KEY, value)
        return len(samples)
