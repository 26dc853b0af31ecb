"""What `sense` is asked, and what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from ..dsp import checks
from ..dsp.radar import (
    CleanUpReport,
    Detection,
    Detector,
    Limits,
    RadarMap,
    RadarObject,
    Spectrogram,
    Track,
    Tracker,
)
from ..dsp.radar.detection.cfar import METHODS
from ..dsp.units import SPEED_OF_LIGHT

_FALSE_ALARMS_PER_MAP = 0.01
_HIGHEST_PFA = 1e-6
# For the options that are used before a Processing or a Detector has checked them.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "max_velocity_mps": checks.positive,
    "frames": partial(checks.integer, low=1),
    "track": partial(checks.integer, low=1),
    "clean_up": lambda name, value: bool(checks.choice(name, value, [True, False])),
    "antennas_m": checks.numbers,
    "leakage_phases_deg": checks.numbers,
    "reflector": checks.pair,
    "gate_m": checks.pair,
}


def usual_pfa(cells: int) -> float:
    return min(_FALSE_ALARMS_PER_MAP / cells, _HIGHEST_PFA)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options. None leaves the choice to it.

    Attributes:
        keeps_maps: Whether every map is kept, which takes memory in proportion to the recording.
    """

    carrier: float | None = None
    wave_speed: float | None = None
    max_range_m: float | None = None
    max_velocity_mps: float | None = None
    pfa: float | None = None
    cfar: str = Detector.method
    max_targets: int = Detector.max_targets
    remove: str | None = None
    frames: int | None = None
    filter: str | None = None
    window: str | None = None
    clean_up: bool | None = None
    cross_ambiguity: bool = False
    align: bool = False
    antennas_m: tuple[float, ...] | None = None
    leakage_phases_deg: tuple[float, ...] | None = None
    reflector: tuple[float, float] | None = None
    spectrogram: bool | None = None
    track: int | None = None
    gate_m: tuple[float, float] | None = None
    keeps_maps: bool = False

    def __post_init__(self) -> None:
        checks.choice("cfar", self.cfar, METHODS)
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        if self.track and self.gate_m:
            raise ValueError("a spectrogram is of --track or of --gate, not of both")
        if (self.track or self.gate_m) and not self.spectrogram:
            raise ValueError("--track and --gate choose what --spectrogram shows: give that too")

    @property
    def speed(self) -> float:
        return SPEED_OF_LIGHT if self.wave_speed is None else self.wave_speed

    def detector(self, cells: int) -> Detector:
        pfa = usual_pfa(cells) if self.pfa is None else self.pfa
        return Detector(pfa=pfa, method=self.cfar, max_targets=self.max_targets)


@dataclass(kw_only=True)
class Survey:
    """What all maps showed, with the one that has the most targets, and the worst faults.

    Attributes:
        kept: Every map, if the request asks for that.
        leakage_phases_deg: Those that held the antennas' phases, if any did.
        spectrograms: If they were asked for, the parts of each track's by its id, or the gate's.
    """

    method: str
    description: str
    limits: Limits
    notes: list[str]
    request: Request = field(default_factory=Request)
    kept: list[RadarMap] = field(default_factory=list)
    targets: list[Detection] = field(default_factory=list)
    objects: list[RadarObject] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    leakage_phases_deg: Sequence[float] = ()
    spectrograms: dict[int | None, list[Spectrogram]] = field(default_factory=dict)
    maps: int = 0
    clean_up: CleanUpReport | None = None
    fullest: RadarMap = field(init=False)
    _tracker: Tracker = field(init=False, default_factory=Tracker)

    def add(self, result: RadarMap) -> tuple[Track, ...]:
        """Returns the tracks after this map."""
        if not self.maps or len(result.targets) > len(self.fullest.targets):
            self.fullest = result
        self.maps += 1
        if self.request.keeps_maps:
            self.kept.append(result)
        self.targets += result.targets
        self.objects += result.objects
        tracks = self._tracker.update(result)
        self.tracks += tracks
        if result.clean_up:
            self.clean_up = result.clean_up.worst(self.clean_up or result.clean_up)
        if not result.is_complete:
            self.note("the search stopped at --max-targets: the weakest echoes are left out")
        return tracks

    def to_dict(self) -> dict[str, Any]:
        """What the commands' JSON has in common."""
        return {
            "targets": [target.to_dict() for target in self.targets],
            "objects": [asdict(each) for each in self.objects],
            "tracks": [asdict(track) for track in self.tracks],
            "maps": self.maps,
            "limits": asdict(self.limits),
            "clean_up": self.clean_up and asdict(self.clean_up),
        }

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def spectrogram(self, track: int | None) -> tuple[int | None, Spectrogram]:
        """That of the gate, or of that track, or else of the longest. The gate's id is None."""
        if not self.spectrograms or (track is not None and track not in self.spectrograms):
            ids = sorted({each.id for each in self.tracks})
            raise ValueError(
                f"there is no track {track}, only {', '.join(map(str, ids))}"
                if ids
                else f"no track was confirmed in {self.maps} map{'s' * (self.maps > 1)}, so "
                "--spectrogram needs a range gate: give --gate"
            )
        id = track or max(self.spectrograms, key=lambda id: len(self.spectrograms[id]))
        return id, Spectrogram.joined(self.spectrograms[id])
