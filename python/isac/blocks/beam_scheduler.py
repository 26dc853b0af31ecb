"""The block that gives each burst its beams."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.link.beam_management import BeamManager, Pointing
from ..dsp.phy.schedule import BeamSchedule, Timetable
from ..dsp.phy.waveform import Waveform
from ..dsp.radar.results import Track
from .base import Ports
from .beam_tags import BEAM_KEY, BeamTag
from .frames import FrameReader, buffer_len, tag_frame
from .link_report import beam_report_of
from .messages import fields_of, to_message


class beam_scheduler(FrameReader):
    """Passes frames on without their gaps, and tags each with its beams.

    The tag `isac_beam` is a tuple of the transmit beam, the receive beam, and the frame's number as
    it came in, which is its place in the schedule.

    Its message inputs choose the beam of the user's bursts:
        beam_report: From the base's `duplex_link`, or from a `link_receiver`. The user gets the
            beam of the scan that it heard best.
        tracks: From a `tracker`. The beam then moves on with the track that the reports agree with.

    The message output `status` gives what `status()` returns, whenever that changes.

    Args:
        waveform: The waveform description.
        beams: The schedule.
        user_beam: That of the user's bursts, whatever the messages say. None leaves it to them.
    """

    def __init__(
        self, waveform: Waveform, beams: BeamSchedule, *, user_beam: int | None = None
    ) -> None:
        self._table, self._count = Timetable.of(beams, waveform), len(beams.tx or beams.rx or ())
        length = waveform.frame_len
        super().__init__(length, True, 1, [np.complex64], length, waveform.period_len)
        self.reserve_output(buffer_len(length))
        self.set_user_beam(user_beam)
        self._waveform, self._beams = waveform, beams
        self._rewind()
        self.listen("beam_report", self._take_report)
        self.listen("tracks", self._take_tracks)
        self.announce("status", is_pdu=False)

    def _rewind(self) -> None:
        super()._rewind()
        self._manager, self._pointing = BeamManager(self._waveform, self._beams), Pointing()

    def status(self) -> dict[str, float | None]:
        """The latest `user_beam`, its direction `user_beam_deg`, and the `track_id` it follows.

        Each may be None.
        """
        beam, codebook = self._pointing.user_beam, self._beams.tx or self._beams.rx
        direction = None if beam is None or not codebook else codebook.directions_deg[beam]
        return {**self._pointing._asdict(), "user_beam_deg": direction}

    def set_user_beam(self, user_beam: int | None) -> None:
        if user_beam is not None:
            user_beam = checks.integer("user_beam", user_beam, 0, self._count - 1)
        self._user_beam = user_beam

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        samples, bursts = frames[0].ravel(), index + np.arange(len(frames[0]))
        outputs[0][: len(samples)] = samples
        pointing, by_hand = self._manager.point(index, len(bursts)), self._user_beam
        pointing = pointing if by_hand is None else Pointing(by_hand)
        if pointing != self._pointing:
            self._pointing = pointing
            self.publish("status", to_message(self.status()))
        for k, (tx, rx) in enumerate(self._table.beams(bursts, pointing.user_beam).tolist()):
            position = self.written + k * self._frame_len
            tag_frame(self, 0, position, index + k)
            value = BeamTag(tx, rx, index + k).to_value()
            self.add_item_tag(0, self.nitems_written(0) + position, BEAM_KEY, value)
        return len(samples)

    def _take_report(self, message: Any) -> None:
        self._manager.take_report(beam_report_of(message))

    def _take_tracks(self, message: Any) -> None:
        fields = fields_of(message, "time_s", "tracks")
        tracks = [Track(**checks.known_fields(Track, each)) for each in fields["tracks"]]
        self._manager.take_tracks(tracks, fields["time_s"])
