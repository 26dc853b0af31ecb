"""The scenes of `gr_isac demo`, and the signals that suit them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..dsp.phy.codebook import Codebook
from ..dsp.phy.ofdm import FrameModulator
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import Integrator, Measurement, Processing
from ..dsp.radar.cpi.measurement import measurement_len
from ..dsp.radar.cpi.turn_integrator import TurnIntegrator, frames_in_map, in_turns
from ..dsp.simulation import Antenna, Car, ColouredNoise, Person, Room, Site, Walker
from ..dsp.simulation.bodies import Body, Traveller
from ..dsp.simulation.presets import Impairments
from ..dsp.simulation.scene import PointTarget, Scene, Targets
from ..dsp.units import SPEED_OF_LIGHT

_SAMPLE_RATE, _CARRIER, _LOW_CARRIER = 122.88e6, 28e9, 6e9
_MAPS_PER_S = 10
_BEAMS_DEG, _SCANS_PER_S, _USERS_SHARE = range(-45, 46, 5), 5, 0.2
_LAP_S = 20
_QUIET = partial(Person, sway_m=0.001)
_CALIBRATION_TARGET, _CALIBRATION_BURSTS = PointTarget(12, gain_db=-20), 16
# The background's noise is a bias of the reflector's range. So many bursts make that small.
_BACKGROUND_BURSTS, _BACKGROUND_SCANS = 500, 4


@dataclass(frozen=True)
class DemoScene:
    """A frame of the waveform is a burst.

    Attributes:
        frames: The bursts in a map.
        bodies: All but the reflector. What is no traveller stands still.
        noun: What the travellers are, in the plural.
        antennas: They lie half a wavelength apart.
        beams: With them there is one antenna, and `frames` are those of a scan.
    """

    waveform: Waveform
    frames: int
    max_range_m: float
    max_velocity_mps: float
    bodies: Sequence[Body]
    reflector: PointTarget
    noun: str
    site: Site | None = None
    radio: Impairments = "x410"
    antennas: int = 4
    beams: BeamSchedule | None = None

    def with_scheme(self, scheme: str) -> "DemoScene":
        return replace(self, waveform=replace(self.waveform, scheme=scheme))

    def in_real_time(self) -> "DemoScene":
        """What two cores can simulate by the clock. A lower carrier needs fewer bursts."""
        frames = math.ceil(self.frames * _LOW_CARRIER / self.waveform.carrier)
        period_s = _period_s(frames * _MAPS_PER_S)
        waveform = replace(self.waveform, carrier=_LOW_CARRIER, frame_period_s=period_s)
        return replace(self._restless(), waveform=waveform, frames=frames, antennas=2)

    def scanned(self) -> "DemoScene":
        """Through the paper's two beamformers. One chain leaves the time for twice the band."""
        waveform = self.waveform
        waveform = replace(
            waveform, sample_rate=2 * waveform.sample_rate, cp_len=2 * waveform.cp_len
        )
        codebook = Codebook.of_array(_BEAMS_DEG, elements=8)
        step = int(waveform.frame_rate / _SCANS_PER_S / len(codebook))
        dwell = round(step * (1 - _USERS_SHARE))
        beams = BeamSchedule(codebook, codebook, dwell=dwell, user_bursts=step - dwell)
        frames = step * len(codebook)
        return replace(self._restless(), waveform=waveform, frames=frames, antennas=1, beams=beams)

    def _restless(self) -> "DemoScene":
        """Nobody stays. It takes four antennas to keep a still person whom others walk past."""
        bodies = [_walking(body) if isinstance(body, Person) else body for body in self.bodies]
        return replace(self, bodies=bodies)

    @property
    def user(self) -> Traveller:
        """Who carries the user's radio, where beams must find it."""
        return self.travellers[-1]

    @property
    def radio_text(self) -> str:
        return f"{len(_BEAMS_DEG)} scanned beams" if self.beams else f"{self.antennas} antennas"

    @property
    def antennas_m(self) -> list[float]:
        """Empty for a single one."""
        places = [k * SPEED_OF_LIGHT / self.waveform.carrier / 2 for k in range(self.antennas)]
        return places if self.antennas > 1 else []

    @property
    def walls(self) -> Sequence[Any]:
        return self.site.corners if self.site else ()

    @property
    def targets(self) -> list[Any]:
        return [*self.bodies, self.reflector, *filter(None, [self.site])]

    @property
    def travellers(self) -> list[Traveller]:
        return [body for body in self.bodies if isinstance(body, Traveller)]

    def calibrated_phases(self, seed: int) -> tuple[float, ...]:
        """The `leakage_phases_deg` that a strong target gives, with the radio of that seed."""
        if not self.antennas_m:
            return ()
        radar = self._radar(_CALIBRATION_BURSTS, antennas_m=self.antennas_m)
        next(_maps(radar, [_CALIBRATION_TARGET], self.radio, seed))
        return radar.calibrate_antennas(_CALIBRATION_TARGET.range_m, 0)

    def background(self, seed: int) -> np.ndarray:
        """What that radio's first antenna, or each beam, measures of all else that is fixed."""
        fixed = [each for each in self.targets if not isinstance(each, Traveller | PointTarget)]
        if self.beams:
            one, stated = Processing(self.waveform), {"max_velocity_mps": self.max_velocity_mps}
            radar = TurnIntegrator(in_turns(one, self.beams, frames=1, **stated))
            scans = islice(_maps(radar, fixed, self.radio, seed), _BACKGROUND_SCANS)
            return np.mean([[each.response for each in scan.statics] for scan in scans], axis=0)
        maps = _maps(self._radar(self.frames), fixed, self.radio, seed)
        count = -(-_BACKGROUND_BURSTS // self.frames)
        return np.mean([next(maps).statics[0].response for _ in range(count)], axis=0)

    def _radar(self, frames: int, **options: Any) -> Integrator:
        options["max_velocity_mps"] = self.max_velocity_mps
        return Integrator(Processing(self.waveform, frames=frames, **options))


def _maps(
    radar: Integrator, targets: Targets, radio: Impairments, seed: int
) -> Iterator[Measurement]:
    """Of random QPSK at flat power."""
    cpi, rng, first = radar.processing, np.random.default_rng(seed), 0
    waveform, beams = cpi.waveform, cpi.turns and cpi.turns.schedule
    scene = Scene(
        waveform, targets, seed=seed, impairments=radio, antennas_m=cpi.antennas_m, beams=beams
    )
    sent = np.empty((frames_in_map(cpi) if beams else cpi.frames, waveform.frame_len), np.complex64)
    size = len(sent) * waveform.symbols_per_frame * waveform.active_subcarriers // 4
    while True:
        bits = np.frombuffer(rng.bytes(size), np.uint8)
        FrameModulator(waveform).modulate_bits(bits, "qpsk", sent.ravel())
        floats = np.empty(measurement_len(cpi), np.float32)
        radar.add_run(first, sent, scene.receive_frames(sent, first), floats)
        yield Measurement(cpi, floats)
        first += len(sent)


def _period_s(per_second: int) -> float:
    """An X410 starts a burst on a multiple of four samples."""
    return _SAMPLE_RATE // (4 * per_second) * 4 / _SAMPLE_RATE


def _bursts(symbols: int, cp_len: int, per_second: int) -> Waveform:
    return Waveform(
        sample_rate=_SAMPLE_RATE,
        carrier=_CARRIER,
        fft_len=256,
        active_subcarriers=204,
        cp_len=cp_len,
        symbols_per_frame=symbols,
        frame_period_s=_period_s(per_second),
    )


def _lap(corners: list[tuple], seed: int, kind: Callable[..., Walker] = Walker) -> Walker:
    """Each lap takes a multiple of one time, so that those who miss each other once always do."""
    places = np.array([complex(*corner[:2]) for corner in corners])
    moving_s = _LAP_S - sum(sum(corner[2:]) for corner in corners) % _LAP_S
    speed_mps = float(np.abs(places - np.roll(places, 1)).sum()) / moving_s
    return kind([*corners, corners[0][:2]], speed_mps, seed=seed)


def _walking(person: Person) -> Walker:
    waypoints = [(x, y, sum(pause) % _LAP_S) for x, y, *pause in person.waypoints]
    return Walker(waypoints, person.speed_mps, seed=person.seed)


def _oval(centre: complex, width_m: float, length_m: float, start: float) -> list[tuple]:
    """Waypoints, from that share of a lap on."""
    angles = 2 * np.pi * (start + np.arange(25) % 24 / 24)
    places = centre + width_m / 2 * np.cos(angles) + 1j * length_m / 2 * np.sin(angles)
    return [(place.real, place.imag) for place in places]


# Each reflector's echo has 28 dB of SNR in a burst, well above where a range can reach its bound.
# It stands clear of the travellers and their ghosts, whose echoes are far stronger. No background
# holds where shadows pass, so the room's furniture ends well before it, and the far end is open.
SCENES = {
    "room": DemoScene(
        _bursts(symbols=20, cp_len=32, per_second=1950),
        frames=195,
        max_range_m=15,
        max_velocity_mps=5,
        bodies=(
            _lap([(-0.5, 3.5), (-2.5, 12), (-0.5, 12.5), (0.8, 4)], seed=1),
            _lap([(4.5, 10.5), (2.5, 5), (4.5, 4, 42), (6, 9)], seed=2, kind=_QUIET),
            _lap([(2, 8.5), (-2, 10), (-5.5, 8.5), (-4, 4.5)], seed=3),
            Room(120, max_range_m=20),
        ),
        reflector=PointTarget(28, gain_db=-54),
        noun="people",
        site=Site([(-7, 25), (-7, -0.5), (7, -0.5), (7, 25)], ceiling="ceiling_board"),
        radio=(
            "x410",
            Antenna(),
            ColouredNoise(
                over_frequency={-60e6: 0, -30e6: -1, 30e6: 1, 60e6: 0}, antennas_db=(0, 1, -0.5, 2)
            ),
        ),
    ),
    "street": DemoScene(
        _bursts(symbols=4, cp_len=64, per_second=6400),
        frames=640,
        max_range_m=70,
        max_velocity_mps=17,
        bodies=(
            Car(_oval(42j, 24, 46, 0.9), 9, seed=1),
            Car(_oval(42j, 24, 46, 0.35), 9, seed=2),
            Walker([(-10, 10), (-16, 26), (-17.5, 25), (-11, 9), (-10, 10)], seed=3),
            Room(150, min_range_m=8, max_range_m=90),
        ),
        reflector=PointTarget(76, gain_db=-47),
        noun="road users",
    ),
}
