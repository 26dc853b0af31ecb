"""The mathematics: arrays in, arrays and dataclasses out. It needs no flowgraph.

The radar's processing is in `dsp.radar`, and the data link's in `dsp.link`. `dsp.simulation` has
the bodies and the impairments that a `Scene` takes.
"""

from importlib import import_module
from types import ModuleType

from . import simulation
from .allocation import Allocation, allocate
from .bounds import ranging_bound, rms_bandwidth, sensing_efficiency, spectral_efficiency
from .correlation import autocorrelation, cross_correlation, isl, psl
from .imaging import FarFieldImager
from .phy.alphabet import Constellation
from .phy.codebook import Codebook
from .phy.constellations import constellation_points
from .phy.grid import ResourceGrid
from .phy.modem import OfdmModem
from .phy.nr.modem import NrModem
from .phy.nr.signal import nr_signal
from .phy.ofdm import ofdm_demodulate, ofdm_modulate
from .phy.otfs import otfs_modulate, otfs_pilots, otfs_precode
from .phy.precoder import Precoder
from .phy.schedule import BeamSchedule
from .phy.waveform import Waveform
from .sidelobes import ambiguity, expected_isl
from .simulation.scene import PointTarget, Scene

__all__ = [
    "Allocation",
    "BeamSchedule",
    "Codebook",
    "Constellation",
    "FarFieldImager",
    "NrModem",
    "OfdmModem",
    "PointTarget",
    "Precoder",
    "ResourceGrid",
    "Scene",
    "Waveform",
    "allocate",
    "ambiguity",
    "autocorrelation",
    "constellation_points",
    "cross_correlation",
    "expected_isl",
    "isl",
    "link",
    "nr_signal",
    "ofdm_demodulate",
    "ofdm_modulate",
    "otfs_modulate",
    "otfs_pilots",
    "otfs_precode",
    "psl",
    "radar",
    "ranging_bound",
    "rms_bandwidth",
    "sensing_efficiency",
    "simulation",
    "spectral_efficiency",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("link", "radar"):  # imported on first use, to keep `import dsp` quick
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
