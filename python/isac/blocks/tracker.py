"""The tracker."""

from typing import Any

from ..dsp import checks
from ..dsp.radar.perception.tracker import DEFAULT_COAST_S, Tracker
from ..dsp.radar.results import Track, objects_of, receiver_of
from .base import Block
from .messages import fields_of, to_message


class tracker(Block):
    """Follows the objects on the message input `targets`, from either output of a `cfar_detector`.

    For every map the message output `tracks` gives a dictionary of `frame`, `time_s` and `tracks`,
    a list that holds the fields of each confirmed `dsp.radar.Track`.

    The arguments are those of `dsp.radar.Tracker`.
    """

    def __init__(self, *, coast_s: float = DEFAULT_COAST_S) -> None:
        super().__init__()
        self._tracker = Tracker(coast_s=coast_s)
        self._latest: tuple[Track, ...] = ()
        self.listen("targets", self._take, to_the_last=True)
        self.announce("tracks", is_pdu=False)

    def latest(self) -> tuple[Track, ...]:
        """The confirmed tracks after the latest map."""
        return self._latest

    def set_coast_s(self, coast_s: float) -> None:
        self._tracker.coast_s = checks.number("coast_s", coast_s, 0)

    def _rewind(self) -> None:
        super()._rewind()
        self._tracker, self._latest = Tracker(coast_s=self._tracker.coast_s), ()

    def _take(self, message: Any) -> None:
        findings = fields_of(message, "frame", "time_s", "objects", optional=["receiver"])
        objects, receiver = objects_of(findings), receiver_of(findings)
        self._latest = self._tracker.follow(objects, findings["time_s"], receiver)
        stamp = {key: findings[key] for key in ("frame", "time_s")}
        tracks = [vars(track) for track in self._latest]
        self.publish("tracks", to_message({**stamp, "tracks": tracks}))
