"""What a radio's impairments do to the samples, on their way out and on their way in."""

import math

import numpy as np

from ...bindings.echo import amplify, rotate
from ..phy.ofdm import DEFAULT_BACKOFF_DB
from ..units import from_db
from .impairments import (
    Adc,
    Amplifier,
    ChannelPhases,
    DcOffset,
    Interference,
    IqImbalance,
    PhaseNoise,
)
from .interference import Interferer
from .phase_noise import Oscillator
from .presets import Preset, parts_of
from .signals import interpolator

BASEBAND_PARTS = (IqImbalance, DcOffset, Adc)
_HALF_SAMPLE = interpolator(0.5, 32)
# No imbalance or offset lies along I or Q alone.
_SKEW = complex(0.6, 0.8)


class Hardware:
    """The parts between the converters and the antennas. Signals are [run, sample], and may change.

    Each receive channel has a synthesizer of its own. Interference arrives from broadside. With
    `is_apart`, transmitter and receiver are two radios, each with its own converter.

    Attributes:
        reach: How many samples to either side a transmitted sample depends on.
    """

    def __init__(
        self, radio: Preset, sample_rate: float, seed: int, channels: int, is_apart: bool = False
    ) -> None:
        self._amplifiers = parts_of(radio, Amplifier)
        self.reach = (len(_HALF_SAMPLE) - 1) * len(self._amplifiers)
        masks = {part.oscillator: part for part in parts_of(radio, PhaseNoise)}

        def oscillators(name: str, *number: int) -> list[Oscillator]:
            keys = [seed, *name.encode(), *number]
            return [Oscillator(masks[name], sample_rate, keys)] if name in masks else []

        self._shared, self._tx = oscillators("shared"), oscillators("tx")
        self._far = oscillators("shared", 1) if is_apart else []
        self._rx = [oscillators("rx"), *(oscillators("rx", k) for k in range(1, channels))]
        self._tunings = np.zeros((channels, 2))  # in radians, and in radians a sample
        for part in parts_of(radio, ChannelPhases):
            draws = np.random.default_rng([seed, *b"tuning"]).uniform(-1, 1, (channels - 1, 2))
            self._tunings[1:] = draws * np.radians([180, part.wander_deg_per_s / sample_rate])
        self._interferers = [
            Interferer(part, sample_rate, [seed, *b"interference", number])
            for number, part in enumerate(p for p in radio.parts if isinstance(p, Interference))
        ]

    def converter_phases(
        self, clocks: np.ndarray, count: int
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """That of the converter's oscillator, if there is one, on the way out and on the way in."""
        out, far = (
            [each.phase(clocks, count) for each in end] for end in (self._shared, self._far)
        )
        return out, far or out

    def transmit(self, x: np.ndarray, clocks: np.ndarray, shared: list[np.ndarray]) -> np.ndarray:
        """What leaves the antenna from `clocks` on: `x`, less `reach` samples at either end."""
        for amplifier in self._amplifiers:
            x = amplify(x, _HALF_SAMPLE, from_db(amplifier.backoff_db - DEFAULT_BACKOFF_DB))
        _mix(x, [*shared, *(source.phase(clocks, x.shape[1]) for source in self._tx)], 1)
        return x

    def receive(
        self, channel: int, y: np.ndarray, clocks: np.ndarray, shared: list[np.ndarray]
    ) -> None:
        """Adds the interference and mixes down, in place."""
        for interferer in self._interferers:
            for run, clock in zip(y, clocks.tolist(), strict=True):
                interferer.add_to(run, clock)
        phases = [*shared, *(source.phase(clocks, y.shape[1]) for source in self._rx[channel])]
        start, rate = self._tunings[channel]
        if start:
            first = ((start + rate * clocks) % (2 * np.pi)).astype(np.float32)
            phases.append(first[:, None] + np.arange(y.shape[1], dtype=np.float32) * rate)
        _mix(y, phases, -1)


def _mix(x: np.ndarray, phases: list[np.ndarray], sign: int) -> None:
    if phases:
        rotate(x, sum(phases[1:], phases[0]).astype(np.float32, copy=False), sign)


def add_image_and_dc(y: np.ndarray, radio: Preset) -> None:
    for imbalance in parts_of(radio, IqImbalance):
        y += np.complex64(math.sqrt(from_db(imbalance.image_db)) * _SKEW) * y.conj()
    for offset in parts_of(radio, DcOffset):
        y += np.complex64(math.sqrt(from_db(offset.power_db)) * _SKEW)


def digitize(y: np.ndarray, adc: Adc, gain: float = 1.0) -> None:
    """Scales, rounds and clips in place."""
    counts, full_scale = y.view(np.float32), 2 ** (adc.bits - 1)
    counts *= np.float32(gain * full_scale)
    np.maximum(np.rint(counts, out=counts), -full_scale, out=counts)
    np.minimum(counts, full_scale - 1, out=counts)
    counts *= np.float32(1 / full_scale)


def quantization_noise(radio: Preset) -> float:
    """The power that the ADC's rounding adds to a sample."""
    return sum(4.0 ** (1 - adc.bits) / 6 for adc in parts_of(radio, Adc))
