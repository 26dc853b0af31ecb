"""Wideband integrated sensing and communications for GNU Radio.

The blocks and the waveform description are here, and the mathematics is in `isac.dsp`.
"""

from importlib import import_module
from typing import Any

_BLOCKS = (
    "autocorrelator",
    "bistatic_receiver",
    "cfar_detector",
    "clock_offset",
    "detection_sink",
    "isl_probe",
    "link_receiver",
    "link_transmitter",
    "micro_doppler",
    "ofdm_source",
    "otfs_modulator",
    "pulser",
    "range_doppler",
    "recording_sink",
    "recording_source",
    "scene_simulator",
    "tracker",
    "waterfilling_allocator",
)
_DESCRIPTIONS = ("PointTarget", "Waveform")

__all__ = [*_DESCRIPTIONS, *_BLOCKS, "dsp"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `dsp` needs no GNU Radio, and a broken install can be examined.
    if name in _BLOCKS:
        return getattr(import_module(f".blocks.{name}", __name__), name)
    if name in _DESCRIPTIONS:
        return getattr(import_module(".dsp", __name__), name)
    if name == "dsp":
        return import_module(".dsp", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
