"""The flowgraph of `gr_isac demo`, which apps/demo.grc draws."""

import numpy as np
from gnuradio import gr

from ..blocks.cfar_detector import cfar_detector
from ..blocks.isl_probe import isl_probe
from ..blocks.link_receiver import link_receiver
from ..blocks.link_transmitter import link_transmitter
from ..blocks.ofdm_source import ofdm_source
from ..blocks.range_doppler import range_doppler
from ..blocks.scene_simulator import scene_simulator
from ..blocks.waterfilling_allocator import waterfilling_allocator
from ..dsp.ofdm import DEFAULT_BACKOFF_DB
from ..dsp.simulation import Room
from ..dsp.simulation.scene import PointTarget, Scene, Targets
from ..dsp.waveform import Waveform

TARGETS = (
    PointTarget(8.4, -19, -62),
    PointTarget(23.7, 31, -66),
    PointTarget(41.2, -33, -69),
    PointTarget(58.9, 14, -71),
)
EXTENT_M = 70
MAX_VELOCITY_MPS = 140
# The way to the data receiver: a direct path, and two reflections that make it fade.
LINK_PATHS = (PointTarget(0, 0, -12), PointTarget(2.1, 0, -19, 1), PointTarget(5.3, 0, -22, 2))
LINK_NOISE_DB = -40
PACKET_BYTES = 1500


def link_snr(waveform: Waveform) -> np.ndarray:
    """Each subcarrier's SNR at the data receiver, at flat power."""
    return Scene(waveform, LINK_PATHS, noise_db=LINK_NOISE_DB).snr(-DEFAULT_BACKOFF_DB)


class DemoFlowgraph(gr.top_block):
    """allocator → source → scene → radar, with an ISL probe and a data link beside them.

    The radar is an X410 with all its faults, in a room. The link sends QPSK. With another
    constellation the frames hold random bits, and `receiver` is None.
    """

    def __init__(
        self,
        waveform: Waveform,
        constellation: str,
        alpha: float,
        max_variance: float,
        seed: int,
        frames: int = 0,
        targets: Targets = TARGETS,
    ) -> None:
        super().__init__("gr-isac demo")
        self.allocator = waterfilling_allocator(
            waveform, alpha, max_variance, snr=link_snr(waveform)
        )
        self.source: link_transmitter | ofdm_source
        self.receiver = None
        if constellation == "qpsk":
            self.source = link_transmitter(waveform, frames=frames, fill_gaps=False)
            self.receiver = link_receiver(waveform)
            channel = scene_simulator(
                waveform, LINK_PATHS, noise_db=LINK_NOISE_DB, seed=2 * seed + 1
            )
            self.connect(self.source, channel, self.receiver)
        else:
            self.source = ofdm_source(
                waveform, constellation, seed=seed, frames=frames, fill_gaps=False
            )
        scene = scene_simulator(
            waveform, [*targets, Room()], seed=2 * seed, max_range_m=EXTENT_M, impairments="x410"
        )
        self.radar = range_doppler(waveform, max_velocity_mps=MAX_VELOCITY_MPS)
        self.detector = cfar_detector()
        self.probe = isl_probe(waveform.fft_len, waveform=waveform)

        self.msg_connect(self.allocator, "power", self.source, "power")
        self.connect(self.source, self.radar, self.detector)
        self.connect(self.source, scene, (self.radar, 1))
        self.connect(self.source, self.probe)
