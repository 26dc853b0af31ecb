"""From a measurement to targets and objects, in metres and metres a second."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...bindings.search import search_samples
from .. import checks
from ..phy.scan import Scan
from . import stages
from .ambiguity.observation import Observation
from .bistatic.positions import with_positions
from .cpi.measurement import Measurement
from .cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC
from .detection.antenna import find_echoes
from .detection.beams import find_in_beams
from .detection.cfar import METHODS
from .detection.echo import SearchResult
from .detection.plain import find_plainly, peaks_as_echoes
from .detection.scans import find_in_scan
from .detection.search import Criteria, Settings
from .ghosts.clutter import is_beyond_direct_path
from .perception.objects import ObjectFinder
from .results import Ghost, RadarMap, RadarObject

DEFAULT_PFA = 1e-7
DEFAULT_MAX_TARGETS = 64


@dataclass(frozen=True, kw_only=True)
class Detector:
    """Finds each target once by CFAR and CLEAN, and measures it by maximum likelihood.

    Attributes:
        pfa: The false detections that noise gives, for each cell of the map.
        method: "ordered_statistic", which other targets nearby do not disturb, or
            "cell_averaging", which needs a little less SNR.
        max_targets: The search ends after this many echoes, the strongest. Moving ones come before
            fixed ones.
        cfar_only: Switches CLEAN, the fit and the rules against ghosts off. Every peak that passes
            CFAR is then a target, as in a textbook.
    """

    pfa: float = DEFAULT_PFA
    method: str = METHODS[0]
    max_targets: int = DEFAULT_MAX_TARGETS
    cfar_only: bool = False

    def __post_init__(self) -> None:
        checks.number("pfa", self.pfa, 1e-30, 0.1)
        checks.choice("method", self.method, METHODS)
        checks.integer("max_targets", self.max_targets, 1)
        checks.choice("cfar_only", self.cfar_only, [True, False])

    @property
    def _criteria(self) -> Criteria:
        return Criteria(self.pfa, self.method, int(self.max_targets))

    def detect(self, measurement: Measurement) -> RadarMap:
        """The map, the targets and the objects of what an Integrator gave."""
        return perceive(measurement, self, ObjectFinder())

    def find_targets(self, measurement: Measurement) -> RadarMap:
        """The same without the objects."""
        measurement = measurement.working()
        cpi, power = measurement.processing, measurement.power
        # Clutter removal leaves so little of fewer rows that a fit to it can land anywhere.
        is_short = measurement.transform.rows < FEWEST_ROWS_TO_REMOVE_STATIC
        if not 0 < power.max() < math.inf or (is_short and cpi.remove == "static"):
            return measurement.radar_map((), noise=math.nan)
        find = find_in_scan if isinstance(cpi.array, Scan) else find_in_beams
        find = find_plainly if self.cfar_only else find if cpi.array else find_echoes
        found, power = find(measurement, self._criteria)
        targets = found.detections(measurement.scale, measurement.time_s)
        result = measurement.radar_map(targets, power, found.noise)
        return replace(result, is_complete=not found.is_cut_short)

    def search(self, observation: Observation, power: np.ndarray) -> SearchResult:
        """The echoes on the map of a CrossAmbiguity."""
        axes, criteria = (observation.delays, observation.dopplers), self._criteria
        if self.cfar_only:
            return peaks_as_echoes(power[None], axes, criteria)
        sizes = observation.migration_per_doppler, observation.size, observation.length
        settings = Settings.of(
            criteria._replace(seeks_faint=False), observation.pattern, axes, *sizes
        )
        return settings.result(search_samples(observation, settings), axes)


def perceive(
    measurement: Measurement,
    detector: stages.DetectionStage,
    object_finder: stages.ObjectStage,
    max_velocity_mps: float | None = None,
) -> RadarMap:
    """Takes a measurement through the two stages. Faster targets than that are left out."""
    measurement = measurement.working()
    (result,) = stages.returned("find_targets", [detector.find_targets(measurement)], RadarMap)
    result = within(result, max_velocity_mps)
    targets = (t for t in result.targets if is_beyond_direct_path(t.range_m, measurement))
    result = replace(result, targets=tuple(targets))
    found = object_finder.find_objects(result, measurement)
    objects = stages.returned("find_objects", found, RadarObject)
    objects = tuple(o for o in objects if is_beyond_direct_path(o.range_m, measurement))
    ghosts = tuple(each for each in objects if isinstance(each, Ghost))
    result = replace(result, objects=tuple(o for o in objects if o not in ghosts), ghosts=ghosts)
    result, cpi = within(result, max_velocity_mps), measurement.processing
    return with_positions(result, cpi.receiver) if cpi.bistatic else result


def within(result: RadarMap, max_velocity_mps: float | None) -> RadarMap:
    """Without what is faster by more than half a bin."""
    if max_velocity_mps is None:
        return result
    fastest = max_velocity_mps + result.velocity_step_mps / 2

    def slower(found: tuple) -> tuple:
        return tuple(each for each in found if abs(each.velocity_mps or 0) <= fastest)

    return replace(
        result,
        targets=slower(result.targets),
        objects=slower(result.objects),
        ghosts=slower(result.ghosts),
    )
