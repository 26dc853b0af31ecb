"""A monostatic scene: point targets, transmit leakage and receiver noise."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.echo import REACH, add_echo
from .. import checks
from ..units import delay_from_range, doppler_from_velocity, from_db
from ..waveform import Waveform

LOOKAHEAD = REACH
MAX_DELAY_SAMPLES = 2**24
MAX_LEVEL_DB = 200


@dataclass(frozen=True)
class PointTarget:
    """A reflector in a simulated scene.

    Attributes:
        range_m: Its range at time 0.
        velocity_mps: Its range rate: positive is receding.
        gain_db: The echo's power over the transmitted power.
        phase_rad: The echo's phase at time 0.
    """

    range_m: float
    velocity_mps: float = 0.0
    gain_db: float = 0.0
    phase_rad: float = 0.0

    def __post_init__(self) -> None:
        checks.number("range_m", self.range_m, 0)
        checks.number("velocity_mps", self.velocity_mps)
        checks.number("gain_db", self.gain_db, -math.inf, MAX_LEVEL_DB)
        checks.number("phase_rad", self.phase_rad)

    @property
    def amplitude(self) -> complex:
        return math.sqrt(from_db(self.gain_db)) * np.exp(1j * self.phase_rad)

    def range_at(self, time_s: float) -> float:
        return self.range_m + self.velocity_mps * time_s


Targets = Iterable[PointTarget | Sequence[float]]


class Scene:
    """Turns a transmitted stream into the received one, alike however it is cut into pieces.

    A target adds `a·x(t − 2·R(t)/c)·exp(−4πj·v·f_c·t/c)`, with `R(t) = R + v·t`.

    Args:
        waveform: Gives the sample rate and the carrier.
        targets: PointTargets, or tuples of their fields.
        leakage_db: The gain of the direct path at range 0; None for no leakage.
        noise_db: The noise power in a sample, relative to full scale; None for no noise.
        seed: Seeds the noise.
        max_range_m: A target that moves out of 0 to this range comes back in at the other end. By
            default the unambiguous range, or twice the farthest target's if that is more.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Targets = (),
        leakage_db: float | None = None,
        noise_db: float | None = None,
        seed: int = 0,
        max_range_m: float | None = None,
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self._max_range_m = max_range_m
        self._past = np.zeros(0, np.complex64)
        self._rng = np.random.default_rng(checks.integer("seed", seed))
        self.set_targets(targets)
        self.set_leakage_db(leakage_db)
        self.set_noise_db(noise_db)

    def set_targets(self, targets: Targets) -> None:
        try:
            points = tuple(t if isinstance(t, PointTarget) else PointTarget(*t) for t in targets)
        except TypeError:
            raise ValueError(
                f"targets must be a list of (range_m, velocity_mps, gain_db), not {targets!r}"
            ) from None
        farthest = max((point.range_m for point in points), default=0.0)
        if self._max_range_m is None:
            extent = max(self.waveform.unambiguous_range_m, 2 * farthest)
        else:
            extent = checks.number("max_range_m", self._max_range_m, max(farthest, 1e-9))
        if self._samples_of(extent) > MAX_DELAY_SAMPLES:
            raise ValueError(f"targets and max_range_m reach {extent:g} m: too far to simulate")
        self._targets, self._max_delay = points, self._samples_of(extent)

    def set_leakage_db(self, leakage_db: float | None) -> None:
        level = _level("leakage_db", leakage_db)
        self._leakage = math.sqrt(level)

    def set_noise_db(self, noise_db: float | None) -> None:
        self._noise_sigma = math.sqrt(_level("noise_db", noise_db) / 2)

    def snr(self, signal_db: float) -> np.ndarray:
        """Each active subcarrier's linear SNR at time 0, for flat power at `signal_db` dBFS."""
        if not self._noise_sigma:
            raise ValueError("a scene has no SNR without noise_db")
        waveform = self.waveform
        response = np.full(waveform.active_subcarriers, self._leakage, complex)
        for target in self._targets:
            cycles = waveform.frequencies * delay_from_range(target.range_m)
            response += target.amplitude * np.exp(-2j * np.pi * cycles)
        share = from_db(signal_db) * waveform.fft_len / waveform.active_subcarriers
        return share * np.abs(response) ** 2 / (2 * self._noise_sigma**2)

    def receive(
        self, x: ArrayLike, clock: int = 0, ahead: ArrayLike = (), out: np.ndarray | None = None
    ) -> np.ndarray:
        """The received samples for the next piece `x` of the transmitted stream.

        Args:
            clock: The time of the first sample of `x`, in samples.
            ahead: The LOOKAHEAD samples that follow `x`, which a fractional delay needs. Missing
                ones count as zeros.
            out: Where to write the result.
        """
        x = checks.samples("x", x)
        if x.ndim != 1:
            raise ValueError(f"x must be one stream, not of shape {x.shape}")
        y = np.empty_like(x) if out is None else out
        if self._noise_sigma:
            self._rng.standard_normal(dtype=np.float32, out=y.view(np.float32))
            y *= np.float32(self._noise_sigma)
        else:
            y[:] = 0
        if self._leakage:
            y += np.float32(self._leakage) * x

        memory = math.ceil(self._max_delay) + REACH
        past, future = self._past[-memory:], np.asarray(ahead, np.complex64)[:REACH]
        silence = np.zeros(memory + REACH, np.complex64)
        stream = np.concatenate(
            [silence[: memory - len(past)], past, x, future, silence[: REACH - len(future)]]
        )
        self._past = stream[len(x) : len(x) + memory].copy()
        rate, carrier = self.waveform.sample_rate, self.waveform.carrier
        for target in self._targets:
            add_echo(
                amplitude=target.amplitude,
                delay=self._samples_of(target.range_m),
                drift=delay_from_range(target.velocity_mps),
                doppler=doppler_from_velocity(target.velocity_mps, carrier) / rate,
                max_delay=self._max_delay,
                x=stream,
                first=clock,
                y=y,
            )
        return y

    def _samples_of(self, range_m: float) -> float:
        return delay_from_range(range_m) * self.waveform.sample_rate


def _level(name: str, level_db: float | None) -> float:
    if level_db is None:
        return 0.0
    return from_db(checks.number(name, level_db, -math.inf, MAX_LEVEL_DB, finite=False))
