"""What is being watched: the sizes, speeds and accelerations that every stage goes by."""

from collections.abc import Sequence
from dataclasses import dataclass

from .. import checks


@dataclass(frozen=True, kw_only=True)
class TargetModel:
    """One kind of body. `TARGET_MODELS` has those for "people", "vehicles" and "drones".

    Attributes:
        length_m: Its greatest extent.
        speed_mps: Its usual speed, which a map of the default length must not alias.
        max_speed_mps: Among several kinds, a body is taken for the slowest that can be as fast.
        acceleration_mps2: What it keeps up for about a second, as it turns or brakes.
        part_speed_mps: The top speed of its limbs or blades. Wheels need none.
        can_stand_still: Whether it may stop within a few maps, and so vanish among the clutter.
    """

    length_m: float
    speed_mps: float
    max_speed_mps: float
    acceleration_mps2: float
    part_speed_mps: float = 0.0
    can_stand_still: bool = False

    def __post_init__(self) -> None:
        for name in "length_m", "speed_mps", "acceleration_mps2":
            checks.positive(name, getattr(self, name))
        checks.number("max_speed_mps", self.max_speed_mps, self.speed_mps)
        checks.number("part_speed_mps", self.part_speed_mps, 0)
        checks.choice("can_stand_still", self.can_stand_still, [True, False])


# A person is as long as a stride, and breaks into a run at the top speed.
PERSON = TargetModel(
    length_m=1.4,
    speed_mps=1.5,
    max_speed_mps=2.5,
    acceleration_mps2=1.25,
    part_speed_mps=6.0,
    can_stand_still=True,
)
VEHICLE = TargetModel(length_m=5.5, speed_mps=14.0, max_speed_mps=50.0, acceleration_mps2=4.0)
DRONE = TargetModel(
    length_m=0.6,
    speed_mps=8.0,
    max_speed_mps=25.0,
    acceleration_mps2=5.0,
    part_speed_mps=80.0,
    can_stand_still=True,
)
TARGET_MODELS = {"people": PERSON, "vehicles": VEHICLE, "drones": DRONE}
DEFAULT_TARGET_MODEL = ("people", "vehicles")

# A model, its name, or several of those.
Kinds = TargetModel | str | Sequence[TargetModel | str]


class Watched(tuple[TargetModel, ...]):
    """The kinds of body in a scene, the slowest first."""

    @classmethod
    def of(cls, kinds: Kinds) -> "Watched":
        several = kinds if isinstance(kinds, list | tuple) and kinds else [kinds]
        models = [
            kind
            if isinstance(kind, TargetModel)
            else TARGET_MODELS[checks.choice("target_model", kind, TARGET_MODELS)]  # type: ignore[index]
            for kind in several
        ]
        return cls(sorted(models, key=lambda model: model.max_speed_mps))

    @property
    def can_stand_still(self) -> bool:
        """Whether any can."""
        return any(model.can_stand_still for model in self)

    def at(self, speed_mps: float) -> TargetModel:
        """The kind that a body of that speed is taken for."""
        return next((model for model in self if abs(speed_mps) <= model.max_speed_mps), self[-1])
