"""Patterns of a resource grid, their echoes by the formula, and their Cramér-Rao bound."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from radar_trials import shaped_power

C = 299_792_458.0
SPACING, SYMBOL_S = 120e3, 1 / 112e3


class Pattern(NamedTuple):
    """`is_sent` is [symbol, subcarrier]. Movers may lie within `reach`, as (m, m/s)."""

    is_sent: np.ndarray
    frequencies: np.ndarray
    times_s: np.ndarray
    reach: tuple[float, float] = (120, 60)
    power: np.ndarray | float = 1.0


class Path(NamedTuple):
    """At the middle of the times. The SNR is that of the whole grid."""

    range_m: float
    velocity_mps: float
    snr_db: float
    phase: float = 0.0


def _on_grid(rule: Callable, symbols: int = 112, subcarriers: int = 384) -> Callable:
    def pattern(rng: np.random.Generator) -> Pattern:
        m, k = np.ogrid[:symbols, :subcarriers]
        is_sent = np.broadcast_to(rule(m, k, rng), (symbols, subcarriers))
        return Pattern(is_sent, 28e9 + SPACING * k[0], SYMBOL_S * m[:, 0])

    return pattern


def _two_carriers(gap: float) -> Callable:
    """`gap` is in subcarriers, and need not be whole."""
    offsets = np.r_[np.arange(128), 128 + gap + np.arange(128)]
    times_s = SYMBOL_S * np.arange(112)
    return lambda rng: Pattern(np.ones((112, 256), bool), 28e9 + SPACING * offsets, times_s)


def _shaped(rng: np.random.Generator) -> Pattern:
    return PATTERNS["Every cell"](rng)._replace(power=shaped_power("exact", 384))


def _packets(rng: np.random.Generator) -> Pattern:
    """Wi-Fi's 80 MHz with its gap at DC, and Poisson arrivals of 1,000 a second."""
    numbers = np.r_[-122:-1, 2:123]
    times_s = np.cumsum(2e-5 + rng.exponential(1e-3, 128))
    return Pattern(np.ones((128, 242), bool), 5.5e9 + 312.5e3 * numbers, times_s, (120, 10))


PATTERNS = {
    "Every cell": _on_grid(lambda m, k, rng: True),
    "Every cell, with shaped power": _shaped,
    "A comb of 4": _on_grid(lambda m, k, rng: k % 4 == 0),
    "A staggered comb of 4, as PRS": _on_grid(
        lambda m, k, rng: k % 4 == np.array([0, 2, 1, 3])[m % 4]
    ),
    "A diagonal comb of 4": _on_grid(lambda m, k, rng: (k - m) % 4 == 0),
    "TDD, 6 of 10 slots": _on_grid(lambda m, k, rng: m // 14 % 10 < 6, 560, 96),
    "TDD, 2 of 14 symbols": _on_grid(lambda m, k, rng: m % 14 < 2, 224, 192),
    "Random blocks, 30%": _on_grid(lambda m, k, rng: (rng.random((8, 32)) < 0.3)[m // 14, k // 12]),
    "Random cells, 5%": _on_grid(lambda m, k, rng: rng.random((112, 384)) < 0.05),
    "Hopping, each subcarrier once": _on_grid(
        lambda m, k, rng: k // 4 == rng.permutation(96)[m], 96
    ),
    "Two carriers, a gap as wide as both": _two_carriers(256),
    "Two carriers, off each other's grid": _two_carriers(1000 + 1 / 3),
    "Packets at random times": _packets,
}


def _slopes(pattern: Pattern) -> np.ndarray:
    """The derivatives of an echo's phases by range and by velocity."""
    times_s = pattern.times_s - (pattern.times_s[0] + pattern.times_s[-1]) / 2
    by_range = np.broadcast_to(-4 * np.pi * pattern.frequencies / C, pattern.is_sent.shape)
    return np.array([by_range, by_range * times_s[:, None]])


def grids(
    rng: np.random.Generator, pattern: Pattern, paths: Sequence[Path]
) -> tuple[np.ndarray, np.ndarray]:
    """QPSK as sent, and as received in unit noise."""
    shape = pattern.is_sent.shape
    sent = np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5)) * pattern.is_sent
    sent *= np.sqrt(pattern.power)
    slopes, channel = _slopes(pattern)[:, pattern.is_sent], np.zeros(shape, complex)
    for path in paths:
        angles = path.phase + path.range_m * slopes[0] + path.velocity_mps * slopes[1]
        channel[pattern.is_sent] += 10 ** (path.snr_db / 20) * np.exp(1j * angles)
    noise = rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)
    return sent, sent * channel / np.linalg.norm(sent) + noise


def bound(pattern: Pattern, path: Path) -> np.ndarray:
    """The least deviations of range and velocity, for that echo alone with an unknown amplitude."""
    slopes = _slopes(pattern)[:, pattern.is_sent]
    powers = (pattern.power * pattern.is_sent)[pattern.is_sent]
    information = 2 * 10 ** (path.snr_db / 10) * np.cov(slopes, bias=True, aweights=powers)
    return np.sqrt(np.linalg.inv(information).diagonal())


def scene(rng: np.random.Generator, pattern: Pattern, snrs_db: Sequence[float]) -> list[Path]:
    """Movers at random, each in its own share of the ranges, and then leakage of 90 dB."""
    farthest, fastest = pattern.reach
    shares = (rng.permutation(len(snrs_db)) + rng.uniform(0.4, 0.9, len(snrs_db))) / len(snrs_db)
    speeds = fastest * rng.uniform(0.2, 1, len(snrs_db)) * rng.choice([-1, 1], len(snrs_db))
    phases = rng.uniform(0, 2 * np.pi, len(snrs_db))
    return [*map(Path, farthest * shares, speeds, snrs_db, phases), Path(0.1, 0, 90)]


class Score(NamedTuple):
    """Of one map.

    Attributes:
        errors: For each mover that was found, its errors over their bounds.
        ghosts: The other detections, unless they say that they may be a mover's alias and are.
    """

    errors: list[np.ndarray]
    ghosts: int
    ambiguous: int


def score(pattern: Pattern, movers: Sequence[Path], targets: Sequence) -> Score:
    """A mover is found if a detection lies within six deviations of its bound."""
    middle_s, errors, others = (pattern.times_s[0] + pattern.times_s[-1]) / 2, [], set(targets)
    for mover in movers:
        least = bound(pattern, mover)
        for target in list(others):
            range_m = mover.range_m + mover.velocity_mps * (target.time_s - middle_s)
            error = np.array([target.range_m - range_m, target.velocity_mps - mover.velocity_mps])
            if np.all(np.abs(error) < 6 * least):
                errors.append(error / least)
                others.remove(target)
                break
            stated = np.array([target.range_std_m, target.velocity_std_mps])
            if target.is_ambiguous and np.all(np.abs(error) < 4 * stated):
                others.remove(target)
                break
    return Score(errors, len(others), sum(target.is_ambiguous for target in targets))
