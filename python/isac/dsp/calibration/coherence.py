"""Whether each snapshot of a channel has a random phase, gain or delay of its own.

Bodies make a channel change too, but each its own echo. So no echo may be steady, and there must
be two witnesses: the strongest echo, and all the rest. Both must jump alike, as no steady
motion makes them. One rigid body that is shaken about, with nothing else in sight, looks the same.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...bindings.radar import Sampling
from ..quantile import quantile
from .lags import lag_of

FEWEST_SNAPSHOTS, ENOUGH_SNAPSHOTS = 15, 27
_CAUSES = "phase", "gain", "delay"
# A jitter counts if it spreads this share of every echo: 8°, 1.2 dB or 0.08 range cells RMS.
_SPREAD = 0.02
# What that much gives the jumps of each, in radians, nepers and cells RMS.
_LEAST_JUMPS = np.sqrt(_SPREAD * np.array([6, 4, 6 * 3 / np.pi**2]))
# The witnesses must agree to a third of the jumps, and of these. Then a place's size, in cells.
_LARGEST_JUMPS, _IN_PLACE = np.array([np.pi, 1, 1]), 0.5
# This share of normal values lies within about one deviation.
_MOST = 0.72
# Two snapshots are alike if they correlate this many times as well as noise would.
_OVER_NOISE = 10
# Under this share of the power, the rest may be what the fit has left of the strongest echo.
_LEAST_REST = 1e-6
# Under this share, it is too faint to tell of a phase that jumps by more than the second value.
_FLAT, _ANY_PHASE = 0.01, np.pi / 2
# In cells: that echo may be as wide as a polynomial of this degree in frequency is.
_DEGREE = 2
_FASTEST_MPS = 100
# The Doppler shifts that are tried, and by how many cycles each turns one step against another.
_SHIFTS = 0.02 * np.arange(-1024, 1025)


def random_parts(
    channels: np.ndarray, times_s: np.ndarray, subcarriers: Sampling, cell_m: float
) -> list[str]:
    """Which of "phase", "gain" and "delay" are. `channels` is [snapshot, subcarrier], 0 a hole."""
    channels = channels / (np.abs(channels).max() or 1)
    if _has_steady_echo(channels, subcarriers):
        return []
    pairs = pairwise(channels)
    phases, levels, lags = np.transpose([_steps(*pair, subcarriers) for pair in pairs], (2, 1, 0))
    steps_s = np.diff(times_s)
    if all(map(_is_steady_motion, lags * cell_m / steps_s)):
        return []
    phases = phases - _doppler_phases(phases[0], steps_s)
    jumps = np.array([np.diff(phases)[:, 1:], np.diff(levels, 2), np.diff(lags)[:, 1:]])
    strongest, apart = jumps[:, 0], jumps[:, 1] - jumps[:, 0]
    for each in strongest, apart:
        each[0] = (each[0] + np.pi) % (2 * np.pi) - np.pi
    usual = quantile(np.nan_to_num(np.abs(strongest.T)), _MOST)
    agree = np.abs(apart.T) < np.minimum(usual, _LARGEST_JUMPS) / 3
    is_random = (usual > _LEAST_JUMPS) & (agree.mean(axis=0) > _MOST)
    # Random delays jump by more than they step, and without them the echoes keep their places.
    is_random[2] &= usual[2] > quantile(np.nan_to_num(np.abs(lags[0])), _MOST)
    is_random &= is_random[2] or np.ptp(np.nancumsum(lags[1])) < _IN_PLACE
    # A flat channel has no second witness. Its phase must then be anything, while it stays put.
    is_flat = np.mean(levels[0] - np.nan_to_num(levels[1], nan=-np.inf) > -np.log(_FLAT)) > _MOST
    is_random[0] |= is_flat and usual[0] > _ANY_PHASE and np.ptp(np.nancumsum(lags[0])) < _IN_PLACE
    return [cause for cause, is_so in zip(_CAUSES, is_random, strict=True) if is_so]


def described(causes: list[str]) -> str:
    """For a note."""
    named = " and ".join(filter(None, [", ".join(causes[:-1]), causes[-1]]))
    return (
        f"the snapshots are not coherent: each has a random {named}, as from a Wi-Fi card or a "
        "free-running receiver. What moves cannot be told from what stands still: align them "
        "first, as sense_channel does with coherent=False"
    )


def are_alike(power: float, pair: np.ndarray) -> bool:
    """Whether two snapshots whose correlation has that power hold more than noise."""
    count = np.count_nonzero(pair.all(axis=0))
    return bool(count * power > _OVER_NOISE * np.prod(np.sum(np.abs(pair) ** 2, axis=1)))


def _has_steady_echo(channels: np.ndarray, subcarriers: Sampling) -> bool:
    """Whether at some range most snapshots differ by far less than any such jitter would."""
    window, cells = np.cos(np.pi * subcarriers.positions) ** 2, subcarriers.cells
    profiles = np.array([subcarriers.transform(row * window, cells, 0, cells) for row in channels])
    changes, powers = (
        uniform_filter1d(np.abs(each).astype(float) ** 2, 3, mode="wrap")
        for each in (np.diff(profiles, axis=0), profiles[1:])
    )
    return bool(np.any(np.mean(changes <= _SPREAD / 4 * powers, axis=0) > _MOST))


def _steps(first: np.ndarray, second: np.ndarray, subcarriers: Sampling) -> np.ndarray:
    """For each witness: the phase, log level and lag of its correlation, or else NaN."""
    steps, x, reach = np.full((2, 3), np.nan), subcarriers.positions, subcarriers.cells / 2
    is_known = (first != 0) & (second != 0)
    first, second = first * is_known, second * is_known
    lag, power = lag_of(second * first.conj(), subcarriers, reach)
    if not are_alike(power, np.array([first, second])):
        return steps
    delay = lag_of(first, subcarriers, reach)[0]
    pair = np.array([first, second]) * np.exp(2j * np.pi * np.outer([delay, delay + lag], x))
    basis = np.linalg.qr(np.vander(x, _DEGREE + 1) * is_known[:, None])[0]
    near = pair @ basis @ basis.T
    for index, part in enumerate([near, pair - near]):
        products = part[1] * part[0].conj()
        own, power = lag_of(products, subcarriers, reach if index else 1)
        is_heard = np.linalg.norm(part) ** 2 > _LEAST_REST * np.linalg.norm(pair) ** 2
        if is_heard and are_alike(power, part):
            steps[index] = np.angle(products.sum()), np.log(power) / 2, lag + own
    return steps


def _is_steady_motion(speeds_mps: np.ndarray) -> bool:
    """Whether they are those of a body, whose echoes all turn alike if it is rigid."""
    speeds_mps = speeds_mps[np.isfinite(speeds_mps)]
    if len(speeds_mps) < 2:
        return False
    return bool(
        2 * quantile(np.abs(np.diff(speeds_mps))) < quantile(abs(speeds_mps)) < _FASTEST_MPS
    )


def _doppler_phases(phases: np.ndarray, steps_s: np.ndarray) -> np.ndarray:
    """Over uneven steps, those of the Doppler shift that fits best."""
    spread_s = quantile(steps_s, 0.85) - quantile(steps_s, 0.15)
    if spread_s < 1e-6 * quantile(steps_s):
        return np.zeros(len(phases))
    tried = 2 * np.pi * np.outer(_SHIFTS, steps_s / spread_s)
    return tried[np.abs(np.exp(-1j * tried) @ np.nan_to_num(np.exp(1j * phases))).argmax()]
