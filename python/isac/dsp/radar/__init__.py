"""Radar: from what was sent and what came back to range-Doppler maps, objects and tracks."""

from .ambiguity.cross_ambiguity import CrossAmbiguity
from .bistatic.receiver import BistaticReceiver, BistaticStatus
from .clean_up.report import CleanUpReport
from .detector import Detector
from .integrator import Integrator
from .micro_doppler import MicroDoppler, Spectrogram
from .planning import plan
from .processing import Processing
from .results import Detection, Limits, RadarMap, RadarObject, Track
from .tracking.tracker import Tracker

__all__ = [
    "BistaticReceiver",
    "BistaticStatus",
    "CleanUpReport",
    "CrossAmbiguity",
    "Detection",
    "Detector",
    "Integrator",
    "Limits",
    "MicroDoppler",
    "Processing",
    "RadarMap",
    "RadarObject",
    "Spectrogram",
    "Track",
    "Tracker",
    "plan",
]
