"""What `sense` is asked, and what it finds."""

from dataclasses import dataclass, field

from ..dsp.radar import CleanUpReport, Detection, Detector, Limits, RadarMap
from ..dsp.units import SPEED_OF_LIGHT

_FALSE_ALARMS_PER_MAP = 0.01
_HIGHEST_PFA = 1e-6


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options. None leaves the choice to it."""

    carrier: float | None
    wave_speed: float | None
    max_range_m: float | None
    max_velocity_mps: float | None
    pfa: float | None
    cfar: str
    max_targets: int
    remove: str | None
    frames: int | None
    filter: str | None
    window: str | None
    clean_up: bool | None
    cross_ambiguity: bool

    @property
    def speed(self) -> float:
        return SPEED_OF_LIGHT if self.wave_speed is None else self.wave_speed

    def detector(self, cells: int) -> Detector:
        pfa = min(_FALSE_ALARMS_PER_MAP / cells, _HIGHEST_PFA) if self.pfa is None else self.pfa
        return Detector(pfa=pfa, method=self.cfar, max_targets=self.max_targets)


@dataclass(kw_only=True)
class Survey:
    """What all maps showed. Only the one with the most targets is kept, and the worst faults."""

    method: str
    description: str
    limits: Limits
    notes: list[str]
    targets: list[Detection] = field(default_factory=list)
    maps: int = 0
    clean_up: CleanUpReport | None = None
    fullest: RadarMap = field(init=False)

    def add(self, result: RadarMap) -> None:
        if not self.maps or len(result.targets) > len(self.fullest.targets):
            self.fullest = result
        self.maps += 1
        self.targets += result.targets
        if result.clean_up:
            self.clean_up = result.clean_up.worst(self.clean_up or result.clean_up)
        note = "the search stopped at --max-targets: the weakest echoes are left out"
        if not result.is_complete and note not in self.notes:
            self.notes.append(note)
