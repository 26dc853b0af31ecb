"""The scenes of `gr_isac demo`, and the signals that suit them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..dsp.phy.ofdm import FrameModulator
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import Integrator, Processing
from ..dsp.simulation import Car, Room, Walker
from ..dsp.simulation.bodies import Body, Traveller
from ..dsp.simulation.scene import PointTarget, Scene
from ..dsp.units import SPEED_OF_LIGHT

# A speed needs more pulses at a higher carrier, and those of 28 GHz are too many for two cores.
_CARRIER = 15e9
_LAP_S = 20
_REFLECTOR = PointTarget(12, gain_db=-20)


@dataclass(frozen=True)
class DemoScene:
    """Each frame of the link makes one map. Its symbols go out as pulses, at a steady pace.

    Attributes:
        waveform: That of the link.
        pulse_periods: How many of them make a frame period.
    """

    waveform: Waveform
    pulse_periods: int
    max_range_m: float
    bodies: Sequence[Body]

    def with_scheme(self, scheme: str) -> "DemoScene":
        return replace(self, waveform=replace(self.waveform, scheme=scheme))

    @property
    def pulses(self) -> Waveform:
        period_s = self.waveform.frame_period_s / self.pulse_periods
        return replace(self.waveform, symbols_per_frame=1, frame_period_s=period_s)

    @property
    def antennas_m(self) -> list[float]:
        """Four, half a wavelength apart."""
        return [k * SPEED_OF_LIGHT / self.waveform.carrier / 2 for k in range(4)]

    @property
    def travellers(self) -> list[Traveller]:
        return [body for body in self.bodies if isinstance(body, Traveller)]

    def calibrated_phases(self, seed: int) -> tuple[float, ...]:
        """The `leakage_phases_deg` that a reflector gives, with the radio of that seed."""
        pulses, count = self.pulses, self.waveform.symbols_per_frame
        frame = np.empty(self.waveform.frame_len, np.complex64)
        bits = np.random.default_rng(seed).bytes(count * pulses.active_subcarriers // 4)
        FrameModulator(self.waveform).modulate_bits(np.frombuffer(bits, np.uint8), "qpsk", frame)
        scene = Scene(
            pulses, [_REFLECTOR], seed=seed, impairments="x410", antennas_m=self.antennas_m
        )
        sent = frame.reshape(count, -1)
        received = scene.receive_frames(sent)
        integrator = Integrator(Processing(pulses, frames=count, antennas_m=self.antennas_m))
        for k in range(count):
            integrator.add(k, sent[k], received[:, k])
        return integrator.calibrate_antennas(_REFLECTOR.range_m, _REFLECTOR.azimuth_deg)


def _lap(corners: list[tuple], seed: int) -> Walker:
    """All laps take equally long, so that those who miss each other once always do."""
    places = np.array([complex(*corner[:2]) for corner in corners])
    moving_s = _LAP_S - sum(sum(corner[2:]) for corner in corners)
    speed_mps = float(np.abs(places - np.roll(places, 1)).sum()) / moving_s
    return Walker([*corners, corners[0][:2]], speed_mps, seed=seed)


def _oval(centre: complex, width_m: float, length_m: float, start: float) -> list[tuple]:
    """Waypoints, from that share of a lap on."""
    angles = 2 * np.pi * (start + np.arange(25) % 24 / 24)
    places = centre + width_m / 2 * np.cos(angles) + 1j * length_m / 2 * np.sin(angles)
    return [(place.real, place.imag) for place in places]


SCENES = {
    "room": DemoScene(
        Waveform(
            carrier=_CARRIER,
            fft_len=128,
            active_subcarriers=102,
            cp_len=32,
            symbols_per_frame=80,
            frame_period_s=0.1,
        ),
        pulse_periods=80,
        max_range_m=15,
        bodies=(
            _lap([(-0.5, 3.5), (-2.5, 12), (-0.5, 12.5), (0.8, 4)], seed=1),
            _lap([(4.5, 10.5), (2.5, 5), (4.5, 4, 2), (6, 9)], seed=2),
            _lap([(2, 8.5), (-2, 10), (-5.5, 8.5), (-4, 4.5)], seed=3),
            Room(150, max_range_m=40),
        ),
    ),
    "street": DemoScene(
        Waveform(
            sample_rate=122.88e6,
            carrier=_CARRIER,
            fft_len=256,
            active_subcarriers=204,
            cp_len=64,
            symbols_per_frame=48,
            frame_period_s=0.1,
        ),
        pulse_periods=384,
        max_range_m=70,
        bodies=(
            Car(_oval(42j, 24, 46, 0.9), 9, seed=1),
            Car(_oval(42j, 24, 46, 0.35), 9, seed=2),
            Walker([(-10, 10), (-16, 26), (-17.5, 25), (-11, 9), (-10, 10)], seed=3),
            Room(150, min_range_m=8, max_range_m=90),
        ),
    ),
}
