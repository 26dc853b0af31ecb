"""Keeps the allocator's trade-off curve up to date, beside the stream."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..dsp.allocation import Allocation, allocate
from ..dsp.allocation.trade_off import Curve, curve_holds, nearest, sweep
from ..dsp.link.formats.v3.planner import expected_throughput_bps
from ..dsp.phy.waveform import Waveform
from .messages import to_message

# Between curves the thread rests so many times as long as it worked, but no longer than this.
_REST, _LONGEST_REST_S = 9, 1.0
# A channel that has hardly moved is compared with the curve's this often.
_CHECK_S = 0.5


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
        self._curve: Curve = {}
        self._traced: Mapping[str, Any] = {}
        self._wanted: Mapping[str, Any] = self._traced
        self._rested_s = 0.0

    def follow(self, arguments: Mapping[str, Any], is_urgent: bool) -> None:
        """Takes the latest arguments of `dsp.allocate`, and returns at once."""
        self._wanted = arguments
        if is_urgent:
            self._changed.set()

    def stop(self) -> None:
        self._stopping.set()
        self._changed.set()
        self.join()

    def run(self) -> None:
        checked = self._traced
        while not self._stopping.is_set():
            self._changed.wait(_CHECK_S)
            self._changed.clear()
            if (wanted := self._wanted) is checked or self._stopping.is_set():
                continue
            checked = wanted
            try:
                if not curve_holds(self._curve, self._traced, wanted):
                    self._trace()
                elif wanted["alpha"] != self._traced["alpha"]:
                    self._traced = {**self._traced, "alpha": wanted["alpha"]}
                    self._describe()
            except ValueError as error:
                self._curve = {}
                self._warn(f"there is no trade-off curve: {error}")

    def _trace(self) -> None:
        self._stopping.wait(self._rested_s - time.monotonic())
        began, self._traced = time.thread_time(), self._wanted
        for curve in sweep(self._traced):
            self._curve = curve
            if self._stopping.is_set():
                return
        points = [self._point(alpha, each) for alpha, each in self._curve.items()]
        self._lists = {key: [point[key] for point in points] for key in points[0]}
        self._describe()
        rest_s = min(_REST * (time.thread_time() - began), _LONGEST_REST_S)
        self._rested_s = time.monotonic() + rest_s

    def _describe(self) -> None:
        alpha = float(self._traced["alpha"])
        present = allocate(**self._traced, warm_start=nearest(self._curve, alpha))
        self._publish(to_message({**self._lists, "present": self._point(alpha, present)}))

    def _point(self, alpha: float, found: Allocation) -> dict[str, float]:
        try:
            rate_bps = expected_throughput_bps(self._waveform, self._traced["snr"], found.power)
        except ValueError:  # the waveform has no room for a link
            rate_bps = math.nan
        figures = {"rate": found.rate, "range_std_m": found.range_std_m()}
        return {"alpha": alpha, **figures, "throughput_bps": rate_bps}
