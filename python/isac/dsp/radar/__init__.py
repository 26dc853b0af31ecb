"""Radar: from what was sent and what came back to range-Doppler maps, objects and tracks."""

from .ambiguity.cross_ambiguity import CrossAmbiguity
from .bistatic.receiver import BistaticReceiver, BistaticStatus
from .cpi.integrator import Integrator
from .cpi.processing import Processing
from .detector import Detector
from .impairments.report import CleanUpReport
from .perception.micro_doppler import MicroDoppler, Spectrogram
from .perception.tracker import Tracker
from .planning import plan
from .results import Detection, Limits, RadarMap, RadarObject, Track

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
