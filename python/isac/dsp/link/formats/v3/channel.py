"""The channel of a run of slots, from pilots [slot, subcarrier] whose values are divided out.

Each slot has a phase and a delay of its own, since two free oscillators share nothing across a gap.
What is left without those changes slowly, and is filtered in delay and Doppler. Under a beam scan,
each slot has a level of its own too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .....bindings.link import align_slots, apply_wiener_weights
from ....phy.waveform import Waveform
from ....quantile import quantile
from ...channel.estimation import squared
from ...frame import MIN_USABLE
from .levels import steps

# Noise passes for a slot with the probability exp(−this).
_SURENESS = 8
_LONGEST_LAG = 16
# Pilots that change by this many times the usual power are taken to be disturbed.
_INTERFERENCE = 4


class Alignment(NamedTuple):
    """How each slot differs from a reference channel.

    Attributes:
        delays: In samples.
        phasors: [slot, subcarrier]: the delay and the phase.
        evidence: Noise gives more than this with the probability exp(−evidence).
        amplitudes: In the reference's own unit.
    """

    delays: np.ndarray
    phasors: np.ndarray
    evidence: np.ndarray
    amplitudes: np.ndarray


def heard(evidence: np.ndarray) -> np.ndarray:
    """Which slots of a run hold the signal. Where most barely do, the others need less evidence."""
    usual = float(quantile(evidence))
    return evidence > (min(usual / 4, _SURENESS) if usual > _SURENESS else _SURENESS)


def spur_weights(powers: np.ndarray) -> np.ndarray:
    """Factors that silence the few subcarriers with far more power than any signal's own."""
    cap = 4 * quantile(powers, 1 - MIN_USABLE / len(powers)) + np.float32(1e-20)
    return cap / np.maximum(powers, cap)


def signal_weights(powers: np.ndarray) -> np.ndarray:
    """Factors that also favour the subcarriers with signal, where the weakest have only noise."""
    return spur_weights(powers) * (1 - 0.8 * powers.min() / (powers + np.float32(1e-20)))


def neighbour_lag(powers: np.ndarray) -> int:
    """How far it is from one subcarrier with power to the next: 1, unless they form a comb."""
    excess = powers - powers.min()
    sums = np.correlate(np.pad(excess, (0, _LONGEST_LAG)), excess)[1:]
    return 1 + int(np.argmax(sums >= sums.max() / 2))


def align(waveform: Waveform, pilots: np.ndarray, reference: np.ndarray) -> Alignment:
    """Finds each slot's delay within three quarters of the prefix."""
    reach = 0.75 * min(waveform.cp_len, waveform.fft_len / 2)
    fields, phasors = align_slots(pilots, reference.astype(np.complex64), waveform.fft_len, reach)
    delays, evidence, amplitudes = fields.T
    return Alignment(delays, phasors, evidence, amplitudes)


def filtered(pilots: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gains, by a Wiener filter in a cosine transform, and roughly the noise on each pilot.

    What stands still is a row of its own there, so neither echoes nor shaping need be smooth.
    """
    if len(steps(amplitudes)):
        return _filtered_in_steps(pilots, amplitudes)
    mean = pilots.mean(axis=0)
    changes = pilots - mean
    power, excess = squared(changes) + np.float32(1e-20), np.ones((1, 1), np.float32)
    for axis in 0, 1:  # a spur or a burst would spread over the whole transform
        if (ratios := _over_usual(power.mean(axis=axis, keepdims=True))).max() > _INTERFERENCE:
            damping = np.minimum(_INTERFERENCE / ratios, 1)
            pilots, power = mean + (changes := changes * damping), power * damping
            excess = excess * np.maximum(ratios, 1)
    gains, noise = _wiener(pilots)
    return gains, excess * noise


def _filtered_in_steps(pilots: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One shape, which the strong slots lend to the weak ones, and what each beam adds to it."""
    weights = (amplitudes / np.linalg.norm(amplitudes)).astype(np.float32)
    shape = _wiener((weights @ pilots)[None])[0][0]
    shared = np.outer(pilots @ shape.conj() / (squared(shape).sum() + np.float32(1e-20)), shape)
    rest = pilots - shared
    # Another beam's paths lie at a few delays, and a burst of interference at all of them.
    by_slot = _over_usual(quantile(squared(fft.dct(rest)).T))[:, None]
    ratios = _over_usual(quantile(squared(rest) / np.maximum(by_slot, 1), 0.75)), by_slot
    spurs, bursts = (np.where(each > _INTERFERENCE, each, np.float32(1)) for each in ratios)
    excess = spurs * bursts
    gains, noise = _wiener(rest * np.minimum(_INTERFERENCE / excess, 1))
    return shared + gains, excess * noise


def _over_usual(powers: np.ndarray) -> np.ndarray:
    return powers / (quantile(powers.ravel()) + np.float32(1e-30))


def _wiener(pilots: np.ndarray) -> tuple[np.ndarray, np.float32]:
    spread = fft.dctn(pilots, norm="ortho")
    noise = apply_wiener_weights(spread)
    return fft.idctn(spread, norm="ortho", overwrite_x=True), np.float32(noise)


def mean_delay(waveform: Waveform, gains: np.ndarray) -> float:
    """That of the paths, by their power."""
    gains = gains[:: len(gains) // 16 | 1]
    lag = neighbour_lag(np.mean(squared(gains), axis=0))
    step = np.sum(gains[:, lag:] * gains[:, :-lag].conj())
    return float(np.angle(step)) * waveform.fft_len / (-2 * math.pi * lag)
