"""What `sense` is asked, and what it finds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from ..dsp import blas, checks, radar
from ..dsp.phy.nr.numerology import MOST_BLOCKS, checked_spacing
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.radar import Detector, Integrator, Measurement, RadarMap, Spectrogram, Track, stages
from ..dsp.radar.cpi.settings import Cpi
from ..dsp.radar.cpi.turn_integrator import integrator_for
from ..dsp.radar.detection.cfar import METHODS
from ..dsp.radar.detector import perceive
from ..dsp.radar.perception.clutter_map import ClutterMap
from ..dsp.radar.perception.tracker import objects_for
from ..dsp.radar.perception.trails import trails
from ..dsp.radar.target_model import DEFAULT_TARGET_MODEL, Kinds, Watched
from ..dsp.units import SPEED_OF_LIGHT, doubts_about
from ..io.progress import progress_bar
from .slow_motion import SlowMotion

_REMOVED = {
    "static": "all that does not move is left out: --remove leakage keeps fixed reflectors",
    "leakage": "leakage, a fixed echo within one range cell of 0, is left out: see --remove",
}
_BRIEF = "a map is too short to show a walker's Doppler shift"
_BY_CHANGE = (
    f"{_BRIEF}, so an echo counts as moving if it changes from map to map by more than 3° or "
    "0.5 dB. Such a mover has no velocity, but its track has one from its ranges. If nothing is "
    "fast enough to alias, --frames measures velocities"
)
_BY_NOTHING = f"{_BRIEF}, so your stages must tell movers from fixed echoes: or give --frames"
_FALSE_ALARMS_PER_MAP = 0.01
_HIGHEST_PFA = 1e-6
# For the options that are used before a Processing or a Detector has checked them.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "max_velocity_mps": checks.positive,
    "waveform": partial(checks.choice, options=["nr"]),
    "subcarrier_spacing": lambda _, value: checked_spacing(value),
    "resource_blocks": partial(checks.integer, low=1, high=MOST_BLOCKS),
    "frames": partial(checks.integer, low=1),
    "track": partial(checks.integer, low=1),
    "clean_up": lambda name, value: bool(checks.choice(name, value, [True, False])),
    "breathing": lambda name, value: checks.choice(name, value, [True, False]) or None,
    "slow_time": lambda name, value: checks.choice(name, value, [True, False]) or None,
    "antennas_m": checks.numbers,
    "leakage_phases_deg": checks.numbers,
    "reflector": checks.pair,
    "beams": partial(checks.instance, kind=BeamSchedule),
    "beams_deg": checks.numbers,
    "gate_m": checks.pair,
    "modem": partial(stages.checked, protocol=stages.ModemStage),
    "compensator": partial(stages.checked, protocol=stages.CompensationStage),
    "detector": partial(stages.checked, protocol=stages.DetectionStage),
    "object_finder": partial(stages.checked, protocol=stages.ObjectStage),
    "tracker": partial(stages.checked, protocol=stages.TrackingStage),
}
# The options of our own stages, which mean nothing to one that replaces them.
_REPLACED = {"detector": ("pfa", "cfar", "max_targets", "cfar_only"), "compensator": ("clean_up",)}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options. None leaves the choice to it.

    Attributes:
        keeps_maps: Whether every map is kept, which takes memory in proportion to the recording.
    """

    waveform: str | None = None
    subcarrier_spacing: float | None = None
    resource_blocks: int | None = None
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
    beams: BeamSchedule | None = None
    beams_deg: tuple[float, ...] | None = None
    beamwidth_deg: float | None = None
    spectrogram: bool | None = None
    slow_time: bool | None = None
    breathing: bool | None = None
    track: int | None = None
    gate_m: tuple[float, float] | None = None
    cfar_only: bool = False
    target_model: Kinds | None = None
    modem: stages.ModemStage | None = None
    compensator: stages.CompensationStage | None = None
    detector: stages.DetectionStage | None = None
    object_finder: stages.ObjectStage | None = None
    tracker: stages.TrackingStage | None = None
    keeps_maps: bool = False

    def __post_init__(self) -> None:
        checks.choice("cfar", self.cfar, METHODS)
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        for stage, options in _REPLACED.items():
            is_set = any(getattr(self, name) != getattr(Request, name) for name in options)
            stages.refuse_unused(stage, getattr(self, stage), is_set)
        if (self.subcarrier_spacing or self.resource_blocks) and not self.waveform:
            raise ValueError("--subcarrier-spacing and --resource-blocks need --waveform nr")
        if self.track and self.gate_m:
            raise ValueError("a spectrogram is of --track or of --gate, not of both")
        if (self.track or self.gate_m) and not (self.spectrogram or self.slow_time):
            raise ValueError("--track and --gate choose what --spectrogram shows: give that too")

    @property
    def speed(self) -> float:
        return SPEED_OF_LIGHT if self.wave_speed is None else self.wave_speed

    @cached_property
    def watched(self) -> Watched:
        return Watched.of(self.target_model or DEFAULT_TARGET_MODEL)

    @property
    def settings(self) -> dict[str, Any]:
        """Those that any CPI takes as they are."""
        return {
            "filter": self.filter or Cpi.filter,
            "window": self.window or Cpi.window,
            "remove": self.remove or "leakage",
            "wave_speed": self.speed,
            "clean_up": self.clean_up is not False,
        }

    @property
    def has_own_stages(self) -> bool:
        """Whether the detector and the object finder are ours."""
        return self.detector is None and self.object_finder is None

    def removal(self, is_brief: bool) -> str:
        """What a CPI is to remove. Among brief ones, the clutter map removes what is static."""
        remove = self.settings["remove"]
        return "leakage" if remove == "static" and is_brief and self.has_own_stages else remove

    def integrator(self, cpi: Cpi) -> Integrator:
        return integrator_for(cpi, modem=self.modem, compensator=self.compensator)

    def own_detector(self, cells: int) -> Detector:
        """For a map of that size."""
        pfa = min(_FALSE_ALARMS_PER_MAP / cells, _HIGHEST_PFA) if self.pfa is None else self.pfa
        limit, is_plain = self.max_targets, bool(self.cfar_only)
        return Detector(pfa=pfa, method=self.cfar, max_targets=limit, cfar_only=is_plain)

    def perceive(self, measurement: Measurement, clutter: ClutterMap | None = None) -> RadarMap:
        detector, finder = self.detector, self.object_finder
        detector = self.own_detector(measurement.power.size) if detector is None else detector
        finder = radar.ObjectFinder(self.watched) if finder is None else finder
        method = clutter.perceive if clutter else perceive
        return method(measurement, detector, finder, self.max_velocity_mps)


@dataclass(kw_only=True)
class Survey:
    """What all maps showed, with the one that has the most targets, and the worst faults.

    Attributes:
        kept: Every map, if the request asks for that.
        leakage_phases_deg: Those that held the antennas' phases, if any did.
        cell_id: That of the NR cell which was found, with no reference.
        spectrograms: If they were asked for, the parts of each track's by its id, or the gate's.
        slow_times: Likewise.
        breathing: None unless it was asked for.
    """

    method: str
    description: str
    limits: radar.Limits
    notes: list[str]
    request: Request = field(default_factory=Request)
    kept: list[RadarMap] = field(default_factory=list)
    targets: list[radar.Detection] = field(default_factory=list)
    objects: list[radar.RadarObject] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    leakage_phases_deg: Sequence[float] = ()
    spectrograms: dict[int | None, list[Spectrogram]] = field(default_factory=dict)
    slow_times: dict[int | None, list[radar.SlowTime]] = field(default_factory=dict)
    breathing: tuple[radar.Breathing, ...] | None = None
    maps: int = 0
    cell_id: int | None = None
    clean_up: radar.CleanUpReport | None = None
    fullest: RadarMap = field(init=False)

    def __post_init__(self) -> None:
        theirs, watched = self.request.tracker, self.request.watched
        self.tracker = radar.Tracker(target_model=watched) if theirs is None else theirs

    def add(self, result: RadarMap) -> tuple[Track, ...]:
        """Returns the tracks after this map."""
        if not self.maps or len(result.targets) > len(self.fullest.targets):
            self.fullest = result
        self.maps += 1
        if self.request.keeps_maps:
            self.kept.append(result)
        self.targets += result.targets
        self.objects += result.objects
        objects = objects_for(self.tracker, result.objects, result.ghosts)
        followed = self.tracker.follow(objects, result.time_s, result.receiver)
        tracks = stages.returned("follow", followed, Track)
        self.tracks += tracks
        if result.clean_up:
            self.clean_up = result.clean_up.worst(self.clean_up or result.clean_up)
        if not result.is_complete:
            self.note("the search stopped at --max-targets: the weakest echoes are left out")
        if self.maps == 1 and result.ambiguities:
            self.note(_stated(result.ambiguities[0]))
        if any(target.is_ambiguous for target in result.targets):
            self.note(
                "some targets fit as well at an alias, to which their deviations reach: "
                "--max-range and --max-velocity can rule that out"
            )
        return tracks

    def to_dict(self) -> dict[str, Any]:
        """What the commands' JSON has in common."""
        return {
            "targets": [target.to_dict() for target in self.targets],
            "objects": [asdict(each) for each in self.objects],
            "tracks": [asdict(track) for track in self.tracks],
            "description": self.description,
            "maps": self.maps,
            "limits": asdict(self.limits),
            "ambiguities": [asdict(each) for each in self.fullest.ambiguities] if self.maps else [],
            "clean_up": self.clean_up and asdict(self.clean_up),
        }

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def spectrogram(self, track: int | None) -> tuple[int | None, Spectrogram]:
        """That of the gate, or of that track, or else of the longest. The gate's id is None."""
        id = self.chosen(self.spectrograms, track, "--spectrogram")
        return id, Spectrogram.joined(self.spectrograms[id])

    def chosen(self, kept: dict[int | None, list], track: int | None, option: str) -> int | None:
        """The id of that, among the parts which an option has kept."""
        if not kept or (track is not None and track not in kept):
            ids = sorted({each.id for each in self.tracks})
            raise ValueError(
                f"there is no track {track}, only {', '.join(map(str, ids))}"
                if ids
                else f"no track was confirmed in {self.maps} map{'s' * (self.maps > 1)}, so "
                f"{option} needs a range gate: give --gate"
            )
        ghosts = {trail[0].id for trail in trails(self.tracks).ghosts}
        merits = {id: (id not in ghosts, len(parts)) for id, parts in kept.items()}
        return track or max(merits, key=merits.__getitem__)


@blas.held()
def survey_maps(
    request: Request,
    cpi: Cpi,
    measurements: Callable[[Integrator], Iterator[Measurement]],
    description: str,
    maps: int,
    is_brief: bool,
) -> Survey:
    """`measurements` feeds the whole signal to an integrator, for about that many `maps`.

    `is_brief` says that these are too short to show a walker's Doppler shift.
    """
    notes = [_REMOVED[remove]] if (remove := request.settings["remove"]) in _REMOVED else []
    if is_brief and maps > 1:
        notes += [_BY_CHANGE if request.has_own_stages else _BY_NOTHING]
    notes += doubts_about(cpi.layout.carrier, cpi.layout.bandwidth, cpi.wave_speed)
    if request.reflector:
        calibrating = request.integrator(cpi)
        next(measurements(calibrating), None)
        cpi = replace(cpi, leakage_phases_deg=calibrating.calibrate_antennas(*request.reflector))
        phases = ",".join(f"{phase:g}" for phase in cpi.leakage_phases_deg)
        notes += [
            f"calibrated: for other recordings of this set-up, give --leakage-phases {phases}"
        ]
    elif cpi.antennas_m[1:] and not cpi.leakage_phases_deg:
        notes += ["the antennas are taken to be in phase: if they are not, give --reflector"]
    found = Survey(
        method="range_doppler",
        description=description,
        limits=cpi.limits,
        request=request,
        notes=notes,
        leakage_phases_deg=cpi.leakage_phases_deg,
    )
    integrator, micro_doppler = request.integrator(cpi), radar.MicroDoppler()
    slow = SlowMotion(request, found.tracker, integrator.background)
    with progress_bar(maps, "sense", "map") as bar:
        source, clutter = measurements(integrator), None
        if is_brief and maps > 1 and request.has_own_stages:
            clutter = ClutterMap(integrator.background, remove == "static")
            source = clutter.ahead_of(source)
        for measurement in source:
            if not found.maps:
                limits, stated_mps = measurement.limits, request.max_velocity_mps
                is_cut = stated_mps and stated_mps < (limits.max_velocity_mps or 0)
                found.limits = replace(limits, max_velocity_mps=stated_mps) if is_cut else limits
            tracks = found.add(request.perceive(measurement, clutter))
            slow.add(measurement, tracks)
            if request.spectrogram:
                micro_doppler.add(measurement)
                for id, part in _columns(request, micro_doppler, tracks):
                    found.spectrograms.setdefault(id, []).append(part)
            bar.update(bar.n < bar.total)
    found.slow_times, found.breathing = slow.parts, slow.breathing(found.note)
    for note in *integrator.notes, *(clutter.notes if clutter else ()):
        found.note(note)
    if not found.maps:
        silence = "there is no signal: every frame is all zeros, or holds NaN or infinity"
        raise ValueError("; ".join(integrator.notes) or silence)
    return found


def _columns(
    request: Request, micro_doppler: radar.MicroDoppler, tracks: Sequence[Track]
) -> list[tuple[int | None, Spectrogram]]:
    """The last map's part of each spectrogram that may be wanted."""
    if request.gate_m:
        return [(None, micro_doppler.in_gate(*request.gate_m))]
    return [(t.id, micro_doppler.of_track(t)) for t in tracks if request.track in (None, t.id)]


def _stated(highest: radar.Ambiguity) -> str:
    range_m, velocity_mps = (round(each, 6) + 0 for each in (highest.range_m, highest.velocity_mps))
    return (
        f"what was sent has ambiguities: an echo looks alike, to {abs(highest.level_db):.1f} dB, "
        f"{range_m:.4g} m and {velocity_mps:.4g} m/s away"
    )
