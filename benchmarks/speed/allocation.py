"""The exact allocator against an interior-point solver."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
from gnuradio.isac import dsp

from .race import Race, Runner, repeated, require_agreement

ALPHA, MAX_VARIANCE, MEAN_SNR, MAX_PSL_DB = 0.5, 1.0, 2000, -13.26
# The peer gets only the first 16 of 408 cells, beyond which the limit does not bind. Our side has
# to find that out. The peer may exceed the limit between its lags, so its optimum is a bit higher.
LAGS = np.arange(1, 16.01, 1 / 8)


def races() -> Iterator[Race]:
    snr = channel(1024)
    yield Race(
        "Exact allocation, 1,024 subcarriers",
        "cvxpy with Clarabel, solver time only",
        "/s",
        repeated(lambda: dsp.allocate(snr, ALPHA, MAX_VARIANCE), 1),
        clarabel(snr, np.empty(0), dsp.allocate(snr, ALPHA, MAX_VARIANCE), 1e-6),
    )
    yield from peak_limit_races(channel(816))


def peak_limit_races(snr: np.ndarray) -> Iterator[Race]:
    def limited(alpha: float = ALPHA, start: dsp.Allocation | None = None) -> dsp.Allocation:
        return dsp.allocate(snr, alpha, MAX_VARIANCE, max_psl_db=MAX_PSL_DB, warm_start=start)

    latest = limited()
    yield Race(
        "Peak-limited allocation, 816 subcarriers",
        "Clarabel, given only the lags that matter",
        "/s",
        repeated(limited, 1),
        clarabel(snr, LAGS, latest, 1e-3),
    )

    alphas = cycle(np.r_[30:70, 70:30:-1] / 100)

    def slide() -> None:
        nonlocal latest
        latest = limited(next(alphas), latest)

    cold = repeated(lambda: limited(next(alphas)), 1)
    yield Race(
        "The same, warm, as α moves by 0.01", "our cold start", "/s", repeated(slide, 1), cold
    )


def channel(count: int) -> np.ndarray:
    return MEAN_SNR * np.random.default_rng(0).exponential(size=count)


def clarabel(snr: np.ndarray, lags: np.ndarray, ours: dsp.Allocation, tolerance: float) -> Runner:
    """Holds the peak limit at those lags, and checks each optimum against ours."""
    import cvxpy

    count = len(snr)
    highest_rate = count * np.log(2) * dsp.allocate(snr, 1, np.inf).rate
    p = cvxpy.Variable(count)
    rate = cvxpy.sum(cvxpy.log(p + 1 / snr)) + np.log(snr).sum()
    edges = np.linspace(-1, 1, count) ** 2
    limits = [p >= 0, cvxpy.sum(p) == count, cvxpy.norm(p - 1) <= np.sqrt(count * MAX_VARIANCE)]
    if lags.size:
        angles = 2 * np.pi * np.outer(lags, np.arange(count) - (count - 1) / 2) / count
        response = cvxpy.vstack([np.cos(angles) @ p, np.sin(angles) @ p]) / count
        limits.append(cvxpy.SOC(np.full(len(lags), 10 ** (MAX_PSL_DB / 20)), response))
    objective = ALPHA * rate / highest_rate + (1 - ALPHA) * edges @ p / count
    problem = cvxpy.Problem(cvxpy.Maximize(objective), limits)

    def runner() -> float:
        problem.solve(solver=cvxpy.CLARABEL)
        require_agreement(ours.objective, problem.value, tolerance)
        return 1 / problem.solver_stats.solve_time

    return runner
