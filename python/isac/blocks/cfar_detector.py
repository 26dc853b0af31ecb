"""The CFAR detector."""

from dataclasses import asdict, replace
from typing import Any

from ..dsp.radar import Detector, Measurement, ObjectFinder, Presence, RadarMap, stages
from ..dsp.radar.detector import DEFAULT_MAX_TARGETS, DEFAULT_PFA, perceive
from ..dsp.radar.perception.clutter_map import ClutterMap
from ..dsp.radar.target_model import DEFAULT_TARGET_MODEL, Kinds, Watched
from .maps import MapReader
from .messages import to_message, to_value
from .wiring import allocated_len

# The room that a PDU to Tagged Stream is given, since it must write each map in one piece.
_STREAMED_LEN = 2**21


class cfar_detector(MapReader):
    """Finds the targets in the maps of a `range_doppler`, which must feed it directly.

    For every map the message output `targets` gives a dictionary of `frame`, `time_s`, `targets`, a
    list that holds the fields of each `dsp.radar.Detection`, `objects`, the same for each
    `dsp.radar.RadarObject`, and `clean_up`, those of the `dsp.radar.CleanUpReport`. Its advice is
    logged once. The output `map` gives a PDU for displays, from which `dsp.radar.RadarMap.from_pdu`
    rebuilds the map. Its `limits` holds the fields of the map's `dsp.radar.Limits`.

    In maps of a single symbol, an echo counts as moving if it differs from that in earlier maps.
    Once a second, both outputs have `still`, with what `dsp.radar.Presence` has found.

    Args:
        target_model: As for `dsp.radar.ObjectFinder`.
        detector, object_finder: Your own DetectionStage and ObjectStage.

    The other arguments are those of `dsp.radar.Detector`.
    """

    def __init__(
        self,
        *,
        pfa: float = DEFAULT_PFA,
        method: str = "ordered_statistic",
        max_targets: int = DEFAULT_MAX_TARGETS,
        cfar_only: bool = False,
        target_model: Kinds = DEFAULT_TARGET_MODEL,
        detector: stages.DetectionStage | None = None,
        object_finder: stages.ObjectStage | None = None,
    ) -> None:
        super().__init__()
        self._theirs = stages.checked("detector", detector, stages.DetectionStage)
        self._ours = Detector()
        self._change(pfa=pfa, method=method, max_targets=max_targets, cfar_only=cfar_only)
        stages.refuse_unused("object_finder", object_finder, target_model != DEFAULT_TARGET_MODEL)
        finder = stages.checked("object_finder", object_finder, stages.ObjectStage)
        self._finder = ObjectFinder(target_model) if finder is None else finder
        self._has_own_stages, self._clutter = detector is None and finder is None, ClutterMap()
        self._seeks_still, self._presence = Watched.of(target_model).can_stand_still, Presence()
        self._latest: RadarMap | None = None
        self._advised: set[str] = set()
        self._streamers: list[Any] = []
        self.announce("targets", is_pdu=False)
        self.announce("map")

    def _rewind(self) -> None:
        super()._rewind()
        self._latest, self._clutter, self._presence = None, ClutterMap(), Presence()

    def meet_listener(self, port: str, listener: Any) -> None:
        super().meet_listener(port, listener)
        if port == "map" and listener.name() == "pdu_to_tagged_stream":
            self._wiring.enlarge(listener, 0, _STREAMED_LEN)
            self._streamers.append(listener)

    def latest(self) -> RadarMap | None:
        """The latest map with its targets; None before the first."""
        return self._latest

    def set_pfa(self, pfa: float) -> None:
        self._change(pfa=pfa)

    def set_method(self, method: str) -> None:
        self._change(method=method)

    def set_max_targets(self, max_targets: int) -> None:
        self._change(max_targets=max_targets)

    def set_cfar_only(self, cfar_only: bool) -> None:
        self._change(cfar_only=cfar_only)

    def _change(self, **settings: Any) -> None:
        with self._changing:
            ours = replace(self._ours, **settings)
            stages.refuse_unused("detector", self._theirs, ours != Detector())
            self._ours = ours

    def read_map(self, measurement: Measurement) -> None:
        detector = self._ours if self._theirs is None else self._theirs
        cpi, method = measurement.processing, perceive
        if cpi.rows == 1 and self._has_own_stages and not cpi.bistatic:
            self._clutter.add(measurement)
            method = self._clutter.perceive
            for note in self._clutter.notes:
                self.warn_once(note)
        self._latest = result = method(measurement, detector, self._finder)
        if not result.is_complete:
            self.warn_once("a map has more echoes than max_targets: the weakest are left out")
        for fault, advice in result.clean_up.advice().items() if result.clean_up else ():
            if fault not in self._advised:
                self._advised.add(fault)
                self.logger.info(f"clean-up: {advice}")
        if not (self.is_heard("targets") or self.is_heard("map")):
            return
        shared = {key: to_value(value) for key, value in result.findings().items()}
        if self._seeks_still and (still := self._presence.update(measurement)) is not None:
            shared["still"] = to_value([*map(asdict, still)])
        self.publish("targets", to_message(shared))
        if self.is_heard("map"):
            fields, power = result.to_pdu()
            limits = vars(measurement.limits)
            self.publish("map", to_message({**fields, **shared, "limits": limits}, power))
            if any(0 < allocated_len(block, 0) < 2 * power.size for block in self._streamers):
                self.warn_once(
                    f"pdu_to_tagged_stream stalls on a map of {power.size} values: set its "
                    f"minimum output buffer to {2 * power.size}, and no maximum"
                )
