"""Keeps the allocator's trade-off curve up to date, beside the stream."""

import threading
import time
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from ..dsp.allocation import Allocation, allocate
from ..dsp.allocation.trade_off import ALPHAS, share_a_curve, sweep

# After a curve the thread rests so many times as long as it worked, but no longer than this.
_REST, _LONGEST_REST_S = 9, 1.0
_Publish = Callable[[dict[str, Any]], None]


class TradeOffTracer:
    """Works out a curve on a thread of its own, and only when the last one no longer fits."""

    def __init__(self) -> None:
        self._changed, self._stopping = threading.Condition(), threading.Event()
        self._wanted: Mapping[str, Any] | None = None
        self._thread: threading.Thread | None = None

    def start(self, publish: _Publish, warn: Callable[[str], None]) -> None:
        """Each curve goes to `publish`, or else the reason why there is none to `warn`."""
        if self._thread is None:
            self._stopping.clear()
            self._thread = threading.Thread(target=self._run, args=(publish, warn), daemon=True)
            self._thread.start()

    def follow(self, arguments: Mapping[str, Any]) -> None:
        """Takes the latest arguments of `dsp.allocate`, and returns at once."""
        with self._changed:
            self._wanted = arguments
            self._changed.notify()

    def stop(self) -> None:
        with self._changed:
            self._stopping.set()
            self._changed.notify()
        if self._thread is not None:
            self._thread.join()
            self._thread = None

    def _run(self, publish: _Publish, warn: Callable[[str], None]) -> None:
        traced: Mapping[str, Any] = {}
        curve: list[Allocation] = []
        while wanted := self._next():
            is_known = bool(curve) and share_a_curve(traced, wanted)
            if is_known and wanted["alpha"] == traced["alpha"]:
                continue
            began = time.thread_time()
            traced = {**traced, "alpha": wanted["alpha"]} if is_known else wanted
            try:
                if not is_known:
                    curve = list(takewhile(lambda _: not self._stopping.is_set(), sweep(traced)))
                if len(curve) == len(ALPHAS):
                    publish(_described(curve, traced))
            except ValueError as error:
                curve = []
                warn(f"there is no trade-off curve: {error}")
            self._stopping.wait(min(_REST * (time.thread_time() - began), _LONGEST_REST_S))

    def _next(self) -> Mapping[str, Any] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._wanted or self._stopping.is_set())
            wanted, self._wanted = self._wanted, None
        return None if self._stopping.is_set() else wanted


def _described(curve: list[Allocation], arguments: Mapping[str, Any]) -> dict[str, Any]:
    alpha = float(arguments["alpha"])
    present = allocate(**arguments, warm_start=curve[np.abs(ALPHAS - alpha).argmin()])
    return {
        "alpha": ALPHAS.tolist(),
        "rate": [each.rate for each in curve],
        "range_std_m": [each.range_std_m() for each in curve],
        "present": {"alpha": alpha, "rate": present.rate, "range_std_m": present.range_std_m()},
    }
