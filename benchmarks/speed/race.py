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
    """A piece of work, done by us and by a peer. Whoever makes one has checked that they agree."""

    work: str
    peer_name: str
    unit: str
    ours: Runner
    peer: Runner

    def run(self, turns: int) -> list[str]:
        """A table row: the median speeds, and the median and the span of the ratio in one turn."""
        self.ours(), self.peer()  # plans, caches and page faults
        ours, peer = np.transpose([(self.ours(), self.peer()) for _ in range(turns)])
        ratios = ours / peer
        return [
            self.work,
            self.peer_name,
            f"{figure(np.median(ours))} {self.unit}",
            f"{figure(np.median(peer))} {self.unit}",
            f"{figure(np.median(ratios))}× ({figure(ratios.min())} to {figure(ratios.max())})",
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


def require_agreement(ours: ArrayLike, peer: ArrayLike, tolerance: float = 1e-4) -> None:
    ours, peer = np.asarray(ours), np.asarray(peer)
    if ours.shape != peer.shape or not np.abs(ours - peer).max() <= tolerance * np.abs(peer).max():
        raise RuntimeError("the two sides do not agree")


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view("c8")[..., 0]
