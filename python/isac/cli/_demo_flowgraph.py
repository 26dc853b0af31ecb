"""The flowgraph of `gr_isac demo`, which apps/demo.grc draws."""

from typing import NamedTuple

import numpy as np
from gnuradio import gr

from ..blocks.cfar_detector import cfar_detector
from ..blocks.isl_probe import isl_probe
from ..blocks.link_receiver import link_receiver
from ..blocks.link_transmitter import link_transmitter
from ..blocks.micro_doppler import micro_doppler
from ..blocks.ofdm_source import ofdm_source
from ..blocks.pulser import pulser
from ..blocks.range_doppler import range_doppler
from ..blocks.scene_simulator import scene_simulator
from ..blocks.tracker import tracker
from ..blocks.waterfilling_allocator import waterfilling_allocator
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB
from ..dsp.phy.waveform import Waveform
from ..dsp.simulation.scene import PointTarget, Scene
from ._demo_scenes import DemoScene

# The way to the data receiver: a direct path, and two reflections that make it fade.
LINK_PATHS = (PointTarget(0, 0, -12), PointTarget(2.1, 0, -19, 1), PointTarget(5.3, 0, -22, 2))
LINK_NOISE_DB = -40
PACKET_BYTES, CODE_RATE = 500, 3 / 4


class Shaping(NamedTuple):
    """The allocator's settings that the demo offers."""

    alpha: float
    max_variance: float
    max_psl_db: float


def link_snr(waveform: Waveform) -> np.ndarray:
    """Each subcarrier's SNR at the data receiver, at flat power."""
    return Scene(waveform, LINK_PATHS, noise_db=LINK_NOISE_DB).snr(-DEFAULT_BACKOFF_DB)


class DemoFlowgraph(gr.top_block):
    """allocator → source → scene → radar → tracks, with an ISL probe and a data link beside them.

    The radar is an X410 with all its faults and four antennas, which were calibrated before a
    restart. The link sends QPSK. With another constellation the frames hold random bits, and
    `receiver` is None.
    """

    def __init__(
        self,
        scene: DemoScene,
        constellation: str,
        shaping: Shaping,
        seed: int,
        frames: int = 0,
    ) -> None:
        super().__init__("gr-isac demo")
        waveform, pulses = scene.waveform, scene.pulses
        self.allocator = waterfilling_allocator(
            waveform, **shaping._asdict(), snr=link_snr(waveform), rate="qpsk"
        )
        self.source: link_transmitter | ofdm_source
        self.receiver = None
        if constellation == "qpsk":
            self.source = link_transmitter(
                waveform, frames=frames, fill_gaps=False, code_rate=CODE_RATE
            )
            self.receiver = link_receiver(waveform)
            channel = scene_simulator(
                waveform, LINK_PATHS, noise_db=LINK_NOISE_DB, seed=2 * seed + 1
            )
            self.connect(self.source, channel, self.receiver)
        else:
            self.source = ofdm_source(
                waveform, constellation, seed=seed, frames=frames, fill_gaps=False
            )
        pulsed = pulser(waveform, pulses)
        world = scene_simulator(
            pulses, scene.bodies, seed=2 * seed, impairments="x410", antennas_m=scene.antennas_m
        )
        self.radar = range_doppler(
            pulses,
            filter="reciprocal",  # SNR is plentiful, and the sidelobes then stay low at any alpha
            frames=waveform.symbols_per_frame,
            max_range_m=scene.max_range_m,
            antennas_m=scene.antennas_m,
            leakage_phases_deg=scene.calibrated_phases(2 * seed + 1),
        )
        self.detector, self.tracker, self.micro_doppler = (
            cfar_detector(),
            tracker(),
            micro_doppler(),
        )
        self.probe = isl_probe(waveform.fft_len, waveform=waveform)

        world.set_max_noutput_items(waveform.frame_len)  # so that maps never come in bunches
        self.msg_connect(self.allocator, "power", self.source, "power")
        self.connect(self.source, self.probe)
        self.connect(self.source, pulsed, self.radar, self.detector)
        self.connect(pulsed, world)
        for antenna in range(len(scene.antennas_m)):
            self.connect((world, antenna), (self.radar, 1 + antenna))
        self.connect(self.radar, self.micro_doppler)
        self.msg_connect(self.detector, "targets", self.tracker, "targets")
        self.msg_connect(self.tracker, "tracks", self.micro_doppler, "tracks")
