"""Radar: from what was sent and what came back to range-Doppler maps, objects and tracks."""

from ..link.synchronisation.synchroniser import BistaticStatus
from .ambiguity.cross_ambiguity import CrossAmbiguity
from .bistatic.receiver import BistaticReceiver
from .cpi.integrator import Integrator
from .cpi.measurement import Measurement
from .cpi.processing import Processing
from .detector import Detector
from .impairments.clean_up import CleanUp
from .impairments.report import CleanUpReport
from .perception.breathing import Breathing
from .perception.micro_doppler import MicroDoppler, Spectrogram
from .perception.objects import ObjectFinder
from .perception.presence import Presence
from .perception.slow_time import SlowTime
from .perception.tracker import Tracker
from .planning import plan
from .results import Ambiguity, Detection, Limits, RadarMap, RadarObject, Track
from .stages import CompensationStage, DetectionStage, ModemStage, ObjectStage, TrackingStage
from .target_model import TARGET_MODELS, TargetModel

__all__ = [
    "TARGET_MODELS",
    "Ambiguity",
    "BistaticReceiver",
    "BistaticStatus",
    "Breathing",
    "CleanUp",
    "CleanUpReport",
    "CompensationStage",
    "CrossAmbiguity",
    "Detection",
    "DetectionStage",
    "Detector",
    "Integrator",
    "Limits",
    "Measurement",
    "MicroDoppler",
    "ModemStage",
    "ObjectFinder",
    "ObjectStage",
    "Presence",
    "Processing",
    "RadarMap",
    "RadarObject",
    "SlowTime",
    "Spectrogram",
    "TargetModel",
    "Track",
    "Tracker",
    "TrackingStage",
    "plan",
]
