"""What the scripts on people and vehicles share: a pulsed radar, random walks, and the tally."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from gnuradio.isac.dsp.radar import Integrator, Processing
from gnuradio.isac.dsp.radar.cpi.measurement import Measurement, measurement_len
from gnuradio.isac.dsp.simulation import Room, Walker
from gnuradio.isac.dsp.simulation.bodies import Body
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from radar_trials import shaped_power
from scipy.optimize import linear_sum_assignment

# The floor that walkers keep to: its corners, as (x, y).
FLOOR = (-5, 3), (5, 13)
_FRAMES_KEPT = 8
_REFLECTOR = dsp.PointTarget(12, gain_db=-20)


@dataclass(frozen=True)
class PulsedScene:
    """Each frame of the waveform makes one map. Its symbols go out as pulses, at a steady pace.

    Attributes:
        pulse_periods: How many of them make a frame period.
    """

    waveform: dsp.Waveform
    pulse_periods: int
    nearest_clutter_m: float

    @property
    def pulses(self) -> dsp.Waveform:
        period_s = self.waveform.frame_period_s / self.pulse_periods
        return replace(self.waveform, symbols_per_frame=1, frame_period_s=period_s)

    @property
    def antennas_m(self) -> list[float]:
        """Four, half a wavelength apart."""
        return [k * SPEED_OF_LIGHT / self.waveform.carrier / 2 for k in range(4)]

    def calibrated_phases(self, seed: int) -> tuple[float, ...]:
        """The `leakage_phases_deg` that a reflector gives, with the radio of that seed."""
        pulses, count = self.pulses, self.waveform.symbols_per_frame
        frame = np.empty(self.waveform.frame_len, np.complex64)
        bits = np.random.default_rng(seed).bytes(count * pulses.active_subcarriers // 4)
        FrameModulator(self.waveform).modulate_bits(np.frombuffer(bits, np.uint8), "qpsk", frame)
        scene = dsp.Scene(
            pulses, [_REFLECTOR], seed=seed, impairments="x410", antennas_m=self.antennas_m
        )
        sent = frame.reshape(count, -1)
        received = scene.receive_frames(sent)
        integrator = Integrator(Processing(pulses, frames=count, antennas_m=self.antennas_m))
        for k in range(count):
            integrator.add(k, sent[k], received[:, k])
        return integrator.calibrate_antennas(_REFLECTOR.range_m, _REFLECTOR.azimuth_deg)


_ROOM = dsp.Waveform(
    carrier=28e9,
    fft_len=128,
    active_subcarriers=102,
    cp_len=32,
    symbols_per_frame=160,
    frame_period_s=0.1,
)
_STREET = replace(
    _ROOM,
    sample_rate=122.88e6,
    fft_len=256,
    active_subcarriers=204,
    cp_len=64,
    symbols_per_frame=80,
)
SCENES = {"room": PulsedScene(_ROOM, 160, 3.0), "street": PulsedScene(_STREET, 768, 8.0)}


@cache
def _frames(scene: str, allocation: str) -> np.ndarray:
    link, rng = LinkTransmitter(SCENES[scene].waveform), np.random.default_rng(0)
    link.send(rng.bytes(60_000))
    power = shaped_power(allocation, link.waveform.active_subcarriers)
    frames = [link.next_frame(power) for _ in range(_FRAMES_KEPT)]
    return np.reshape(frames, (_FRAMES_KEPT, -1, link.waveform.symbol_len))


@cache
def _phases(scene: str) -> tuple[float, ...]:
    return SCENES[scene].calibrated_phases(seed=10**6)


def measurements(
    bodies: Sequence[Body],
    seed: int,
    maps: int,
    scene: str = "room",
    antennas: int = 4,
    allocation: str = "flat",
) -> Iterator[Measurement]:
    """Ten a second, by the X410 preset among 300 reflectors. It was calibrated before a restart."""
    setting, antennas_m = SCENES[scene], SCENES[scene].antennas_m[:antennas]
    pulses, frames = setting.pulses, _frames(scene, allocation)
    clutter = Room(min_range_m=setting.nearest_clutter_m, seed=seed)
    world = dsp.Scene(
        pulses, [*bodies, clutter], seed=seed, impairments="x410", antennas_m=antennas_m
    )
    processing = Processing(
        pulses,
        frames=frames.shape[1],
        max_range_m=pulses.prefix_range_m,
        antennas_m=antennas_m,
        leakage_phases_deg=_phases(scene)[:antennas],
    )
    integrator = Integrator(processing)
    for index in range(maps):
        sent, first = frames[(seed + index) % _FRAMES_KEPT], index * setting.pulse_periods
        floats = np.empty(measurement_len(processing), np.float32)
        integrator.add_run(first, sent, world.receive_frames(sent, first), floats)
        yield Measurement(processing, floats)


def stroller(rng: np.random.Generator) -> Walker:
    """Goes round four random places of the floor, with a person's log-normal cross-section."""
    places = rng.uniform(*FLOOR, (4, 2)).tolist()
    return Walker(
        [*places, places[0]],
        rng.uniform(0.8, 1.5),
        rcs_dbsm=rng.normal(-1.37, 3.94),
        height_m=rng.uniform(1.6, 1.9),
        seed=int(rng.integers(2**31)),
    )


@dataclass(frozen=True)
class Bounced(Body):
    """A walker's echo by way of a wall, which takes 6 dB each time: the method of images.

    Attributes:
        wall: The point of the wall that is nearest to the radar, as x + jy.
        way: Where the echo meets it: "out", "back" or "both".
    """

    walker: Walker
    wall: complex
    way: str

    def _centre(self, t: np.ndarray) -> np.ndarray:
        return self._seen(self.walker._centre(t))

    def _scatterers(self, t: np.ndarray) -> np.ndarray:
        return self._seen(self.walker._scatterers(t))

    def _cross_sections(self) -> np.ndarray:
        return self.walker._cross_sections() / (16 if self.way == "both" else 4)

    def _seen(self, places: np.ndarray) -> np.ndarray:
        images = self.wall * (2 - np.conj(places / self.wall))
        arrivals = places if self.way == "out" else images
        ranges = np.abs(images) if self.way == "both" else (np.abs(images) + np.abs(places)) / 2
        return ranges * arrivals / np.abs(arrivals)


def place_of(found: object) -> np.ndarray:
    """Of an object or a track. With one antenna it lies at broadside."""
    azimuth = np.radians(found.azimuth_deg or 0)
    return found.range_m * np.array([np.sin(azimuth), np.cos(azimuth)])


@dataclass
class Tally:
    """Estimates against the truth, matched within `cutoff_m` at the least sum of squares."""

    cutoff_m: float = 1.0
    maps: int = 0
    truths: int = 0
    estimates: int = 0
    gospa_squared: float = 0.0

    def __post_init__(self) -> None:
        self.errors: list[float] = []

    def add(self, truth: np.ndarray, estimates: np.ndarray) -> dict[int, int]:
        """Returns the index of the estimate for that of each truth that has one."""
        apart = np.linalg.norm(truth[:, None] - np.reshape(estimates, (-1, 2)), axis=-1)
        pairs = zip(*linear_sum_assignment(np.minimum(apart, self.cutoff_m) ** 2), strict=True)
        matched = {i: j for i, j in pairs if apart[i, j] < self.cutoff_m}
        errors = [apart[pair] for pair in matched.items()]
        unmatched = sum(apart.shape) - 2 * len(errors)
        self.errors += errors
        self.maps, self.truths = self.maps + 1, self.truths + len(truth)
        self.estimates += len(estimates)
        self.gospa_squared += np.sum(np.square(errors)) + unmatched * self.cutoff_m**2 / 2
        return matched

    @property
    def missed(self) -> float:
        return 1 - len(self.errors) / self.truths

    @property
    def false(self) -> float:
        return 1 - len(self.errors) / max(self.estimates, 1)

    @property
    def gospa_m(self) -> float:
        """Its RMS value, for p = 2 and α = 2."""
        return float(np.sqrt(self.gospa_squared / self.maps))
