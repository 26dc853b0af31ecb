"""Radar: from what was sent and what came back to range-Doppler maps and targets."""

from .ambiguity.cross_ambiguity import CrossAmbiguity
from .clean_up.report import CleanUpReport
from .detector import Detector
from .integrator import Integrator
from .processing import Processing
from .results import Detection, Limits, RadarMap

__all__ = [
    "CleanUpReport",
    "CrossAmbiguity",
    "Detection",
    "Detector",
    "Integrator",
    "Limits",
    "Processing",
    "RadarMap",
]
