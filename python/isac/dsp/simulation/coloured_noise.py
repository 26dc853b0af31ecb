"""Receiver noise whose floor varies over frequency, over range and from antenna to antenna."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...bindings.echo import convert, fir
from .. import checks
from ..phy.ofdm import DEFAULT_BACKOFF_DB
from ..phy.waveform import Waveform
from ..units import from_db, range_from_delay, to_db
from .signals import noise_keys

Curve = Mapping[float, float] | tuple[tuple[float, float], ...]
_MOST_DB = 60
# The filter is the shortest that meets the curve so closely, over this share of the sample rate.
_TOLERANCE_DB, _BAND = 0.2, 0.9
_HALF_LENGTHS = 1, 2, 4, 8, 16, 32, 64, 128
_PIECE_LEN = 2**14  # which stays in the cache


@dataclass(frozen=True, kw_only=True)
class ColouredNoise:
    """How far the noise lies over a scene's `noise_db`. Curves run straight between their points.

    Attributes:
        over_frequency: {offset from the carrier in Hz: dB}, and flat outside them. It is resolved
            to about a hundredth of the sample rate.
        over_range: {m: dB} of a radar map's floor, as behind an FMCW radar's IF filter. It is 0
            beyond them, and never below. An OFDM radar makes any noise white over range that does
            not follow its signal. So this is a diffuse echo, new for each symbol and antenna.
            It has that level at the sources' default of −15 dBFS, and within the prefix.
        antennas_db: Added to both, for each receive antenna in turn; 0 for further ones.
    """

    over_frequency: Curve = ()
    over_range: Curve = ()
    antennas_db: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name, least, least_db in ("over_frequency", -math.inf, -_MOST_DB), ("over_range", 0, 0):
            try:
                points = dict(value := getattr(self, name))
            except (TypeError, ValueError):
                raise ValueError(f"{name} must be like {{0: 12, 20: 0}}, not {value!r}") from None
            pairs = (
                (
                    checks.number(f"a place of {name}", place, least),
                    checks.number(f"a level of {name}", level, least_db, _MOST_DB),
                )
                for place, level in points.items()
            )
            object.__setattr__(self, name, tuple(sorted(pairs)))
        object.__setattr__(self, "antennas_db", checks.numbers("antennas_db", self.antennas_db))
        for level in self.antennas_db:
            checks.number("a level of antennas_db", level, -_MOST_DB, _MOST_DB)


class NoiseColours:
    """Makes that noise for so many channels. Signals are [run, sample].

    Attributes:
        scales: Each channel's power over the scene's.
        is_white: Whether it is flat over frequency.
        memory: The samples before a run that the diffuse echo needs.
    """

    def __init__(self, part: ColouredNoise, waveform: Waveform, seed: int, channels: int) -> None:
        self._part, self._waveform, self.is_white = part, waveform, not part.over_frequency
        self.scales = [from_db(level) for level in (*part.antennas_db, *[0.0] * channels)]
        self._keys = [noise_keys([seed, *b"colours", k], 4) for k in range(channels)]
        self._filter = np.ones(1) if self.is_white else self._designed()
        ranges_m = range_from_delay(np.arange(waveform.fft_len) / waveform.sample_rate)
        excess = np.trim_zeros(_powers(part.over_range, ranges_m, right=0) - 1, "b")
        share = waveform.active_subcarriers / waveform.fft_len**2 * from_db(DEFAULT_BACKOFF_DB)
        self._deviations, self.memory = np.sqrt(share * excess).astype(np.float32), len(excess)

    def density(self, frequencies: np.ndarray) -> np.ndarray:
        """The first channel's, over the scene's."""
        return self.scales[0] * _powers(self._part.over_frequency, frequencies)

    def add_noise(self, y: np.ndarray, channel: int, first: int, power: float) -> None:
        """Its samples from number `first` on."""
        flat, reach = y.reshape(-1), len(self._filter) - 1
        real, imaginary = (
            part.astype(np.float32) for part in (self._filter.real, self._filter.imag)
        )
        for start in range(0, y.size, _PIECE_LEN):
            piece = flat[start : start + _PIECE_LEN]
            white = _gaussian(self._keys[channel][:2], first + start, len(piece) + reach, power)
            piece += fir(white, real)
            white *= 1j
            piece += fir(white, imaginary)

    def add_diffuse_echo(
        self, ys: list[np.ndarray], sent: np.ndarray, past: int, clocks: np.ndarray, power: float
    ) -> None:
        """Each row of `sent` starts `past` samples before its run, and has silence around it."""
        length, period, taps = self._waveform.symbol_len, self._waveform.period_len, self.memory
        each, size = -(-period // length), scipy.fft.next_fast_len(length + taps)
        for run, clock in enumerate(clocks.tolist()):
            periods, within = np.divmod(clock + np.arange(ys[0].shape[1]), period)
            symbols = periods * each + within // length
            numbers = np.arange(symbols[0], symbols[-1] + 1)
            starts = numbers // each * period + numbers % each * length - clock + past
            padded = np.pad(sent[run], length + taps)
            spectra = scipy.fft.fft(
                sliding_window_view(padded, length + taps)[starts + length], size
            )
            places = (symbols - symbols[0]) * size + taps + within % length
            for y, keys, scale in zip(ys, self._keys, self.scales, strict=False):
                gains = _gaussian(
                    keys[2:], int(numbers[0]) * taps, len(numbers) * taps, scale * power
                )
                responses = scipy.fft.fft(gains.reshape(-1, taps) * self._deviations, size)
                y[run] += scipy.fft.ifft(spectra * responses).take(places)

    def _designed(self) -> np.ndarray:
        """Least squares of the relative error. The taps are in the order of the samples."""
        cycles = np.linspace(-0.5, 0.5, 8 * _HALF_LENGTHS[-1], endpoint=False)
        wanted = np.sqrt(_powers(self._part.over_frequency, cycles * self._waveform.sample_rate))
        is_inside = np.abs(cycles) <= _BAND / 2
        weights = np.where(is_inside, 1, 0.01)
        for half in _HALF_LENGTHS:
            model = (
                np.exp(2j * np.pi * np.outer(cycles, np.arange(-half, half + 1))) / wanted[:, None]
            )
            taps = np.linalg.lstsq(model * weights[:, None], weights, rcond=None)[0]
            if np.abs(to_db(np.abs(model @ taps)[is_inside] ** 2)).max() < _TOLERANCE_DB:
                break
        return taps


def _powers(curve: Any, places: np.ndarray, right: float | None = None) -> np.ndarray:
    points, levels_db = np.transpose(curve or [(0, 0)])
    return from_db(np.interp(places, points, levels_db, right=right))


def _gaussian(keys: Sequence[int], first: int, count: int, power: float) -> np.ndarray:
    values = np.zeros(count, np.complex64)
    convert(values, noise_keys=keys, noise_first=first, noise_power=power)
    return values
