"""What a radio's impairments do to the samples, on their way out and on their way in."""

import math
from typing import Any

import numpy as np

from ...bindings.echo import AMPLIFIER_TAPS, amplify, convert
from ..phy.ofdm import DEFAULT_BACKOFF_DB
from ..phy.waveform import Waveform
from ..units import from_db
from .coloured_noise import ColouredNoise, NoiseColours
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
from .signals import interpolator, noise_keys

BASEBAND_PARTS = (IqImbalance, DcOffset, Adc)
_HALF_SAMPLE = interpolator(0.5, AMPLIFIER_TAPS)
# No imbalance or offset lies along I or Q alone.
_SKEW = complex(0.6, 0.8)


class Hardware:
    """The parts between the converters and the antennas. Signals are [run, sample].

    Each receive channel has a synthesizer of its own. Interference arrives from broadside. With
    `is_apart`, transmitter and receiver are two radios, each with its own converter.

    Attributes:
        reach: How many samples to either side a transmitted sample depends on.
        colours: Those of its noise.
    """

    def __init__(
        self, radio: Preset, waveform: Waveform, seed: int, channels: int, is_apart: bool = False
    ) -> None:
        sample_rate, colours = (
            waveform.sample_rate,
            (*parts_of(radio, ColouredNoise), ColouredNoise()),
        )
        self.colours = NoiseColours(colours[0], waveform, seed, channels)
        self._amplifiers = parts_of(radio, Amplifier)
        self.reach = (len(_HALF_SAMPLE) - 1) * len(self._amplifiers)
        masks = {part.oscillator: part for part in parts_of(radio, PhaseNoise)}

        def oscillator(name: str, *number: int) -> Any:
            keys = [seed, *name.encode(), *number]
            return Oscillator(masks[name], sample_rate, keys).kernel if name in masks else None

        self._shared, self._tx = oscillator("shared"), oscillator("tx")
        self._far = oscillator("shared", 1) if is_apart else None
        self._rx = [oscillator("rx"), *(oscillator("rx", k) for k in range(1, channels))]
        self._baseband, self._is_ideal, self._seed = baseband(radio), not radio.parts, seed
        self._noise_keys = noise_keys([seed, *b"noise"], 2 * channels)
        self._tunings = np.zeros((channels, 2))  # in radians, and in radians a sample
        for part in parts_of(radio, ChannelPhases):
            draws = np.random.default_rng([seed, *b"tuning"]).uniform(-1, 1, (channels - 1, 2))
            self._tunings[1:] = draws * np.radians([180, part.wander_deg_per_s / sample_rate])
        self._interferers = [
            Interferer(part, sample_rate, [seed, *b"interference", number])
            for number, part in enumerate(p for p in radio.parts if isinstance(p, Interference))
        ]
        self.rewind()

    def rewind(self) -> None:
        """Starts the noise again."""
        self._rng, self._noise_count = np.random.default_rng(self._seed), 0

    def converter_phases(self, clocks: np.ndarray, count: int) -> tuple[Any, Any]:
        """That of the converter's oscillator, or None, on the way out and on the way in."""
        out = self._shared.phase(clocks, count) if self._shared else None
        return out, self._far.phase(clocks, count) if self._far else out

    def transmit(self, x: np.ndarray, clocks: np.ndarray, shared: np.ndarray | None) -> np.ndarray:
        """What leaves the antenna from `clocks` on: `x`, and `reach` samples at either end."""
        for amplifier in self._amplifiers:
            x = amplify(x, _HALF_SAMPLE, from_db(amplifier.backoff_db - DEFAULT_BACKOFF_DB))
        if self._tx or self._shared:
            x = x if self._amplifiers else x.copy()
            convert(x, clocks, oscillator=self._tx, shared=shared)
        return x

    def receive(
        self,
        ys: list[np.ndarray],
        clocks: np.ndarray,
        noise_power: float,
        shared: np.ndarray | None,
        skip: int,
    ) -> None:
        """From each antenna to the host, in place. `shared` starts `skip` samples before them."""
        for channel, (y, (phase, rate)) in enumerate(zip(ys, self._tunings.tolist(), strict=True)):
            for interferer in self._interferers:
                for run, clock in zip(y, clocks.tolist(), strict=True):
                    interferer.add_to(run, clock)
            if noise_power and self._is_ideal and not channel:
                # Slower, but a seed must keep giving an ideal radio the same noise.
                noise = self._rng.standard_normal(2 * y.size, np.float32)
                noise *= np.float32(math.sqrt(noise_power / 2))
                y += noise.view(np.complex64).reshape(y.shape)
                continue
            power = noise_power * self.colours.scales[channel]
            if power and not self.colours.is_white:
                self.colours.add_noise(y, channel, self._noise_count, power)
                power = 0
            convert(
                y,
                clocks,
                noise_keys=self._noise_keys[2 * channel : 2 * channel + 2],
                noise_first=self._noise_count,
                noise_power=power,
                sign=-1,
                oscillator=self._rx[channel],
                shared=shared,
                skip=skip,
                phase=phase,
                rate=rate,
                **self._baseband,
            )
        self._noise_count += ys[0].size


def baseband(radio: Preset) -> dict[str, Any]:
    """The arguments of `convert` for the BASEBAND_PARTS that a radio has."""
    arguments: dict[str, Any] = {}
    for imbalance in parts_of(radio, IqImbalance):
        arguments["image"] = math.sqrt(from_db(imbalance.image_db)) * _SKEW
    for offset in parts_of(radio, DcOffset):
        arguments["dc"] = math.sqrt(from_db(offset.power_db)) * _SKEW
    for adc in parts_of(radio, Adc):
        arguments["bits"] = int(adc.bits)
    return arguments


def quantization_noise(radio: Preset) -> float:
    """The power that the ADC's rounding adds to a sample."""
    return sum(4.0 ** (1 - adc.bits) / 6 for adc in parts_of(radio, Adc))
