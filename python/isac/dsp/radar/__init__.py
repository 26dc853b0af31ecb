"""Radar: from what was sent and what came back to range-Doppler maps and targets."""

from .detector import Detector
from .integrator import Integrator
from .processing import Processing
from .results import Detection, RadarMap

__all__ = ["Detection", "Detector", "Integrator", "Processing", "RadarMap"]
