"""The limit on the peak sidelobe, by an exchange method.

The limit holds at infinitely many lags, but binds at few. Each round solves the problem for a
working set of lags, finds by FFT the sidelobes that still exceed the limit, and adds their lags.
The kernel may exceed the limit at a price, so the same rounds find the lowest level that can be
met.
"""

import math
from typing import NamedTuple

import numpy as np

from ...bindings import allocation as kernel
from .. import checks
from ..range_response import Band, RangeResponse
from .problem import Optimum, PowerProblem

# The duality gap at which the rounds end.
GAP = 5e-5
# A round is solved no more exactly than its working set deserves.
_TOLERANCES, _TOLERANCE_SHARE = (GAP / 10, 1e-3), 0.03
# The working set is held below the limit by up to this share, or by half the gap's worth, so that
# the response between its lags gets below the limit too.
_MARGIN = 1e-3
# What the objective pays for doubling the peak: at first, and before a limit is refused.
_FIRST_PENALTY, _LAST_PENALTY = 2.0, 2000.0
# The lowest level is found to within this share, which is 0.004 dB.
_LOWEST_PRECISION = 5e-4
_LOWEST_DB = -100
# Lags are dropped in the first rounds only, so that the rounds cannot go in a circle.
_ROUNDS, _DROPPING_ROUNDS = 60, 20
_FIRST_LAGS = 32
# Shares below the first of these that the limit allows become zero.
_TRACES = 1e-3, 1e-4, 1e-5
# A warm start takes the lags that lie within this share of the limit.
_WARM_SLACK = 0.3
# Lags nearer than this many cells lie on the same sidelobe.
_NEAR = 0.3
# The most lags times subcarriers, which take about 1 GB.
_MOST_PHASORS = 2**24


class WorkingSet(NamedTuple):
    """Where a solution ended, and the next one can start.

    Attributes:
        sensitivity: The objective's slope against the peak's natural logarithm.
    """

    lags: np.ndarray
    penalty: float
    sensitivity: float


class PeakLimit:
    """|ρ| ≤ a level, from the main lobe's end on. Shares are the powers of those in `used`."""

    def __init__(
        self, band: Band, used: np.ndarray | slice, max_psl_db: float, main_lobe_cells: float
    ) -> None:
        self._band, self._used, self._first_lag = band, used, main_lobe_cells
        self._level_db = checks.number("max_psl_db", max_psl_db, finite=False)
        if 0 < self._level_db < math.inf:
            raise ValueError(
                f"max_psl_db cannot be {self._level_db:g}: sidelobes lie below the main lobe, "
                f"so it is negative, such as {-self._level_db:g}"
            )
        self._level = 10 ** (self._level_db / 20)
        if main_lobe_cells > band.last_lag:
            raise ValueError(
                f"main_lobe_cells must be at most {band.last_lag:g}, half the number of "
                f"subcarriers, not {main_lobe_cells:g}"
            )

    def holds(self, shares: np.ndarray) -> bool:
        return self._highest(shares) <= self._level * (1 + 1e-9)

    def shrunk(self, shares: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """The point on the way from `shares` to `flat` at which the limit first holds."""
        if self.holds(shares):
            return shares
        if not self.holds(flat):
            raise self._refusal(self._highest(flat), "the two_stage method")
        for _ in range(24):
            middle = (shares + flat) / 2
            shares, flat = (shares, middle) if self.holds(middle) else (middle, flat)
        return flat

    def solve(
        self, problem: PowerProblem, unlimited: np.ndarray, start: WorkingSet | None
    ) -> tuple[Optimum, float, WorkingSet]:
        """The optimum, a bound on its objective, and a warm start.

        `unlimited` is the optimum without this limit, which it breaks.
        """
        level = unit = max(self._level, 10 ** (_LOWEST_DB / 20))
        lags, penalty, sensitivity = start or self._cold_start(unlimited, level)
        tolerance = _TOLERANCES[start is None]
        ends = self._first_lag, self._band.last_lag
        lags = np.r_[ends, lags[(ends[0] < lags) & (lags < ends[1])]]
        phasors = self._phasors(lags, 0)

        for turn in range(_ROUNDS):
            aim = level * (1 - min(_MARGIN, GAP / 2 / max(sensitivity, GAP)))
            shares, peak, multipliers = kernel.solve_with_peak(
                problem, phasors.reshape(len(lags), -1) / unit, aim / unit, penalty, tolerance
            )
            multipliers, peak = multipliers.reshape(-1, 2) / unit, peak * unit
            weights = np.hypot(*multipliers.T)
            sensitivity = float(weights.sum()) * unit
            above, heights = self._response(shares).peaks(self._first_lag, peak)
            highest = heights.max(initial=peak)
            excess = highest / peak - 1
            slack = 1 - np.hypot(*(phasors @ shares).T) / len(shares) / peak
            kept = ~_superseded(lags, slack, weights, excess)
            kept[: len(ends)] = True

            if highest <= level:
                if level > self._level:
                    raise self._refusal(level, "the solver's precision")
                priced, bound = _priced(problem, phasors, multipliers, level)
                if bound - problem.objective(shares) <= GAP:
                    lags = lags[kept & (slack < _WARM_SLACK)]
                    penalty = max(_FIRST_PENALTY, 4 * sensitivity)
                    shares = self._without_traces(problem, shares, bound)
                    return Optimum(priced, shares), bound, WorkingSet(lags, penalty, sensitivity)
            # With no multipliers, the other limits leave a single allocation.
            if peak > aim and (sensitivity > penalty / 2 or not sensitivity):
                if penalty < _LAST_PENALTY:
                    penalty = min(10 * penalty, _LAST_PENALTY)
                elif highest > level and excess < _LOWEST_PRECISION and unit > peak / 2:
                    raise self._refusal(highest, "the other limits")

            unit = peak
            tolerance = float(np.clip(_TOLERANCE_SHARE * excess * sensitivity, *_TOLERANCES))
            if turn < _DROPPING_ROUNDS:
                lags, phasors = lags[kept], phasors[kept]
            added = _tallest(above, heights / peak - 1, max(len(lags), _FIRST_LAGS))
            phasors = np.concatenate([phasors, self._phasors(added, len(lags))])
            lags = np.r_[lags, added]
        raise self._refusal(max(highest, level), "the solver's precision")

    def _cold_start(self, unlimited: np.ndarray, level: float) -> WorkingSet:
        lags, heights = self._response(unlimited).peaks(self._first_lag, level)
        return WorkingSet(_tallest(lags, heights / level - 1, _FIRST_LAGS), _FIRST_PENALTY, 0.0)

    def _without_traces(
        self, problem: PowerProblem, shares: np.ndarray, bound: float
    ) -> np.ndarray:
        """An interior point leaves a trace of power where the optimum has none."""
        for least in _TRACES:
            emptied = problem.emptied(shares, least)
            if emptied is None or not self.holds(emptied):
                continue
            if bound - problem.objective(emptied) <= GAP:
                return emptied
        return shares

    def _response(self, shares: np.ndarray) -> RangeResponse:
        power = np.zeros(self._band.count)
        power[self._used] = shares * (len(power) / len(shares))
        return RangeResponse(self._band, power)

    def _highest(self, shares: np.ndarray) -> float:
        return self._response(shares).highest_from(self._first_lag)

    def _phasors(self, lags: np.ndarray, held: int) -> np.ndarray:
        """For lags that join the `held` ones of the working set."""
        if (held + len(lags)) * self._band.count > _MOST_PHASORS:
            raise ValueError(
                f"max_psl_db of {self._level_db:g} binds at too many sidelobes for "
                f"{self._band.count} subcarriers: raise it, or lower max_variance"
            )
        return self._band.phasors(lags)[..., self._used]

    def _refusal(self, lowest: float, cause: str) -> ValueError:
        lowest_db = math.ceil(2000 * math.log10(lowest * (1 + _LOWEST_PRECISION))) / 100
        return ValueError(
            f"max_psl_db cannot be {self._level_db:g}: with {cause} and main_lobe_cells of "
            f"{self._first_lag:g}, the least possible is {min(lowest_db, 0):.2f} dB"
        )


def _priced(
    problem: PowerProblem, phasors: np.ndarray, multipliers: np.ndarray, level: float
) -> tuple[PowerProblem, float]:
    """The problem with prices on the lags in place of the peak limit, and the dual function."""
    reward = problem.reward + np.tensordot(multipliers, phasors)
    best = reward.max()
    priced = problem._replace(reward=reward - best)
    return priced, float(priced.upper_bound() + best + level * np.hypot(*multipliers.T).sum())


def _tallest(lags: np.ndarray, excesses: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the lags, without those that exceed the limit far less than the worst."""
    order = np.argsort(-excesses, kind="stable")[:count]
    return lags[order[excesses[order] > min(excesses.max(initial=0), 1) / 20]]


def _superseded(
    lags: np.ndarray, slack: np.ndarray, weights: np.ndarray, excess: float
) -> np.ndarray:
    """Which lags do not bind, and have a higher neighbour on their sidelobe."""
    order = np.argsort(lags)
    near, falls = np.diff(lags[order]) < _NEAR, np.diff(slack[order]) > 0
    beaten = np.empty(len(lags), bool)
    beaten[order] = np.r_[False, near & falls] | np.r_[near & ~falls, False]
    return beaten & (weights < weights.mean() / 3) & (slack > 2 * excess + 3 * _MARGIN)
