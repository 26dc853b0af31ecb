"""The CPU time of map and detection, against a plain SciPy map that detects nothing."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp
from gnuradio.isac.dsp import simulation as sim
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from scipy import fft

from .race import figure, on_one_core

HEADER = ["Scene", "Frames", "SciPy map", "Map and detection", "With clean-up", "Detections"]
BATCH = 32
IDEAL = sim.Preset(leakage_db=-5, noise_db=-60)
POINTS = [(12.2, 9.3, -43), (31.1, -17.2, -63), (55.3, 24.1, -76)]
WALKER, CAR = sim.Walker([(0, 5), (0, 9)]), sim.Car([(3.5, 20), (3.5, 0)], 12)
_rng = np.random.default_rng(0)
SWARM = [
    *map(
        PointTarget,
        _rng.uniform(2, 72, 200),
        _rng.uniform(-300, 300, 200),
        _rng.uniform(-75, -35, 200),
    )
]
CROWD = [sim.Walker([(k - 3, 3 + 2 * k), (0, 30 * (k % 2))], 1 + k / 10, seed=k) for k in range(8)]
STREET = [*CROWD, CAR, sim.Drone([(2, 12), (9, 20)]), sim.Tree((4, 8)), sim.Room()]
REAL = [*POINTS, WALKER, sim.Room()]
AS_SENSE = {"remove": "leakage", "max_range_m": 600, "relies_on_prefix": True}
# A name, the scheme, the frames in a map, the scene, the radio, and settings.
SCENES = [
    ("Three targets and a walker in a room, X410", "ofdm", 1, REAL, "x410", {}),
    ("The same", "ofdm", 18, REAL, "x410", {}),
    ("Nothing", "ofdm", 1, [], IDEAL, {}),
    ("Three targets", "ofdm", 1, POINTS, IDEAL, {}),
    ("Three targets, B210's faults", "ofdm", 1, POINTS, "b210", {}),
    ("200 targets", "otfs", 1, SWARM, IDEAL, {}),
    ("A street, X410", "otfs", 1, STREET, "x410", {}),
    ("The same, as `sense` searches it", "otfs", 1, STREET, "x410", AS_SENSE),
    ("A street, X410", "otfs", 18, STREET, "x410", {}),
]


def plain_map(processing: Processing, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    """In single precision, windowed, with the same ranges, and a few symbols at a time."""
    waveform = processing.waveform
    x, y = (z.reshape(-1, waveform.symbol_len)[:, waveform.cp_len :] for z in (sent, received))
    window = fft.ifftshift(np.hamming(waveform.fft_len)).astype(np.float32)
    profiles = np.empty((len(x), processing.delay_axis.count), np.complex64)
    for first in range(0, len(x), BATCH):
        rows = slice(first, first + BATCH)
        channel = fft.fft(y[rows]) * fft.fft(x[rows]).conj() * window
        profiles[rows] = fft.ifft(channel, overwrite_x=True)[:, : profiles.shape[1]]
    profiles *= np.hamming(len(x)).astype(np.float32)[:, None]
    cells = fft.fft(profiles, axis=0, overwrite_x=True)
    return cells.real**2 + cells.imag**2


def _cpu_ms(work: Callable[[], object]) -> float:
    def runner() -> float:
        work()  # plans, caches and page faults
        started, count = time.process_time(), 0
        while time.process_time() - started < 0.1:
            work()
            count += 1
        return 1e3 * (time.process_time() - started) / count

    return on_one_core(runner)()


def _row(
    name: str, scheme: str, frames: int, scene: list, radio: object, settings: dict, turns: int
) -> list[str]:
    waveform = Waveform(scheme=scheme)
    link, rng = LinkTransmitter(waveform), np.random.default_rng(1)
    for _ in range(2 * frames):
        link.send(rng.bytes(30_000))
    sent = np.array([link.next_frame() for _ in range(frames)])
    received = (
        dsp.Scene(waveform, scene, impairments=radio).receive(sent.ravel()).reshape(sent.shape)
    )
    raw, cleaned = (
        Integrator(Processing(waveform, frames=frames, clean_up=clean_up, **settings))
        for clean_up in (False, True)
    )

    def detect(integrator: Integrator) -> int:
        *_, measurement = map(integrator.add, range(frames), sent, received)
        return len(Detector().detect(measurement).targets)

    works = (
        lambda: plain_map(raw.processing, sent, received),
        lambda: detect(raw),
        lambda: detect(cleaned),
    )
    times = np.array([[_cpu_ms(work) for work in works] for _ in range(turns)])
    peer, ratios = np.median(times[:, 0]), np.median(times[:, 1:] / times[:, :1], axis=0)
    return [
        name,
        str(frames),
        f"{figure(peer)} ms",
        *(f"{figure(r)}×" for r in ratios),
        str(detect(cleaned)),
    ]


def rows(turns: int) -> Iterator[list[str]]:
    return (_row(*scene, turns) for scene in SCENES)
