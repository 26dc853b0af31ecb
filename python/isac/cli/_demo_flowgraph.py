"""The flowgraph of `gr_isac demo`, which apps/demo.grc draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from ..blocks.beam_scheduler import beam_scheduler
from ..blocks.cfar_detector import cfar_detector
from ..blocks.datagram_sink import datagram_sink
from ..blocks.datagram_source import datagram_source
from ..blocks.duplex_link import duplex_link
from ..blocks.isl_probe import isl_probe
from ..blocks.micro_doppler import micro_doppler
from ..blocks.range_doppler import range_doppler
from ..blocks.reflector_probe import reflector_probe
from ..blocks.scene_simulator import scene_simulator
from ..blocks.tracker import tracker
from ..blocks.waterfilling_allocator import waterfilling_allocator
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB
from ..dsp.phy.waveform import Waveform
from ..dsp.simulation import Adc, Terminal
from ..dsp.simulation.scene import PointTarget, Scene
from ..dsp.units import range_from_delay, to_db
from ._demo_scenes import DemoScene

# The way to the user, and back: two equal paths, which add in the middle of the band, and cancel
# just inside its edges.
_LINK_GAIN_DB, _LINK_DELAY_SAMPLES = -20, 10.7e-9 * 122.88e6
# A subcarrier keeps this share of the mean power, so that the user goes on measuring it.
_FLOOR = 0.1
_REVERSE_SYMBOLS = 4
_MOST_ECHOES = 128  # a turning car has dozens


class Shaping(NamedTuple):
    """The allocator's settings that the demo offers."""

    alpha: float
    max_variance: float
    max_psl_db: float


class Settings(NamedTuple):
    """The command's options. `duration_s` is None for no end, and `udp` is empty or two ports."""

    scene: DemoScene
    constellation: str
    shaping: Shaping
    snr_db: float
    seed: int
    duration_s: float | None
    udp: Sequence[int] = ()


def link_paths(scene: DemoScene) -> list[Any]:
    """With beams the user walks, and has those levels where it starts."""
    excess_m = range_from_delay(_LINK_DELAY_SAMPLES / scene.waveform.sample_rate)
    if not scene.beams:
        return [PointTarget(range_m, 0, _LINK_GAIN_DB) for range_m in (0, excess_m)]
    gain_db = _LINK_GAIN_DB + to_db(scene.user.range_at(0) ** 2)
    return [Terminal(scene.user, gain_db, ((excess_m, 0),))]


def link_snr(scene: DemoScene, noise_db: float) -> np.ndarray:
    """Each subcarrier's SNR at the user, at flat power."""
    return Scene(scene.waveform, link_paths(scene), noise_db=noise_db).snr(-DEFAULT_BACKOFF_DB)


class DemoFlowgraph(gr.top_block):
    """base → scene → radar → tracks and the reflector's range; base → user → base → allocator.

    The radar is an X410 with all its faults. Its antennas were calibrated, and its background
    learnt, before a restart. The user answers in QPSK, whatever the base sends.

    Attributes:
        snr: That of `link_snr`, whose mean is the one that was asked for.
        scheduler: None without beams. With them, the user's answers pass a second one, since the
            simulated way back needs to know the beams too.
        micro_doppler: None with beams, whose visits are too rare to show a gait.
    """

    def __init__(self, settings: Settings, is_paced: bool) -> None:
        super().__init__("gr-isac demo")
        self.settings, scene, seed = settings, settings.scene, 4 * settings.seed
        waveform, rate = scene.waveform, "qpsk" if settings.constellation == "qpsk" else "gaussian"
        noise_db = float(to_db(link_snr(scene, 0).mean())) - settings.snr_db
        self.snr = link_snr(scene, noise_db)
        # Until the user's first report, the allocator takes the channel to be flat.
        self.allocator = waterfilling_allocator(
            waveform, **settings.shaping._asdict(), snr=self.snr.mean(), rate=rate, floor=_FLOOR
        )
        maps = round((settings.duration_s or 0) * waveform.frame_rate / scene.frames)
        pace: dict[str, Any] = {
            "frames": maps * scene.frames,
            "max_frame_rate": waveform.frame_rate * is_paced,
        }
        self.tracker = tracker()
        self._connect_link(noise_db, seed + 1, pace)
        self.scheduler = self._sent if scene.beams else None
        self.msg_connect(self.allocator, "power", self.base, "power")
        self.probe = isl_probe(waveform.fft_len, waveform=waveform, report_every=scene.frames)
        self.connect(self.base, self.probe)
        self._connect_radar(scene, seed)

    def display_inputs(self) -> dict[str, tuple[Any, str]]:
        """The block and its message output for each input of the live display."""
        sources = {
            "truth": self.world,
            "map": self.detector,
            "tracks": self.tracker,
            "spectrograms": self.micro_doppler,
            "reflector": self.reflector,
            "power": self.allocator,
            "trade_off": self.allocator,
            "sidelobes": self.probe,
            "symbols": self.user,
            "channel": self.user,
        }
        inputs = {name: (block, name) for name, block in sources.items() if block}
        if self.scheduler:
            inputs["beams"] = self.scheduler, "status"
        return inputs | {"link": (self.user, "status")}

    def _steered(self, source: Any, waveform: Waveform) -> Any:
        """The source itself, if there are no beams."""
        if not (beams := self.settings.scene.beams):
            return source
        scheduler = beam_scheduler(waveform, beams)
        self.connect(source, scheduler)
        self.msg_connect(self.tracker, "tracks", scheduler, "tracks")
        self.msg_connect(self.base, "beam_report", scheduler, "beam_report")
        return scheduler

    def _connect_link(self, noise_db: float, seed: int, pace: dict[str, Any]) -> None:
        scene, udp = self.settings.scene, self.settings.udp
        waveform, paths = scene.waveform, link_paths(scene)
        both: dict[str, Any] = {"simulated": True, "reverse_symbols": _REVERSE_SYMBOLS}
        self.base = duplex_link(
            waveform,
            "base",
            constellation=self.settings.constellation,
            full_buffer=not udp,
            **both,
            **pace,
        )
        self.user = duplex_link(waveform, "user", **both)
        down, up = (
            scene_simulator(
                each, paths, None, noise_db, seed + k, impairments=Adc(16), beams=scene.beams
            )
            for k, each in enumerate([waveform, self.base.reverse_waveform])
        )
        self._sent = self._steered(self.base, waveform)
        self.connect(self._sent, down, self.user)
        self.connect(self._steered(self.user, self.base.reverse_waveform), up, self.base)
        self.msg_connect(self.base, "report", self.allocator, "channel")
        if udp:
            self.msg_connect(datagram_source(udp[0]), "pdus", self.base, "pdus")
            self.msg_connect(self.user, "pdus", datagram_sink(udp[1]), "pdus")

    def _connect_radar(self, scene: DemoScene, seed: int) -> None:
        self.world = scene_simulator(
            scene.waveform,
            scene.targets,
            seed=seed,
            impairments=scene.radio,
            antennas_m=scene.antennas_m,
            beams=scene.beams,
        )
        self.radar = range_doppler(
            scene.waveform,
            filter="reciprocal",  # SNR is plentiful, and the sidelobes then stay low at any alpha
            regularisation=_FLOOR / 25,
            frames=scene.frames,
            max_range_m=scene.max_range_m,
            max_velocity_mps=scene.max_velocity_mps,
            antennas_m=scene.antennas_m,
            leakage_phases_deg=scene.calibrated_phases(seed + 3),
            beams=scene.beams,
        )
        self.detector = cfar_detector(max_targets=_MOST_ECHOES)
        self.micro_doppler = None if scene.beams else micro_doppler()
        self.reflector = reflector_probe(
            scene.reflector.range_m, background=scene.background(seed + 3)
        )
        self.connect(self._sent, self.radar)
        self.connect(self._sent, self.world)
        for antenna in range(scene.antennas):
            self.connect((self.world, antenna), (self.radar, 1 + antenna))
        for reader in filter(None, [self.detector, self.micro_doppler, self.reflector]):
            self.connect(self.radar, reader)
        self.msg_connect(self.detector, "targets", self.tracker, "targets")
        if self.micro_doppler:
            self.msg_connect(self.tracker, "tracks", self.micro_doppler, "tracks")
