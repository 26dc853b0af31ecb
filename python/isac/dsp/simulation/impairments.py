"""Descriptions of what a radio does to a signal, one part for each cause."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from .. import checks
from .antenna import Antenna
from .coloured_noise import ColouredNoise

MAX_LEVEL_DB = 200


@dataclass(frozen=True)
class PhaseNoise:
    """An oscillator's phase noise.

    A shared oscillator leaves 4·sin²(πfτ) of its mask on an echo of delay τ.

    Attributes:
        mask: {offset in Hz: dBc/Hz in one sideband}, or such pairs. It runs straight between its
            points on a logarithmic frequency axis, and flat outside them.
        oscillator: "tx", "rx", or "shared" for one that mixes both ways. Its noise cancels at zero
            delay, and decorrelates with range.
    """

    mask: Mapping[float, float] | tuple[tuple[float, float], ...]
    oscillator: str

    def __post_init__(self) -> None:
        try:
            points = dict(self.mask)
        except (TypeError, ValueError):
            points = {}
        if not points:
            raise ValueError(f"mask must be like {{1e3: -90, 1e6: -120}}, not {self.mask!r}")
        pairs = (
            (
                checks.number("an offset of mask", f, 1e-3),
                checks.number("a level of mask", level, -300, 100),
            )
            for f, level in points.items()
        )
        object.__setattr__(self, "mask", tuple(sorted(pairs)))
        checks.choice("oscillator", self.oscillator, ("tx", "rx", "shared"))


@dataclass(frozen=True)
class ChannelPhases:
    """Each receive channel but the first starts at a random phase, as after a tuning.

    Attributes:
        wander_deg_per_s: Its phase then runs on at a random rate up to this.
    """

    wander_deg_per_s: float = 0.2

    def __post_init__(self) -> None:
        checks.number("wander_deg_per_s", self.wander_deg_per_s, 0, 360)


@dataclass(frozen=True)
class Amplifier:
    """A power amplifier that compresses by Rapp's model with p = 2, at twice the sample rate.

    Attributes:
        backoff_db: How far a signal at the sources' default of −15 dBFS lies below saturation.
    """

    backoff_db: float

    def __post_init__(self) -> None:
        checks.number("backoff_db", self.backoff_db, -30, 100)


@dataclass(frozen=True)
class IqImbalance:
    """The receiver adds a mirror image, conj(y), of all that it receives.

    Attributes:
        image_db: The image's power over the signal's.
    """

    image_db: float

    def __post_init__(self) -> None:
        checks.number("image_db", self.image_db, -MAX_LEVEL_DB, 0)


@dataclass(frozen=True)
class DcOffset:
    """The receiver adds a constant.

    Attributes:
        power_db: Relative to full scale.
    """

    power_db: float

    def __post_init__(self) -> None:
        checks.number("power_db", self.power_db, -math.inf, MAX_LEVEL_DB)


@dataclass(frozen=True)
class Adc:
    """The receiver rounds I and Q to this many bits, and clips them at full scale."""

    bits: int

    def __post_init__(self) -> None:
        checks.integer("bits", self.bits, 2, 24)


@dataclass(frozen=True, kw_only=True)
class LeakageDrift:
    """Slow changes of the leakage, and of no echo.

    Attributes:
        phase_deg_per_s: The phase runs on at this rate.
        gain_db_per_s: The gain starts at this rate, and swings with a period of ten minutes.
        settling_deg: A burst starts this far off in phase,
        settling_db: and this far in gain. Frames without gaps are one burst.
        settling_s: The time constant with which both decay.
        vibration_dbc: Each sideband of a vibration; None for none.
        vibration_hz: Its frequency.
        mains_dbc: Each of the spurs at ±1 and ±2 times the mains frequency; None for none.
        mains_hz: That frequency.
    """

    phase_deg_per_s: float = 1.0
    gain_db_per_s: float = 0.01
    settling_deg: float = 0.5
    settling_db: float = 0.05
    settling_s: float = 200e-6
    vibration_dbc: float | None = -55.0
    vibration_hz: float = 30.0
    mains_dbc: float | None = -60.0
    mains_hz: float = 50.0

    def __post_init__(self) -> None:
        checks.number("phase_deg_per_s", self.phase_deg_per_s)
        checks.number("gain_db_per_s", self.gain_db_per_s, -1, 1)
        checks.number("settling_deg", self.settling_deg, -180, 180)
        checks.number("settling_db", self.settling_db, -20, 20)
        for name in "settling_s", "vibration_hz", "mains_hz":
            checks.positive(name, getattr(self, name))
        for name in "vibration_dbc", "mains_dbc":
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), -MAX_LEVEL_DB, -20)


@dataclass(frozen=True)
class Tone:
    """An interfering carrier.

    Attributes:
        power_db: Relative to full scale.
        frequency_hz: Its offset from our carrier.
    """

    power_db: float
    frequency_hz: float = 1e6

    def __post_init__(self) -> None:
        checks.number("power_db", self.power_db, -math.inf, MAX_LEVEL_DB)
        checks.number("frequency_hz", self.frequency_hz)


@dataclass(frozen=True)
class BurstInterference:
    """Bursts of band-limited Gaussian noise at random times. The defaults resemble Wi-Fi.

    Attributes:
        power_db: Within a burst, relative to full scale.
        frequency_hz: The offset of its centre from our carrier.
        bandwidth_hz: Its width.
        duty_cycle: The chance that a slot holds a burst.
        burst_s: The length of a slot.
    """

    power_db: float
    frequency_hz: float = 2e6
    bandwidth_hz: float = 16.6e6
    duty_cycle: float = 0.2
    burst_s: float = 250e-6

    def __post_init__(self) -> None:
        checks.number("power_db", self.power_db, -math.inf, MAX_LEVEL_DB)
        checks.number("frequency_hz", self.frequency_hz)
        checks.positive("bandwidth_hz", self.bandwidth_hz)
        checks.number("duty_cycle", self.duty_cycle, 0, 1)
        checks.positive("burst_s", self.burst_s)


Interference = Tone | BurstInterference
Part = (
    Antenna
    | PhaseNoise
    | ChannelPhases
    | Amplifier
    | IqImbalance
    | DcOffset
    | Adc
    | ColouredNoise
    | LeakageDrift
    | Interference
)
