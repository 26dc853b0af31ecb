"""What a radio's impairments do to the samples, on their way out and on their way in."""

import math

import numpy as np

from ...bindings.echo import amplify, rotate
from ..ofdm import DEFAULT_BACKOFF_DB
from ..units import from_db
from .impairments import Adc, Amplifier, DcOffset, Interference, IqImbalance, PhaseNoise
from .interference import Interferer
from .phase_noise import Oscillator
from .presets import Preset, parts_of
from .signals import interpolator

BASEBAND_PARTS = (IqImbalance, DcOffset, Adc)
_HALF_SAMPLE = interpolator(0.5, 32)
# No imbalance or offset lies along I or Q alone.
_SKEW = complex(0.6, 0.8)


class Hardware:
    """The parts between the converters and the antennas.

    Attributes:
        reach: How many samples to either side a transmitted sample depends on.
    """

    def __init__(self, radio: Preset, sample_rate: float, seed: int) -> None:
        self._amplifiers = parts_of(radio, Amplifier)
        self.reach = (len(_HALF_SAMPLE) - 1) * len(self._amplifiers)
        self._oscillators = {
            part.oscillator: Oscillator(part, sample_rate, [seed, *part.oscillator.encode()])
            for part in parts_of(radio, PhaseNoise)
        }
        self._interferers = [
            Interferer(part, sample_rate, [seed, *b"interference", number])
            for number, part in enumerate(p for p in radio.parts if isinstance(p, Interference))
        ]

    def phases(self, first: int, count: int) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The phases of the transmitter's and of the receiver's carrier; None if it is clean."""
        phases = {name: source.phase(first, count) for name, source in self._oscillators.items()}
        if "shared" in phases:
            return phases["shared"] + phases.get("tx", 0), phases["shared"] + phases.get("rx", 0)
        return phases.get("tx"), phases.get("rx")

    def transmit(self, x: np.ndarray, phase: np.ndarray | None) -> np.ndarray:
        """What leaves the antenna. It lacks `reach` samples at either end. `x` may change."""
        for amplifier in self._amplifiers:
            x = amplify(x, _HALF_SAMPLE, from_db(amplifier.backoff_db - DEFAULT_BACKOFF_DB))
        if phase is not None:
            rotate(x, phase, 1)
        return x

    def receive(self, y: np.ndarray, clock: int, phase: np.ndarray | None) -> None:
        """Adds the interference and mixes down, in place."""
        for interferer in self._interferers:
            interferer.add_to(y, clock)
        if phase is not None:
            rotate(y, phase, -1)


def add_image_and_dc(y: np.ndarray, radio: Preset) -> None:
    for imbalance in parts_of(radio, IqImbalance):
        y += np.complex64(math.sqrt(from_db(imbalance.image_db)) * _SKEW) * y.conj()
    for offset in parts_of(radio, DcOffset):
        y += np.complex64(math.sqrt(from_db(offset.power_db)) * _SKEW)


def digitize(y: np.ndarray, adc: Adc, gain: float = 1.0) -> None:
    """Scales, rounds and clips in place."""
    counts, full_scale = y.view(np.float32), 2 ** (adc.bits - 1)
    counts *= np.float32(gain * full_scale)
    np.clip(np.rint(counts, out=counts), -full_scale, full_scale - 1, out=counts)
    counts *= np.float32(1 / full_scale)


def quantization_noise(radio: Preset) -> float:
    """The power that the ADC's rounding adds to a sample."""
    return sum(4.0 ** (1 - adc.bits) / 6 for adc in parts_of(radio, Adc))
