"""Two directions within a beamwidth, which the array's own fit has taken for one."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import gammainccinv

from .aperture import Array, Directions, steering

# Two directions have six real parameters, and something must be left to test them by.
_FEWEST_ANTENNAS = 4
# Over the noise power. With the three parameters of a second direction, noise gains this once in
# 300. With less energy than the other, a third one that is 15 dB weaker would not show.
_LEAST_GAIN, _LEAST_ENERGY = 7, 500
# A true pair leaves more than is allowed this often.
_MISSED = 0.01
# Errors of the antennas' gains look like two directions that lie nearer than this many beamwidths,
# or differ by more than this many nepers, which is 10 dB.
_LEAST_APART, _MOST_UNEQUAL = 0.3, 1.15
# Two in phase hardly show which is stronger. So their ratio has a prior, of 6 dB.
_RATIO_DEVIATION = 0.7
# The gain must be this many times the share that one direction leaves of the other strong points.
_OVER_GAIN_ERRORS = 3


def with_close_pairs(
    array: Array, snapshots: np.ndarray, noise: np.ndarray, found: Directions, is_point: np.ndarray
) -> Directions:
    """Splits the lone direction of a point, if two explain more than noise could, and all of it."""
    count = len(array.positions)
    if count < _FEWEST_ANTENNAS or not is_point.any():
        return found
    owners, energies = found.snapshots, np.sum(np.abs(snapshots) ** 2, axis=1)
    is_lone = (np.bincount(owners) == 1) & is_point & (energies > _LEAST_GAIN * noise)
    lone = np.flatnonzero(is_lone[owners])
    energy, level = energies[owners[lone]], noise[owners[lone]]
    waves = found.amplitudes[lone, None] * steering(found.sines[lone], array.positions)
    left = np.sum(np.abs(snapshots[owners[lone]] - waves) ** 2, axis=1)
    suspects = np.flatnonzero(left > level * gammainccinv(count - 1.5, _MISSED))
    if not len(suspects):
        return found
    errors, rows = left / energy - (count - 1.5) * level / energy, [*zip(*found, strict=True)]
    for k in suspects[::-1]:
        others = errors[(energy > _LEAST_ENERGY * level) & (np.arange(len(lone)) != k)]
        least = _LEAST_GAIN * level[k]
        least += _OVER_GAIN_ERRORS * energy[k] * max(np.median(others), 0) if len(others) else 0
        owner, sine, *_ = rows[lone[k]]
        if left[k] > least and (
            pair := _pair(array, snapshots[owner], level[k], sine, left[k] - least)
        ):
            rows[lone[k] : lone[k] + 1] = [(owner, *direction) for direction in pair]
    return Directions(*map(np.array, zip(*rows, strict=True)))


def _pair(
    array: Array, snapshot: np.ndarray, noise: float, sine: float, most_left: float
) -> list[tuple[float, complex, float]]:
    """The sine, the amplitude and a lone echo's variance for each, or nothing."""
    count, scaled = len(snapshot), snapshot / np.sqrt(noise)

    def fitted(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        waves = steering(sine + offsets * array.beamwidth, array.positions).T
        amplitudes = np.linalg.lstsq(waves, scaled, rcond=None)[0]
        return amplitudes, scaled - waves @ amplitudes, np.log(abs(amplitudes[0] / amplitudes[1]))

    def misfits(offsets: np.ndarray) -> np.ndarray:
        _, rest, ratio = fitted(offsets)
        return np.concatenate([rest.real, rest.imag, [ratio / _RATIO_DEVIATION / np.sqrt(2)]])

    offsets = least_squares(misfits, [-0.25, 0.25], method="lm", ftol=1e-4, max_nfev=60).x
    amplitudes, rest, ratio = fitted(offsets)
    sines, energies = sine + offsets * array.beamwidth, count * np.abs(amplitudes) ** 2
    if not (
        np.vdot(rest, rest).real < min(most_left / noise, gammainccinv(count - 3, _MISSED))
        and _LEAST_APART < np.ptp(offsets) < 1
        and abs(ratio) < _MOST_UNEQUAL
        and energies.sum() > _LEAST_ENERGY
        and np.abs(sines).max() <= array.field
    ):
        return []
    variances = 1 / (8 * np.pi**2 * np.var(array.positions) * energies)
    return [*zip(sines, amplitudes * np.sqrt(noise), variances, strict=True)]
