"""Wideband integrated sensing and communications for GNU Radio.

The blocks, their base classes, the waveform description and the functions for recordings are here.
The mathematics is in `isac.dsp`.
"""

from importlib import import_module
from typing import Any

_BLOCKS = (
    "autocorrelator",
    "beam_scheduler",
    "bistatic_receiver",
    "cfar_detector",
    "clock_offset",
    "datagram_sink",
    "datagram_source",
    "detection_sink",
    "duplex_link",
    "isl_probe",
    "link_receiver",
    "link_transmitter",
    "micro_doppler",
    "nr_source",
    "ofdm_source",
    "otfs_modulator",
    "pulser",
    "range_doppler",
    "recording_sink",
    "recording_source",
    "reflector_probe",
    "scene_simulator",
    "tracker",
    "waterfilling_allocator",
)
# The module that holds each public name.
_HOMES = {
    "BeamSchedule": "dsp",
    "Codebook": "dsp",
    "NrModem": "dsp",
    "PointTarget": "dsp",
    "Waveform": "dsp",
    "open_recording": "api.recordings",
    "write_recording": "api.recordings",
    "read_codebook": "io.codebook",
    "read_csi": "api.csi",
    "sense": "api.sensing",
    "sense_channel": "api.sensing",
    "sense_grid": "api.sensing",
    "SensingResult": "api.result",
    "run_study": "studies.runner",
    "StudyResult": "studies.result",
    "Block": "blocks.base",
    "FrameReader": "blocks.frames",
    "FrameTransmitter": "blocks.transmitter",
    "MapReader": "blocks.maps",
    **{name: f"blocks.{name}" for name in _BLOCKS},
}

__all__ = [*_HOMES, "dsp"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `dsp` needs no GNU Radio, and a broken install can be examined.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name == "dsp":
        return import_module(".dsp", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
