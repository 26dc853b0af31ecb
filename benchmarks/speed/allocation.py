"""The exact allocator against an interior-point solver."""

from collections.abc import Iterator

import numpy as np
from gnuradio.isac import dsp

from .race import Race, repeated, require_agreement

N, ALPHA, MAX_VARIANCE, MEAN_SNR = 1024, 0.5, 1.0, 2000


def races() -> Iterator[Race]:
    import cvxpy

    snr = MEAN_SNR * np.random.default_rng(0).exponential(size=N)
    highest_rate = N * np.log(2) * dsp.allocate(snr, 1, np.inf).rate
    p = cvxpy.Variable(N)
    rate = cvxpy.sum(cvxpy.log(p + 1 / snr)) + np.log(snr).sum()
    edges = np.linspace(-1, 1, N) ** 2
    problem = cvxpy.Problem(
        cvxpy.Maximize(ALPHA * rate / highest_rate + (1 - ALPHA) * edges @ p / N),
        [p >= 0, cvxpy.sum(p) == N, cvxpy.norm(p - 1) <= np.sqrt(N * MAX_VARIANCE)],
    )

    def clarabel() -> float:
        problem.solve(solver=cvxpy.CLARABEL)
        return 1 / problem.solver_stats.solve_time

    clarabel()
    require_agreement(dsp.allocate(snr, ALPHA, MAX_VARIANCE).objective, problem.value, 1e-6)
    yield Race(
        "Exact allocation, 1,024 subcarriers",
        "cvxpy with Clarabel, solver time only",
        "/s",
        repeated(lambda: dsp.allocate(snr, ALPHA, MAX_VARIANCE), 1),
        clarabel,
    )
