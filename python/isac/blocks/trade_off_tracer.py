"""Keeps the allocator's trade-off curve up to date, beside the stream."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from ..dsp.allocation import Allocation, allocate
from ..dsp.allocation.trade_off import ALPHAS, curve_holds, sweep
from ..dsp.link.formats.v3.plan import expected_throughput_bps
from ..dsp.phy.waveform import Waveform
from .messages import to_message

# Between curves the thread rests so many times as long as it worked, but no longer than this.
_REST, _LONGEST_REST_S = 9, 1.0


class TradeOffTracer(threading.Thread):
    """Works out a curve only when the last one no longer fits. Make a new one for each run.

    Each curve goes to `publish`, or else the reason why there is none to `warn`.
    """

    def __init__(
        self, waveform: Waveform, publish: Callable[[Any], None], warn: Callable[[str], None]
    ) -> None:
        super().__init__(daemon=True)
        self._waveform, self._publish, self._warn = waveform, publish, warn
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
        rested_s = 0.0
        while self._changed.wait():
            self._changed.clear()
            if self._stopping.is_set():
                return
            try:
                if not curve_holds(curve, traced, wanted := self._wanted):
                    self._stopping.wait(rested_s - time.monotonic())
                    began, traced = time.thread_time(), self._wanted
                    curve = list(takewhile(lambda _: not self._stopping.is_set(), sweep(traced)))
                    points = [self._point(each, traced) for each in curve]
                    worked_s = time.thread_time() - began
                    rested_s = time.monotonic() + min(_REST * worked_s, _LONGEST_REST_S)
                elif wanted["alpha"] != traced["alpha"]:
                    traced = {**traced, "alpha": wanted["alpha"]}
                else:
                    continue
                if len(curve) == len(ALPHAS):
                    self._publish(to_message(self._described(curve, points, traced)))
            except ValueError as error:
                curve = []
                self._warn(f"there is no trade-off curve: {error}")

    def _described(
        self, curve: list[Allocation], points: list[dict[str, float]], arguments: Mapping[str, Any]
    ) -> dict[str, Any]:
        alpha = float(arguments["alpha"])
        present = allocate(**arguments, warm_start=curve[np.abs(ALPHAS - alpha).argmin()])
        return {
            "alpha": ALPHAS.tolist(),
            **{key: [point[key] for point in points] for key in points[0]},
            "present": {"alpha": alpha, **self._point(present, arguments)},
        }

    def _point(self, allocation: Allocation, arguments: Mapping[str, Any]) -> dict[str, float]:
        try:
            rate_bps = expected_throughput_bps(self._waveform, arguments["snr"], allocation.power)
        except ValueError:  # the waveform has no room for a link
            rate_bps = math.nan
        error_m = allocation.range_std_m()
        return {"rate": allocation.rate, "range_std_m": error_m, "throughput_bps": rate_bps}
