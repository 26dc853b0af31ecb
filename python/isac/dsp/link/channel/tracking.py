"""Tracking a steady channel by its pilots: its gains, the common phase and the clock offset."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....bindings.link import track_clocks
from ...delay import rotation
from .estimation import Sounding, smoothed
from .pilots import Pilots

# Symbols are averaged until the common phase is known this well, as a linear SNR.
_PHASE_SNR = 200
# The clock offset is first sought on at least this many symbols, with pilots of this much energy.
_FIRST_ROWS, _FIRST_ENERGY = 3, 100


@dataclass(frozen=True)
class SteadyChannel:
    """A channel that only the two clocks turn.

    Attributes:
        gains: Those of the used subcarriers, with the transmitter's shaping.
        means: The same before they were smoothed.
        misfit: The mean power of each one's pilots that its gain leaves unexplained.
        phases: The common phase of each symbol, as unit numbers.
        phase_step: Their mean step in radians: what is left of the carrier offset.
        drift: The sample-clock offset, in radians for each subcarrier and symbol.
        first_time: As in Pilots.
    """

    gains: np.ndarray
    means: np.ndarray
    misfit: np.ndarray
    phases: np.ndarray
    phase_step: float
    drift: float
    first_time: float

    def rotations(self, rows: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        """What the clocks multiply cells by."""
        slopes = (self.drift * (rows + self.first_time)).astype(np.float32)
        return self.phases[rows] * rotation(slopes * subcarriers)


def fit_steady(grid: np.ndarray, pilots: Pilots, sounding: Sounding) -> SteadyChannel:
    """Each subcarrier has pilots of its own, so neither echoes nor shaping need be smooth."""
    period, count = pilots.columns.shape
    snr = count * pilots.power * sounding.signal / sounding.noise
    smoothing = int(min(_PHASE_SNR / snr, len(grid))) // 2
    smoothing = max(smoothing, _longest_gap(pilots, sounding))
    first = int(min(max(_FIRST_ENERGY / snr, _FIRST_ROWS), len(grid), 16 * _FIRST_ROWS))
    drift, phase_step, phases, means, powers = track_clocks(
        grid, pilots.columns, pilots.inverses, pilots.first_time, sounding.gains, first, smoothing
    )
    means, powers = means[pilots.used], powers[pilots.used]
    noise = sounding.noise * period / (len(grid) * pilots.power)
    gains = smoothed(means, noise)
    misfit = powers - np.abs(means) ** 2 + np.abs(means - gains) ** 2
    return SteadyChannel(gains, means, misfit, phases, phase_step, drift, pilots.first_time)


def is_steady(unexplained: float, signal: float, noise: float, subcarriers: int) -> bool:
    """Whether a channel that stands still leaves little more than the noise unexplained."""
    return unexplained < (1.1 + 3 / subcarriers**0.5) * noise + 0.01 * signal


def _longest_gap(pilots: Pilots, sounding: Sounding) -> int:
    """The most symbols in a row whose pilots all fall on silent subcarriers."""
    energies = (np.abs(sounding.gains) ** 2).take(pilots.columns).sum(axis=1).tolist()
    least = 0.2 * sum(energies) / len(energies)
    heard = [row for row, energy in enumerate(energies) if energy >= least]
    return max(((b - a - 1) % len(energies) for a, b in pairwise(heard + heard[:1])), default=0)
