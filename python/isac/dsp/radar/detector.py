"""From a measurement to targets in metres and metres a second."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import checks
from ..units import to_db
from .ambiguity.clean import clean
from .ambiguity.observation import Observation
from .cfar import METHODS
from .detection.echoes import find_echoes
from .findings import Echo, Findings
from .lattice import Axis
from .measurement import Measurement
from .results import Detection, RadarMap

DEFAULT_PFA = 1e-7
DEFAULT_MAX_TARGETS = 64


@dataclass(frozen=True, kw_only=True)
class Scale:
    """What a resolution cell is along each axis. None marks what cannot be measured."""

    range_m: float
    velocity_mps: float | None
    doppler_hz: float | None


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
        if 0 < power.max() < math.inf:
            findings, power = find_echoes(measurement, self.pfa, self.method, int(self.max_targets))
            has_doppler = np.count_nonzero(measurement.transform.row_weights) > 1
        scale = Scale(
            range_m=processing.limits.range_resolution_m,
            velocity_mps=processing.velocity_resolution_mps if has_doppler else None,
            doppler_hz=1 / processing.duration_s if has_doppler else None,
        )
        frame = measurement.frame
        result = to_map(findings, power, dopplers, delays, scale, frame, processing.time_of(frame))
        return replace(result, clean_up=measurement.report)

    def search(self, observation: Observation, power: np.ndarray) -> Findings:
        """The echoes on the map of a CrossAmbiguity."""
        return clean(observation, power, self.pfa, self.method, int(self.max_targets))


def to_map(
    findings: Findings,
    power: np.ndarray,
    dopplers: Axis,
    delays: Axis,
    scale: Scale,
    frame: int,
    time_s: float,
) -> RadarMap:
    """Puts findings into physical units."""

    def detection(echo: Echo, snr_db: float) -> Detection:
        delay, doppler, _ = echo.position.tolist()
        in_delay, in_doppler = (math.sqrt(v * findings.noise) for v in echo.variances.tolist())
        return Detection(
            range_m=float(delay * scale.range_m),
            velocity_mps=_times(doppler, scale.velocity_mps),
            snr_db=snr_db,
            time_s=time_s,
            range_std_m=float(in_delay * scale.range_m),
            velocity_std_mps=_times(in_doppler, scale.velocity_mps),
            doppler_hz=_times(-doppler, scale.doppler_hz),
        )

    snrs_db = to_db(np.array([echo.energy for echo in findings.echoes]) / findings.noise).tolist()
    if scale.velocity_mps is None:
        power = power.max(axis=0, keepdims=True)
    return RadarMap(
        frame=frame,
        time_s=time_s,
        targets=tuple(
            sorted(map(detection, findings.echoes, snrs_db), key=lambda target: target.range_m)
        ),
        power=power / np.float32(findings.noise),
        range_start_m=delays.start * scale.range_m,
        range_step_m=delays.step * scale.range_m,
        velocity_start_mps=dopplers.start * (scale.velocity_mps or 0.0),
        velocity_step_mps=dopplers.step * (scale.velocity_mps or 0.0),
        is_complete=not findings.is_cut_short,
    )


def _times(cells: float, unit: float | None) -> float | None:
    return None if unit is None else float(cells * unit)
