"""Keeps the allocator's trade-off curve up to date, beside the stream."""

import threading
import time
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from ..dsp.allocation import Allocation, allocate
from ..dsp.allocation.trade_off import ALPHAS, curve_holds, sweep
from .messages import to_message

# After a curve the thread rests so many times as long as it worked, but no longer than this.
_REST, _LONGEST_REST_S = 9, 1.0


class TradeOffTracer(threading.Thread):
    """Works out a curve only when the last one no longer fits. Make a new one for each run.

    Each curve goes to `publish`, or else the reason why there is none to `warn`.
    """

    def __init__(self, publish: Callable[[Any], None], warn: Callable[[str], None]) -> None:
        super().__init__(daemon=True)
        self._publish, self._warn = publish, warn
        self._changed, self._stopping = threading.Event(), threading.Event()

    def follow(self, arguments: Mapping[str, Any]) -> None:
        """Takes the latest arguments of `dsp.allocate`, and returns at once."""
        self._wanted = arguments
        self._changed.set()

    def stop(self) -> None:
        self._stopping.set()
        self._changed.set()
        self.join()

    def run(self) -> None:
        traced: Mapping[str, Any] = {}
        curve: list[Allocation] = []
        while self._changed.wait():
            self._changed.clear()
            if self._stopping.is_set():
                return
            wanted = self._wanted
            is_known = curve_holds(curve, traced, wanted)
            if is_known and wanted["alpha"] == traced["alpha"]:
                continue
            began = time.thread_time()
            traced = {**traced, "alpha": wanted["alpha"]} if is_known else wanted
            try:
                if not is_known:
                    curve = list(takewhile(lambda _: not self._stopping.is_set(), sweep(traced)))
                if len(curve) == len(ALPHAS):
                    self._publish(to_message(_described(curve, traced)))
            except ValueError as error:
                curve = []
                self._warn(f"there is no trade-off curve: {error}")
            self._stopping.wait(min(_REST * (time.thread_time() - began), _LONGEST_REST_S))


def _described(curve: list[Allocation], arguments: Mapping[str, Any]) -> dict[str, Any]:
    alpha = float(arguments["alpha"])
    present = allocate(**arguments, warm_start=curve[np.abs(ALPHAS - alpha).argmin()])
    return {
        "alpha": ALPHAS.tolist(),
        "rate": [each.rate for each in curve],
        "range_std_m": [each.range_std_m() for each in curve],
        "present": {"alpha": alpha, "rate": present.rate, "range_std_m": present.range_std_m()},
    }
