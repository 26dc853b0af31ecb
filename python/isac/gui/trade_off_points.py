"""Pairs what the link and the reflector measure with the alpha at which they did."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# A measurement covers the last second of signal, which a new allocation takes a moment to reach.
SETTLING_S = 1.5
# Points belong to another curve once its rates, its errors or the echo's level have moved by these
# shares. A report's noise, and the step to the next code rate, move them less.
_RATE_CHANGE, _ERROR_CHANGE, _SCALE_CHANGE = 0.15, 0.04, 0.15


class Points(NamedTuple):
    alpha: np.ndarray
    rate_bps: np.ndarray
    error_m: np.ndarray

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Points":
        """From the allocator's message. The rate is NaN if the waveform has no link."""
        values = fields["alpha"], fields.get("throughput_bps", math.nan), fields["range_std_m"]
        return cls(*np.broadcast_arrays(*(np.array(each, float, ndmin=1) for each in values)))

    def is_like(self, other: "Points") -> bool:
        """By the ends, since the alphas between them differ from curve to curve."""
        ends = [0, -1]
        return np.allclose(self.error_m[ends], other.error_m[ends], _ERROR_CHANGE, 0) and (
            np.allclose(self.rate_bps[ends], other.rate_bps[ends], _RATE_CHANGE, 0, equal_nan=True)
        )


class TradeOffPoints:
    """The predicted curve, and for each alpha the mean of all that was measured while it held.

    Attributes:
        curve: For an echo at 20 dB, as is `present`; None before the first.
        scale: The reflector's bound over that at 20 dB; None before it is known.
    """

    def __init__(self) -> None:
        self.curve: Points | None = None
        self.scale: float | None = None
        self._sums: dict[float, np.ndarray] = {}  # of ones, rates, squared errors and scales
        self._still_since_s = math.inf

    def predict(self, fields: Mapping[str, Any]) -> None:
        """The allocator sends a curve whenever alpha, a limit or the channel has changed."""
        curve, present = Points.of(fields), Points.of(fields["present"])
        if self.curve is None or not curve.is_like(self._measured_on):
            self.forget()
            self._measured_on: Points = curve
        elif present.alpha[0] != self.present.alpha[0]:
            self._still_since_s = math.inf
        self.curve = curve
        self.present: Points = present

    def forget(self) -> None:
        self._sums, self._still_since_s = {}, math.inf

    def measure(self, time_s: float, rate_bps: float, error_m: float, bound_m: float) -> bool:
        """Takes the figures of the last second. Returns whether they changed anything."""
        scale = math.nan if self.curve is None else bound_m / self.present.error_m[0]
        if not (scale > 0 and math.isfinite(time_s + error_m + scale)):
            self._still_since_s = math.inf
            return False
        self._still_since_s = min(self._still_since_s, time_s)
        if time_s - self._still_since_s < SETTLING_S:
            is_first, self.scale = self.scale is None, self.scale or scale
            return is_first
        if self._sums and not math.isclose(scale, self.scale or 0, rel_tol=_SCALE_CHANGE):
            self.forget()
            self.scale = scale
            return True
        alpha = round(float(self.present.alpha[0]), 6)
        self._sums[alpha] = self._sums.get(alpha, 0) + np.array([1, rate_bps, error_m**2, scale])
        count, _, _, scales = np.sum(list(self._sums.values()), axis=0)
        self.scale = scales / count
        return True

    def measured(self) -> Points:
        counts, rates, squares, _ = np.reshape(list(self._sums.values()), (-1, 4)).T
        return Points(np.array(list(self._sums)), rates / counts, np.sqrt(squares / counts))
