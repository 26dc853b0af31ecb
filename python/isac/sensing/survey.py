"""What `sense` is asked, and what it finds."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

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
from ..dsp.units import SPEED_OF_LIGHT

_FALSE_ALARMS_PER_MAP = 0.01
_HIGHEST_PFA = 1e-6


def usual_pfa(cells: int) -> float:
    return min(_FALSE_ALARMS_PER_MAP / cells, _HIGHEST_PFA)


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
    align: bool
    antennas_m: tuple[float, ...] | None
    leakage_phases_deg: tuple[float, ...] | None
    reflector: tuple[float, float] | None
    spectrogram: bool | None
    track: int | None
    gate_m: tuple[float, float] | None

    @property
    def speed(self) -> float:
        return SPEED_OF_LIGHT if self.wave_speed is None else self.wave_speed

    def detector(self, cells: int) -> Detector:
        pfa = usual_pfa(cells) if self.pfa is None else self.pfa
        return Detector(pfa=pfa, method=self.cfar, max_targets=self.max_targets)


@dataclass(kw_only=True)
class Survey:
    """What all maps showed. Only the one with the most targets is kept, and the worst faults.

    Attributes:
        leakage_phases_deg: Those that held the antennas' phases, if any did.
        spectrograms: If they were asked for, the parts of each track's by its id, or the gate's.
    """

    method: str
    description: str
    limits: Limits
    notes: list[str]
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
