"""The rate of breathing in a displacement."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...quantile import quantile

# A rate needs this long a time in steps up to this, and lies between these breaths a minute.
LEAST_S, LONGEST_STEP_S, _RATES = 20.0, 0.5, (6.0, 45.0)
# The breaths and their harmonics hold at least this share of the velocity's power, as counted up to
# this many cycles a minute.
_LEAST_CONFIDENCE, _HIGHEST = 0.4, 60.0
# A body shifts, or the phase slips, if it moves this many times as fast as in most steps.
_JERK = 2.0
# In cycles over the whole time: half the width of a line, and the spectrum's points in each.
_LINE, _POINTS = 1.0, 32
_HARMONICS = np.arange(1, 5)
# A line at a half, a third or a quarter of the strongest is the rate if it has this share of that
# one's amplitude, and stands this far over the spectrum between the two.
_OF_HARMONIC, _CLEAR = 0.6, 8.0
# A chest moves with no greater amplitude.
_DEEPEST_M = 0.03
# The window falls over this share at each end. Below so many cycles a minute, bodies sway most.
_TAPERED, _SWAY = 0.2, 12.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Breathing:
    """A person who keeps still. This is no medical measurement.

    Attributes:
        azimuth_deg: None with one antenna.
        confidence: The share of the motion's velocity, in power, that repeats at that rate. It
            reaches 1 for steady breaths, and below 0.4 nobody is reported.
        times_s: Those of the displacement.
        displacement_m: The chest's range less its mean, with any sway.
    """

    range_m: float
    azimuth_deg: float | None
    breaths_per_min: float
    confidence: float
    times_s: np.ndarray
    displacement_m: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """Its fields, with lists for the arrays."""
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}


class Rhythm(NamedTuple):
    """`velocities` are those that the rate was found in, at even times and of unit energy."""

    breaths_per_min: float
    confidence: float
    velocities: np.ndarray


def rhythm_of(times_s: np.ndarray, displacement_m: np.ndarray) -> Rhythm | None:
    """None unless it repeats as breaths do.

    The spectrum is the velocity's, in which the slow sway of a body counts for little.
    """
    even_s, step_s = np.linspace(times_s[0], times_s[-1], len(times_s), retstep=True)
    steps = np.diff(np.interp(even_s, times_s, displacement_m))
    fastest = _JERK * quantile(np.abs(steps), 0.8)
    steps = steps.clip(-fastest, fastest)
    ends = np.minimum(np.arange(len(steps)), np.arange(len(steps))[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(ends / (_TAPERED * len(steps)), 1)) ** 2
    count = fft.next_fast_len(_POINTS * len(steps))
    lines = fft.rfft((steps - np.average(steps, weights=window)) * window, count)
    rates = 60 * fft.rfftfreq(count, step_s)
    gains = rates / np.hypot(rates, _SWAY) * (_RATES[0] / 2 < rates) * (rates < _HIGHEST)
    lines *= gains
    depths_m = np.abs(lines) * 60 / (np.pi * step_s * window.sum() * (rates * gains + 1e-30))
    power, half = np.abs(lines) ** 2, _LINE * 60 / np.ptp(times_s)
    is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1)) & (rates > _RATES[0] - 1)
    if not is_peak.any():
        return None
    peak = strongest = int(np.argmax(power * is_peak))
    for order in _HARMONICS[1:]:
        lower = int(np.argmax(power * is_peak * (abs(rates - rates[strongest] / order) < half / 4)))
        is_deep = depths_m[lower] > _OF_HARMONIC * depths_m[strongest]
        if lower and is_deep and power[lower] > _CLEAR * quantile(power[lower:strongest], 0.25):
            peak = lower
    in_lines = np.abs(np.subtract.outer(rates[peak] * _HARMONICS, rates)).min(axis=0) < half
    # So much would lie in the lines by chance.
    chance = min(np.mean(in_lines[power > 0]), 0.9)
    confidence = (power[in_lines].sum() / power.sum() - chance) / (1 - chance)
    if confidence < _LEAST_CONFIDENCE or rates[peak] > _RATES[1] or depths_m[peak] > _DEEPEST_M:
        return None
    velocities = fft.irfft(lines, count)[: len(steps)]
    return Rhythm(float(rates[peak]), float(confidence), velocities / np.linalg.norm(velocities))
