"""Simulated scenes: the bodies in them, and the impairments of the radio that looks at them."""

from .antenna import Antenna
from .bodies import Car, Drone, Room, Tree, Walker
from .clock_offset import ClockOffset
from .coloured_noise import ColouredNoise
from .impairments import (
    Adc,
    Amplifier,
    BurstInterference,
    ChannelPhases,
    DcOffset,
    IqImbalance,
    LeakageDrift,
    PhaseNoise,
    Tone,
)
from .presets import Preset, preset
from .site import Site
from .small_motion import Fan, Person, Scatterers
from .terminal import Terminal

__all__ = [
    "Adc",
    "Amplifier",
    "Antenna",
    "BurstInterference",
    "Car",
    "ChannelPhases",
    "ClockOffset",
    "ColouredNoise",
    "DcOffset",
    "Drone",
    "Fan",
    "IqImbalance",
    "LeakageDrift",
    "Person",
    "PhaseNoise",
    "Preset",
    "Room",
    "Scatterers",
    "Site",
    "Terminal",
    "Tone",
    "Tree",
    "Walker",
    "preset",
]
