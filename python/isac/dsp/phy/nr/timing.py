"""What its cyclic prefixes tell of an NR signal: its timing, its numerology and its band."""

from fractions import Fraction
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ...delay import ramp
from .numerology import BLOCK, FFT_STEP, MOST_BLOCKS, SPACINGS, Numerology

# Prefixes repeat this well at an SNR of 0 dB. No wrong numerology's repeat as well as the second.
LEAST_COHERENCE, _CERTAIN = 0.5, 0.99
# Another numerology is likelier if it leaves less than this share of what does not repeat.
_CLEARLY = 0.8
_IDENTIFIED_LEN, _LONGEST_FFT, _LIKELY_FFTS = 2**19, 2**14, 4
# Below this share of the band's power lie an amplifier's shoulders, and noise within this factor.
_SHOULDERS, _OVER_NOISE = 0.01, 4
# A cell with less than this share of the usual power is empty. 256QAM's least is 0.012.
_EMPTY = 1e-3
# A smaller offset, in subcarriers, may be no more than the error of its estimate.
_LEAST_OFFSET = 1e-4


class Timing(NamedTuple):
    """The best fit of a numerology to some samples.

    Attributes:
        origin: The first sample of a half subframe.
        coherence: From 0 to 1: how well the prefixes then match their symbols' ends.
        offset: How far the signal lies off the subcarriers, as a fraction of their spacing.
    """

    numerology: Numerology
    origin: int
    coherence: float
    offset: float

    def bodies_within(self, length: int) -> np.ndarray:
        own = self.numerology
        return self.origin + own.bodies(own.numbers_within(self.origin, length))

    def on_grid(self, samples: np.ndarray) -> np.ndarray:
        """Without the offset."""
        is_off = abs(self.offset) > _LEAST_OFFSET
        return mixed_down(samples, self.offset, self.numerology) if is_off else samples

    def spectra(self, samples: np.ndarray, width: int) -> np.ndarray:
        bodies = self.bodies_within(samples.shape[-1])
        return self.numerology.spectra(self.on_grid(samples), bodies, width)

    def sent_cells(self, grid: np.ndarray) -> np.ndarray:
        """With zeros in the empty cells, and in blocks near the noise that the prefixes show."""
        powers = finite(np.abs(grid).astype(float) ** 2)
        blocks = powers.reshape(len(powers), -1, BLOCK).mean(axis=2)
        usual = np.sum(blocks**2) / (blocks.sum() or 1)
        is_signal = blocks > min(_OVER_NOISE * (1 - self.coherence), 1 / _OVER_NOISE) * usual
        return np.where(np.repeat(is_signal, BLOCK, axis=1) & (powers > _EMPTY * usual), grid, 0)


def find_timing(samples: np.ndarray, own: Numerology) -> Timing:
    """By maximum likelihood, over all prefixes of a half subframe, which the longer one marks."""
    samples, period = finite(samples), own.half_len
    if len(samples) <= own.fft_len or not samples.any():
        return Timing(own, 0, 0.0, 0.0)
    samples = samples / np.abs(samples).max()
    powers, early, late = np.abs(samples) ** 2, slice(-own.fft_len), slice(own.fft_len, None)
    is_prefix = np.zeros(period, np.float32)
    is_prefix[own.bodies(np.arange(own.symbols))[:, None] - 1 - np.arange(own.cp_len)] = 1
    is_prefix[: own.extra_len] = 1
    comb = fft.fft(is_prefix).conj()

    def over_prefixes(values: np.ndarray) -> np.ndarray:
        folded = np.pad(values, (0, -len(values) % period)).reshape(-1, period).sum(axis=0)
        return fft.ifft(fft.fft(folded) * comb)

    products = over_prefixes(samples[early].conj() * samples[late])
    energies = over_prefixes(powers[early] + powers[late]).real / 2
    # A tone repeats at every place, and a few samples may match by chance: the peak's power is 1.
    matches = np.abs(products - products.mean()) / (1 - is_prefix.mean())
    origin = int(np.argmax(matches - LEAST_COHERENCE * energies))
    coherence = min(float(matches[origin] / (energies[origin] + 1)), 1)
    return Timing(own, origin, coherence, float(np.angle(products[origin]) / (2 * np.pi)))


class Identity(NamedTuple):
    """The timing at the numerology's rate, and the rate that the samples had."""

    timing: Timing
    sample_rate: float

    @property
    def misfit(self) -> float:
        return 1 - self.timing.coherence


def identify(samples: np.ndarray, sample_rate: float, spacing: float | None) -> Identity | None:
    """The numerology that fits, which has the stated rate and spacing unless those are wrong.

    The prefixes' lag gives the FFT's length, and the period of the long ones gives the spacing.
    """

    def tried(spacing: float, rate: float = sample_rate) -> Identity:
        own = Numerology.nearest(spacing, rate)
        return Identity(find_timing(resampled(samples, rate, own), own), rate)

    samples, misfit = finite(samples[:_IDENTIFIED_LEN]), attrgetter("misfit")
    best = min(map(tried, [spacing] if spacing else SPACINGS), key=misfit)
    if best.timing.coherence < _CERTAIN:
        lags = range(FFT_STEP, min(_LONGEST_FFT + 1, len(samples)), FFT_STEP)
        lengths = sorted(lags, key=lambda lag: -abs(np.vdot(samples[:-lag], samples[lag:])))
        at_other_rates = (tried(s, s * n) for n in lengths[:_LIKELY_FFTS] for s in SPACINGS)
        for rivals in map(tried, SPACINGS), at_other_rates:
            rival = min(rivals, key=misfit, default=best)
            best = rival if rival.misfit < _CLEARLY * best.misfit else best
    return best if best.timing.coherence > LEAST_COHERENCE else None


def finite(values: np.ndarray) -> np.ndarray:
    """With zeros for NaN and infinity."""
    return np.where(np.isfinite(values), values, 0)


def resampled(samples: np.ndarray, sample_rate: float, own: Numerology) -> np.ndarray:
    """At the numerology's rate, along the last axis."""
    ratio = Fraction(own.sample_rate / sample_rate).limit_denominator(2**14)
    if ratio == 1:
        return samples
    taps = signal.firwin(
        48 * ratio.numerator + 1, 1 / ratio.numerator, window=("kaiser", 9)
    ).astype(np.float32)
    return signal.resample_poly(samples, ratio.numerator, ratio.denominator, axis=-1, window=taps)


def mixed_down(samples: np.ndarray, subcarriers: float, own: Numerology) -> np.ndarray:
    return samples * ramp(0, -subcarriers / own.fft_len, samples.shape[-1])


def occupied_blocks(samples: np.ndarray, timing: Timing) -> int:
    """The resource blocks of the narrowest carrier around 0 Hz that holds all the symbols."""
    own, half = timing.numerology, BLOCK // 2
    count = min(own.fft_len // BLOCK, MOST_BLOCKS)
    shifted = mixed_down(finite(samples), timing.offset, own)
    powers = np.abs(own.spectra(shifted, timing.bodies_within(len(samples)), BLOCK * count)) ** 2
    levels = powers.reshape(len(powers), -1, half).mean(axis=2).max(axis=0)
    outwards, top = np.maximum(levels[count:], levels[:count][::-1]), levels.max()
    least = np.clip(_OVER_NOISE * levels.min(), _SHOULDERS * top, top / _OVER_NOISE)
    return int(np.flatnonzero(outwards >= least)[-1]) + 1
