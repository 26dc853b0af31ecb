"""The mathematics: arrays in, arrays and dataclasses out. It needs no flowgraph."""

from .constellations import constellation_points
from .correlation import autocorrelation, cross_correlation, isl, psl
from .ofdm import ofdm_demodulate, ofdm_modulate
from .otfs import otfs_modulate, otfs_pilots, otfs_precode
from .scene import PointTarget, Scene
from .waveform import Waveform

__all__ = [
    "PointTarget",
    "Scene",
    "Waveform",
    "autocorrelation",
    "constellation_points",
    "cross_correlation",
    "isl",
    "ofdm_demodulate",
    "ofdm_modulate",
    "otfs_modulate",
    "otfs_pilots",
    "otfs_precode",
    "psl",
]
