"""From a measurement to targets in metres and metres a second."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import checks
from ..units import to_db
from .ambiguity.clean import clean
from .ambiguity.observation import Observation
from .bistatic.results import beyond_direct_path, relative_to_direct_path
from .cpi.lattice import Axis
from .cpi.measurement import Measurement
from .cpi.processing import FEWEST_ROWS_TO_REMOVE_STATIC
from .detection.angle import azimuth
from .detection.beams import find_in_beams
from .detection.cfar import METHODS
from .detection.echoes import find_echoes
from .detection.search import Criteria
from .findings import DELAY, DOPPLER, Echo, Findings, Scale
from .perception.objects import find_objects
from .perception.point_cloud import Cloud, scatterers
from .results import Detection, RadarMap

DEFAULT_PFA = 1e-7
DEFAULT_MAX_TARGETS = 64
# Phase noise leaves up to this share of a static echo at other Doppler shifts.
_RESIDUE = 3e-6


@dataclass(frozen=True, kw_only=True)
class Detector:
    """Finds each target once, and measures it by maximum likelihood.

    Attributes:
        pfa: The false detections that noise gives, for each cell of the map.
        method: "ordered_statistic", which other targets nearby do not disturb, or
            "cell_averaging", which needs a little less SNR.
        max_targets: The search ends after this many echoes, the strongest. Moving ones come before
            fixed ones.
    """

    pfa: float = DEFAULT_PFA
    method: str = METHODS[0]
    max_targets: int = DEFAULT_MAX_TARGETS

    def __post_init__(self) -> None:
        checks.number("pfa", self.pfa, 1e-30, 0.1)
        checks.choice("method", self.method, METHODS)
        checks.integer("max_targets", self.max_targets, 1)

    def detect(self, measurement: Measurement) -> RadarMap:
        """The map and the targets of what an Integrator gave."""
        processing, power = measurement.processing, measurement.power
        dopplers, delays = processing.rate_axis, processing.delay_axis
        findings, has_doppler = Findings([], math.nan, False), processing.rows > 1
        array, cloud = processing.array, None
        rows = np.count_nonzero(measurement.transform.row_weights)
        # Clutter removal leaves so little of fewer rows that a fit to it can land anywhere.
        has_enough = rows >= FEWEST_ROWS_TO_REMOVE_STATIC
        if 0 < power.max() < math.inf and (has_enough or processing.remove != "static"):
            criteria = Criteria(self.pfa, self.method, int(self.max_targets))
            if array:
                findings, power = find_in_beams(measurement, array, criteria)
            else:
                findings, power = find_echoes(measurement, criteria)
            findings = _with_residues_marked(findings, measurement)
            if processing.bistatic:
                findings = beyond_direct_path(findings, processing)
            has_doppler = rows > 1
            bodies = [echo.position[DOPPLER] for echo in findings.echoes if echo.is_extended]
            is_unaliased = all(abs(doppler) <= processing.rows / 2 for doppler in bodies)
            if bodies and is_unaliased and has_enough:
                cloud = scatterers(measurement, power)
        scale = Scale(
            range_m=processing.limits.range_resolution_m,
            velocity_mps=processing.velocity_resolution_mps if has_doppler else None,
            doppler_hz=1 / processing.duration_s if has_doppler else None,
            beamwidth=array.beamwidth if array else None,
            shows_static=has_doppler and processing.remove != "static",
        )
        frame, time_s = measurement.frame, processing.time_of(measurement.frame)
        result = to_map(findings, power, dopplers, delays, scale, frame, time_s, cloud)
        result = replace(result, clean_up=measurement.report)
        return relative_to_direct_path(result, processing) if processing.bistatic else result

    def search(self, observation: Observation, power: np.ndarray) -> Findings:
        """The echoes on the map of a CrossAmbiguity."""
        return clean(observation, power, self.pfa, self.method, int(self.max_targets))


def _with_residues_marked(findings: Findings, measurement: Measurement) -> Findings:
    report, delays = measurement.report, measurement.processing.delay_axis
    if not (findings.echoes and report and report.phase_noise_deg):
        return findings
    places = [echo.position[DELAY] for echo in findings.echoes]
    clutter = np.interp(places, delays.position(np.arange(delays.count)), measurement.clutter)
    echoes = [
        replace(echo, is_residue=True) if echo.energy < _RESIDUE * level else echo
        for echo, level in zip(findings.echoes, clutter, strict=True)
    ]
    return replace(findings, echoes=echoes)


def to_map(
    findings: Findings,
    power: np.ndarray,
    dopplers: Axis,
    delays: Axis,
    scale: Scale,
    frame: int,
    time_s: float,
    cloud: Cloud | None = None,
) -> RadarMap:
    """Puts findings into physical units."""

    def detection(echo: Echo, snr_db: float) -> Detection:
        delay, doppler, _ = echo.position.tolist()
        in_delay, in_doppler = (math.sqrt(v * findings.noise) for v in echo.variances.tolist())
        azimuth_deg, azimuth_std_deg = azimuth(*echo.direction) if echo.direction else (None, None)
        return Detection(
            range_m=float(delay * scale.range_m),
            velocity_mps=_times(doppler, scale.velocity_mps),
            snr_db=snr_db,
            time_s=time_s,
            range_std_m=float(in_delay * scale.range_m),
            velocity_std_mps=_times(in_doppler, scale.velocity_mps),
            doppler_hz=_times(-doppler, scale.doppler_hz),
            azimuth_deg=azimuth_deg,
            azimuth_std_deg=azimuth_std_deg,
        )

    snrs_db = to_db(np.array([echo.energy for echo in findings.echoes]) / findings.noise).tolist()
    targets = [*map(detection, findings.echoes, snrs_db)]
    if scale.velocity_mps is None:
        power = power.max(axis=0, keepdims=True)
    return RadarMap(
        frame=frame,
        time_s=time_s,
        targets=tuple(sorted(targets, key=lambda target: target.range_m)),
        objects=find_objects(findings, targets, cloud, scale),
        power=power / np.float32(findings.noise),
        range_start_m=delays.start * scale.range_m,
        range_step_m=delays.step * scale.range_m,
        velocity_start_mps=dopplers.start * (scale.velocity_mps or 0.0),
        velocity_step_mps=dopplers.step * (scale.velocity_mps or 0.0),
        is_complete=not findings.is_cut_short,
    )


def _times(cells: float, unit: float | None) -> float | None:
    return None if unit is None else float(cells * unit)
