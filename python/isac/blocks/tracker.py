"""The tracker."""

from typing import Any

from ..dsp import checks
from ..dsp.radar import stages
from ..dsp.radar.perception.tracker import DEFAULT_COAST_S, Tracker, objects_for
from ..dsp.radar.results import StillEcho, Track, ghosts_of, objects_of, receiver_of
from ..dsp.radar.target_model import DEFAULT_TARGET_MODEL, Kinds
from .base import Block
from .messages import fields_of, to_message, to_value


class tracker(Block):
    """Follows the objects on the message input `targets`, from either output of a `cfar_detector`.

    For every map the message output `tracks` gives a dictionary of `frame`, `time_s` and `tracks`,
    a list that holds the fields of each confirmed `dsp.radar.Track`. While any has a
    breathing rate, `breathing` lists their `id` with the fields of a `dsp.radar.Breathing`.

    `tracker` is your own TrackingStage. The other arguments are those of `dsp.radar.Tracker`.
    """

    def __init__(
        self,
        *,
        coast_s: float = DEFAULT_COAST_S,
        target_model: Kinds = DEFAULT_TARGET_MODEL,
        tracker: stages.TrackingStage | None = None,
    ) -> None:
        super().__init__()
        stages.refuse_unused("tracker", tracker, target_model != DEFAULT_TARGET_MODEL)
        self._theirs = stages.checked("tracker", tracker, stages.TrackingStage)
        self._ours, self._kinds = Tracker(target_model=target_model), target_model
        self.set_coast_s(coast_s)
        self._latest: tuple[Track, ...] = ()
        self._breathing: dict[str, Any] = {}
        self.listen("targets", self._take, to_the_last=True)
        self.announce("tracks", is_pdu=False)

    def latest(self) -> tuple[Track, ...]:
        """The confirmed tracks after the latest map."""
        return self._latest

    def set_coast_s(self, coast_s: float) -> None:
        stages.refuse_unused("tracker", self._theirs, coast_s != DEFAULT_COAST_S)
        self._ours.coast_s = checks.number("coast_s", coast_s, 0)

    def _rewind(self) -> None:
        super()._rewind()
        self._ours, self._latest = Tracker(coast_s=self._ours.coast_s, target_model=self._kinds), ()
        self._breathing = {}

    def _take(self, message: Any) -> None:
        optional = "ghosts", "receiver", "still"
        fields = fields_of(message, "frame", "time_s", "objects", optional=optional)
        stage = self._ours if self._theirs is None else self._theirs
        objects = objects_for(stage, objects_of(fields), ghosts_of(fields))
        followed = stage.follow(objects, fields["time_s"], receiver_of(fields))
        self._latest = stages.returned("follow", followed, Track)
        stamp = {key: fields[key] for key in ("frame", "time_s")}
        tracks = [*map(vars, self._latest)]
        self.publish("tracks", to_message({**stamp, "tracks": tracks, **self._breathing}))
        if "still" in fields:
            self._ours.hold([*map(StillEcho.from_dict, fields["still"])])
            people = [{"id": id, **vars(each)} for id, each in self._ours.breathing().items()]
            self._breathing = {"breathing": to_value(people)} if people else {}
