"""Timing two ways of doing the same work, in turns."""

import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Does the work once, and returns how much it did a second.
Runner = Callable[[], float]


@dataclass(frozen=True)
class Race:
    """A piece of work, done by us and by a peer. Whoever makes one has checked that they agree.

    `limit` does nothing but the FFTs that the work needs.
    """

    work: str
    peer_name: str
    unit: str
    ours: Runner
    peer: Runner
    limit: Runner | None = None

    def run(self, turns: int) -> list[str]:
        """A table row: the median speeds, and the median and the span of the ratio in one turn."""
        runners = [runner for runner in (self.ours, self.peer, self.limit) if runner]
        speeds = [[runner() for runner in runners] for _ in range(turns + 1)]
        ours, peer, *limit = np.transpose(speeds[1:])  # less plans, caches and page faults
        ratios = ours / peer
        return [
            self.work,
            self.peer_name,
            f"{figure(np.median(ours))} {self.unit}",
            f"{figure(np.median(peer))} {self.unit}",
            f"{figure(np.median(ratios))}× ({figure(ratios.min())} to {figure(ratios.max())})",
            f"{np.median(ours / limit[0]):.0%}" if limit else "",
        ]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def repeated(work: Callable[[], object], amount: float, at_least_s: float = 0.3) -> Runner:
    """Repeats `work`, which does `amount`, for long enough to time it."""

    def runner() -> float:
        times = [seconds(work)]
        while sum(times) < at_least_s:
            times.append(seconds(work))
        return amount / statistics.mean(times)

    return runner


def on_one_core(runner: Runner) -> Runner:
    """Runs in a new thread that is tied to one processor, as is any thread that it starts."""

    def tied() -> float:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        return runner()

    def run() -> float:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(tied).result()

    return run


def bare_ffts(length: int, count: float, amount: float) -> Runner:
    """For work that does `amount` with `count` transforms: FFTW's measured plan, on one core."""
    import pyfftw

    batch = max(2**14 // length, 1)
    x, y = (pyfftw.zeros_aligned((batch, length), "complex64") for _ in range(2))
    return on_one_core(repeated(pyfftw.FFTW(x, y).execute, amount * batch / count, 0.1))


def require_agreement(ours: ArrayLike, peer: ArrayLike, tolerance: float = 1e-4) -> None:
    ours, peer = np.asarray(ours), np.asarray(peer)
    if ours.shape != peer.shape or not np.abs(ours - peer).max() <= tolerance * np.abs(peer).max():
        raise RuntimeError("the two sides do not agree")


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view("c8")[..., 0]
