"""Bit loading: the constellation of each group of subcarriers, within what sensing may lose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from .. import checks
from ..phy.constellations import BITS_PER_SYMBOL, constellation_points
from ..units import from_db
from .fec.bit_information import bit_information, needed_information

AUTO = "auto"
CONSTELLATIONS = (*BITS_PER_SYMBOL, AUTO)
_BITS = np.array(list(BITS_PER_SYMBOL.values()), np.uint8)
_GROUP = 12
# What a further coded bit must add to the mutual information. Each price gives candidates.
_PRICES = np.array([0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1])
_BISECTIONS, _DEAREST = 20, 100
# Loadings within this share of the best rate are as good as it.
_INDIFFERENCE = 0.01


@dataclass(frozen=True)
class Modulation:
    """A transmitter's `constellation`, and the limit that holds if it is AUTO."""

    constellation: str = "qpsk"
    max_noise_rise_db: float | None = None

    def __post_init__(self) -> None:
        checks.choice("constellation", self.constellation, CONSTELLATIONS)
        if self.max_noise_rise_db is not None:
            checks.number("max_noise_rise_db", self.max_noise_rise_db, 0, finite=False)

    def fixed_bits(self, count: int) -> np.ndarray:
        """Those of each subcarrier's symbols, as long as there is no report to follow."""
        return np.full(count, BITS_PER_SYMBOL.get(self.constellation, 2), np.uint8)


def choose_bits(
    snr: np.ndarray,
    power: np.ndarray,
    rates: Sequence[Fraction],
    max_noise_rise_db: float | None,
    present: np.ndarray,
) -> np.ndarray:
    """The bits of each subcarrier's symbols that carry the most at one of `rates`.

    The noise rise is that of the reciprocal filter over the subcarriers with `power`, against QPSK.
    Among loadings that are as good, it keeps the `present` one, or else takes the kindest to that.
    """
    used = np.flatnonzero(power)
    if not len(used):
        return present
    limit = math.inf if max_noise_rise_db is None else float(from_db(min(max_noise_rise_db, 10)))
    members = used // _GROUP == np.unique(used // _GROUP)[:, None]
    # All three are [group, constellation].
    information = members @ np.stack([bit_information(snr[used], b).sum(axis=0) for b in _BITS], 1)
    coded = np.outer(members.sum(axis=1), _BITS)
    weights = members @ (1 / power[used])
    rises = np.outer(weights / weights.sum(), _noise_rises() - 1)

    worth = information - _PRICES[:, None, None] * coded
    # A price for the rise alone would leap over constellations whose every bit costs more.
    worth = np.concatenate([np.where(most >= _BITS, worth, -np.inf) for most in _BITS[1:]])
    before = np.searchsorted(_BITS, present[used][members.argmax(axis=1)])
    choices = np.vstack([before, _best_within(worth, rises, limit - 1)])
    total, bits, rise = (
        each[np.arange(len(members)), choices].sum(axis=1) for each in (information, coded, rises)
    )
    ladder = np.array([0, *rates[::-1]], float)
    needs = [needed_information(rate) for rate in rates[::-1]]
    carried = np.where(rise <= limit - 1, bits * ladder[np.searchsorted(needs, total / bits)], -1)
    is_good = carried >= (1 - _INDIFFERENCE) * carried.max()
    chosen = 0 if is_good[0] and carried[0] else np.argmin(np.where(is_good, rise, np.inf))
    loading = np.full(len(power), 2, np.uint8)
    loading[used] = _BITS[choices[chosen]] @ members
    return loading


def _best_within(worth: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """The choices [candidate, group] of the most `worth`, by bisection on a price for the costs."""
    groups = np.arange(len(costs))
    # Equal groups would otherwise all change at one price, and leave the budget unused.
    tilted = costs * np.linspace(1, 1.05, len(groups))[:, None]
    most = _DEAREST * worth.max() / costs[:, 1].mean()
    low, high = np.zeros(len(worth)), np.ones(len(worth))
    best = np.zeros(worth.shape[:2], int)
    price = low.copy()
    for _ in range(_BISECTIONS):
        choices = np.argmax(worth - (most * price**3)[:, None, None] * tilted, axis=2)
        fits = costs[groups, choices].sum(axis=1) <= budget
        best[fits], high[fits], low[~fits] = choices[fits], price[fits], price[~fits]
        if not high.any():
            break
        price = (low + high) / 2
    return best


@cache
def _noise_rises() -> np.ndarray:
    """E|x|⁻² of each constellation."""
    means = np.array([np.mean(abs(constellation_points(name)) ** -2.0) for name in BITS_PER_SYMBOL])
    return means.astype(float) / means[0]
