"""What the scripts on people and vehicles share: a pulsed radar, random walks, and the tally."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from gnuradio.isac.dsp.radar import Integrator, Processing, Track
from gnuradio.isac.dsp.radar.cpi.measurement import Measurement, measurement_len
from gnuradio.isac.dsp.simulation import Antenna, Room, Site, Walker
from gnuradio.isac.dsp.simulation.bodies import Body
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from radar_trials import shaped_power
from scipy.optimize import linear_sum_assignment

# The floor that walkers keep to: its corners, as (x, y).
FLOOR = (-5, 3), (5, 13)
# Concrete walls around it, with a floor and a ceiling: the demo's hall, and a room that just fits.
SITES = {
    name: Site([(-x, -0.5), (-x, y), (x, y), (x, -0.5), (-x, -0.5)], ceiling="ceiling_board")
    for name, x, y in [("hall", 7, 25), ("room", 6, 14)]
}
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
    site: str | None = None,
) -> Iterator[Measurement]:
    """Ten a second, by the X410 preset among 300 reflectors. It was calibrated before a restart.

    In a `site` it has patch antennas, and there are bounces and shadows.
    """
    setting, antennas_m = SCENES[scene], SCENES[scene].antennas_m[:antennas]
    pulses, frames = setting.pulses, _frames(scene, allocation)
    clutter = Room(min_range_m=setting.nearest_clutter_m, seed=seed)
    targets, radio = [*bodies, clutter], ["x410"]
    if site:
        targets, radio = [*targets, SITES[site]], [*radio, Antenna()]
    world = dsp.Scene(pulses, targets, seed=seed, impairments=radio, antennas_m=antennas_m)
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


def stroller(rng: np.random.Generator, max_azimuth_deg: float = 90) -> Walker:
    """Goes round four random places of the floor, with a person's log-normal cross-section."""
    places = rng.uniform(*FLOOR, (4, 2)).tolist()
    while max(abs(np.arctan2(*place)) for place in places) > np.radians(max_azimuth_deg):
        places = rng.uniform(*FLOOR, (4, 2)).tolist()
    return Walker(
        [*places, places[0]],
        rng.uniform(0.8, 1.5),
        rcs_dbsm=rng.normal(-1.37, 3.94),
        height_m=rng.uniform(1.6, 1.9),
        seed=int(rng.integers(2**31)),
    )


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
    maps_with_false: int = 0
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
        self.maps_with_false += len(estimates) > len(errors)
        self.gospa_squared += np.sum(np.square(errors)) + unmatched * self.cutoff_m**2 / 2
        return matched

    def add_tracks(self, bodies: Sequence[Body], time_s: float, tracks: Sequence[Track]) -> None:
        """Those marked as ghosts do not count."""
        places = [place_of(track) for track in tracks if not track.copy_of]
        self.add(np.array([body.position_at(time_s) for body in bodies]), np.array(places))

    def __str__(self) -> str:
        return (
            f"{self.maps} maps, 95% within {np.quantile(self.errors, 0.95):.2f} m, "
            f"{self.missed:.2%} missed, {self.false:.2%} false, "
            f"a false track in {self.maps_with_false / self.maps:.2%} of the maps"
        )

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
