"""Choosing how a transceiver's beams are switched, from what its user gives."""

from collections.abc import Callable
from typing import Any

from ..dsp import checks
from ..dsp.phy.codebook import antenna_places
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from .beamformers import Beamformer, checked_pins
from .clock import Clock
from .gpio import GpioSwitcher
from .simulated_front_end import SimulatedSink
from .switching import CallingSwitcher, Switcher
from .tuning import channels_of

Driver = Beamformer | Callable[[int, int], Any] | None


def tx_channels(beams: BeamSchedule | None, beamformer: Driver, sink: Any) -> int:
    """The sink's channels that are used. Refuses what could not switch the beams."""
    if beams is None:
        if beamformer is not None:
            raise ValueError("a beamformer needs beams, the BeamSchedule that it follows")
        return 1
    antennas = len(antenna_places(checks.instance("beams", beams, BeamSchedule).tx))
    if isinstance(sink, SimulatedSink):
        if beamformer is not None or not sink.has_beams:
            raise ValueError(
                "a simulated USRP is steered by the frames' tags: give it the same beams, and the "
                "transceiver no beamformer"
            )
        return 1
    if beamformer is None:
        if not antennas:
            raise ValueError("beams needs a beamformer to set them, such as radio.ParallelGpio()")
        if (ports := channels_of(sink)) != antennas:
            raise ValueError(
                f"beams has {antennas} transmit antennas, so usrp_sink needs as many channels, not "
                f"{ports}. For an RF switch, give a beamformer"
            )
        return antennas
    if isinstance(beamformer, type) or not (
        isinstance(beamformer, Beamformer) or callable(beamformer)
    ):
        raise ValueError(
            "beamformer must be a function of (tx, rx), or an object with pins and steer such as "
            f"radio.ParallelGpio(), not {beamformer!r}"
        )
    return 1


def new_switcher(
    beams: BeamSchedule,
    beamformer: Driver,
    sink: Any,
    clock: Clock,
    waveform: Waveform,
    lead_s: float,
    rx_channels: int,
) -> Switcher:
    if beamformer is None:
        return Switcher(beams, waveform, tx_channels(beams, None, sink))
    if not isinstance(beamformer, Beamformer):
        return CallingSwitcher(beams, waveform, lambda tx, rx, _: beamformer(tx, rx), sink, clock)
    if not checked_pins("a beamformer's pins", beamformer.pins):
        return CallingSwitcher(beams, waveform, beamformer.steer, sink, clock)
    return GpioSwitcher(beams, waveform, beamformer, sink, clock, lead_s, rx_channels)
