"""The stages that a user can replace. Any object with a protocol's members will do."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from ..phy.grid import ResourceGrid
from ..phy.modem import ModemStage as ModemStage
from .results import RadarMap, RadarObject, Track

if TYPE_CHECKING:
    from .cpi.measurement import Measurement

Stage = TypeVar("Stage")


class CompensationStage(Protocol):
    """Takes a radio's impairments out. The default is a `CleanUp`."""

    def compensate(self, grid: ResourceGrid) -> ResourceGrid:
        """Gets a frame, or up to 256 symbols of short frames, and returns as many."""


class DetectionStage(Protocol):
    """Finds the targets of one CPI. The default is a `Detector`."""

    def find_targets(self, measurement: "Measurement") -> RadarMap:
        """`Measurement.radar_map` makes the result. Its objects are left to the next stage."""


class ObjectStage(Protocol):
    """Clusters targets into bodies. The default is an `ObjectFinder`."""

    def find_objects(
        self, radar_map: RadarMap, measurement: "Measurement"
    ) -> Sequence[RadarObject]:
        """Gets the detector's result, and what that was made from."""


class TrackingStage(Protocol):
    """Follows objects from map to map. The default is a `Tracker`."""

    def follow(
        self, objects: Sequence[RadarObject], time_s: float, receiver: Sequence[float] | None
    ) -> Sequence[Track]:
        """The tracks after a map with that time and `receiver`. An earlier time is a new run."""


def checked(name: str, stage: Stage, protocol: type) -> Stage:
    """The stage, which may be None, if it has all that the protocol lists."""
    if isinstance(stage, type):
        raise ValueError(f"{name} must be an object, not the class {stage.__name__}: call it")
    members: list[Any] = [*vars(protocol).get("__annotations__", ()), *vars(protocol)]
    missing = [each for each in members if each[0] != "_" and not hasattr(stage, each)]
    if stage is not None and missing:
        raise ValueError(f"{name} must be a {protocol.__name__}, but {stage!r} has no {missing[0]}")
    return stage


def refuse_unused(name: str, stage: Any, has_settings: bool) -> None:
    if stage is not None and has_settings:
        raise ValueError(f"your own {name} would ignore the settings of ours: leave those out")


def returned(method: str, values: Any, kind: type[Stage]) -> tuple[Stage, ...]:
    """What a stage gave, if that is a sequence of the kind."""
    values = tuple(values) if np.iterable(values) else (values,)
    for value in values:
        if not isinstance(value, kind):
            raise ValueError(f"{method} must give {kind.__name__}s, not {type(value).__name__}")
    return values
