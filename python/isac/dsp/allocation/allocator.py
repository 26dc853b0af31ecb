"""The allocator, with its two methods."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...bindings import allocation as kernel
from .. import checks
from ..information import GAUSSIAN, rate_table
from ..phy.alphabet import Constellation
from ..range_response import Band
from .arguments import (
    checked_ceiling,
    checked_frequencies,
    checked_snr,
    rate_model,
    used_subcarriers,
    variance_limit,
)
from .peak_limit import PeakLimit, WorkingSet
from .problem import Optimum, PowerProblem, edge_weights, isl_bins
from .result import Allocation

METHODS = ("exact", "two_stage")
DEFAULT_ALPHA = 0.5

# The power of the subcarriers in use, the optimum that it comes from, what gives a bound on the
# objective, and a warm start.
_Solution = tuple[np.ndarray, Optimum, Callable[[], float], WorkingSet | None]


def allocate(
    snr: ArrayLike,
    alpha: float = DEFAULT_ALPHA,
    max_variance: float | None = None,
    *,
    method: str = "exact",
    rate: str = "gaussian",
    constellation: str | Constellation | None = None,
    floor: float = 0.0,
    empty: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    fft_len: int | None = None,
    max_isl_db: float | None = None,
    max_psl_db: float | None = None,
    main_lobe_cells: float = 1.0,
    ceiling: ArrayLike | None = None,
    warm_start: Allocation | None = None,
) -> Allocation:
    """The power p on each subcarrier that best serves both data and ranging.

        maximise    alpha·C(p)/C_max + (1 − alpha)·mean(w·p)
        subject to  mean(p) = 1,  mean((p − 1)²) ≤ max_variance,  floor ≤ p ≤ ceiling,
                    |ρ(d)|² ≤ max_psl_db for every lag d from main_lobe_cells on

    C is the rate, and C_max the highest that the power could buy with none of these limits.
    w is the squared offset from the band's centre, scaled to 1 at the edges. ρ is the range
    response, the Fourier transform of p. Limits that cannot be met together are refused, with the
    lowest value that can.

    A constellation's own rate fits a link better above about 0 dB, but takes longer. So does a
    very low peak limit with a loose variance limit, since the work grows with the sidelobes that
    touch the limit. A wide main lobe allows sidelobes down to those of a Dolph-Chebyshev window.

    Args:
        snr: Each subcarrier's linear SNR at flat power, in ascending frequency.
        alpha: From 0, for ranging alone, to 1, for data alone.
        max_variance: From 0, flat, to infinity. It is 1 if neither it nor `max_isl_db` is given.
        method: "exact" gives the optimum. "two_stage" is the paper's: it solves without the
            limits on the sidelobes, then shrinks the result towards flat until they hold.
        rate: "gaussian" is log₂(1 + snr·p). "qpsk" is QPSK's mutual information, at most 2 bits.
        constellation: A name such as "16qam", or a `Constellation`. Its mutual information is then
            the rate, and its kurtosis enters the ISL. With None, the ISL is that of QPSK.
        floor: The least power on a subcarrier that is not empty, as a share of the mean.
        empty: Subcarriers that get no power: their indices into `snr`, or a mask. They count in
            the mean and in the variance.
        frequencies: In Hz, ascending, from any origin and in any steps. Even steps by default.
        fft_len: The FFT size, if there is a guard band. It enters the ISL.
        max_isl_db: A limit on the mean periodic ISL, in place of `max_variance`.
        max_psl_db: A limit on the peak sidelobe, between the samples too. Flat power has −13.26.
        main_lobe_cells: The lag from which `max_psl_db` holds, in resolution cells of one over the
            bandwidth. Flat power has its first null at 1. A lower limit needs a wider main lobe.
        ceiling: The most power on each subcarrier, or on all, as a share of the mean: a spectral
            mask. Where it is below `floor`, the ceiling holds.
        warm_start: An earlier result for a similar problem, which makes a peak limit quicker.
    """
    snr = checked_snr(snr)
    count = len(snr)
    alpha = checks.number("alpha", alpha, 0, 1)
    checks.choice("method", method, METHODS)
    model = rate_model(rate, constellation)
    table, points = (GAUSSIAN, "qpsk") if model == "gaussian" else (rate_table(model), model)
    floor = checks.number("floor", floor, 0, 1)
    frequencies = None if frequencies is None else checked_frequencies(frequencies, count)
    fft_len = count if fft_len is None else checks.integer("fft_len", fft_len, count)
    ceiling = None if ceiling is None else checked_ceiling(ceiling, count)
    used = used_subcarriers(snr, empty, ceiling)
    main_lobe_cells = checks.positive("main_lobe_cells", main_lobe_cells)
    start = peak = None
    if warm_start is not None:
        start = checks.instance("warm_start", warm_start, Allocation)._working_set
    if max_psl_db is not None:
        peak = PeakLimit(Band(count, frequencies), used, max_psl_db, main_lobe_cells)

    weights = edge_weights(frequencies, count)[used]
    boost = count / len(weights)
    gains = snr[used] * boost
    highest = kernel.highest_rate(gains, table)
    # Rewards count down from the best, so that a water level close to that keeps its digits.
    best = float(weights.max())
    rewards = (1 - alpha) * (weights - best)
    most = np.full(len(gains), math.inf) if ceiling is None else ceiling[used] / boost
    problem = PowerProblem(gains, rewards, most, table, alpha / highest, math.inf, floor / boost)
    least = 0.0 if ceiling is None else float(problem.flattest().var())
    bins = isl_bins(fft_len, points)
    limit = variance_limit(max_variance, max_isl_db, least, boost, bins / len(weights))
    problem = problem._replace(max_variance=limit)

    solve = _exact if method == "exact" else _two_stage
    shares, optimum, bound, start = solve(problem, peak, start)

    power = np.zeros(count)
    power[used] = np.maximum(shares * boost, floor)
    if ceiling is not None:
        np.minimum(power, ceiling, out=power)
    power.flags.writeable = False
    highest_bits = highest / boost / math.log(2)
    bound = partial(_plus, bound, (1 - alpha) * best)
    shortfall = partial(optimum.shortfall, alpha, used)
    return Allocation(
        power, snr, frequencies, fft_len, model, alpha, highest_bits, bound, start, shortfall
    )


def _exact(problem: PowerProblem, peak: PeakLimit | None, start: WorkingSet | None) -> _Solution:
    shares, multipliers = kernel.solve(problem)
    if peak is None or peak.holds(shares):
        return shares, Optimum(problem, shares), partial(problem.upper_bound, multipliers), None
    optimum, bound, start = peak.solve(problem, shares, start)
    return optimum.shares, optimum, partial(float, bound), start


def _two_stage(
    problem: PowerProblem, peak: PeakLimit | None, start: WorkingSet | None
) -> _Solution:
    unlimited = problem._replace(max_variance=math.inf)
    shares, flat = kernel.solve(unlimited)[0], problem.flattest()
    first_stage = Optimum(unlimited, shares)
    if shares.var() > problem.max_variance:
        # The variance of flat + t·away is a quadratic in t. Only a ceiling gives it a linear term.
        away, room = shares - flat, max(problem.max_variance - flat.var(), 0)
        a, b = np.mean(away**2), max(np.mean(away * (flat - 1)), 0)
        shares = flat + away * (room and room / (b + math.sqrt(b * b + a * room)))
    if peak is not None:
        shares = peak.shrunk(shares, flat)
    return shares, first_stage, partial(_bound_of_exact, problem, peak, start), start


def _bound_of_exact(
    problem: PowerProblem, peak: PeakLimit | None, start: WorkingSet | None
) -> float:
    return _exact(problem, peak, start)[2]()


def _plus(bound: Callable[[], float], offset: float) -> float:
    return bound() + offset
