"""The transmitter's choice of a code rate, and of a format's plan for it."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Generic, Protocol, TypeVar

import numpy as np

from .. import checks
from ..phy.waveform import Waveform
from .channel.report import LinkReport
from .loading import AUTO

# A report lapses after this many frames, or this many times as many as lay between the last two.
_PATIENCE_FRAMES, _PATIENCE_INTERVALS = 32, 4
# A rate that is given to three digits, such as 0.333, means the one that it is short for.
_ROUNDING = 1.002


class _HasCapacity(Protocol):
    capacity: int


Plan = TypeVar("Plan", bound=_HasCapacity)


class Planner(Generic[Plan]):
    """Keeps to a code rate or, if that is AUTO, to the latest report. Without one it is the lowest.

    Another thread may hand it reports.

    Args:
        rates: Those on offer, from the highest down.
    """

    def __init__(
        self, waveform: Waveform, code_rate: float | str, rates: Sequence[Fraction]
    ) -> None:
        self._waveform, self._rates = waveform, rates
        self._is_adaptive = code_rate == AUTO
        if not self._is_adaptive:
            self._rates = (self._highest_rate(code_rate),)
        self._report: LinkReport | None = None
        self._age, self._patience = 0, 0.0
        self._kept: tuple[object, Plan] | None = None

    def _choose(
        self, power: np.ndarray, sounded: np.ndarray, report: LinkReport | None
    ) -> tuple[Fraction, Callable[[Fraction], Plan]]:
        """The best rate, and what makes the plan at that or a higher one."""
        raise NotImplementedError

    def adapt(self, report: LinkReport) -> None:
        if self._is_adaptive:
            waited = min(self._age, 2 * self._patience) if self._report else 0
            # Reports that come in bunches must not shorten it at once.
            self._patience = max(
                _PATIENCE_FRAMES, _PATIENCE_INTERVALS * waited, 0.9 * self._patience
            )
            self._report, self._age = report, 0

    def take_report_of(self, other: "Planner") -> None:
        """To go on where that one leaves off, and not from the lowest rate."""
        if self._is_adaptive:
            self._report, self._age, self._patience = other._report, other._age, other._patience

    def count_frame(self) -> None:
        self._age += 1

    def forget(self) -> None:
        self._report, self._patience = None, 0

    def plan(self, power: np.ndarray, sounded: np.ndarray) -> Plan:
        report = self._report if self._age <= self._patience else None
        key, kept = (report, power.astype(np.float32).tobytes(), sounded.tobytes()), self._kept
        if kept and kept[0] == key:
            return kept[1]
        best, plan_at = self._choose(power, sounded, report)
        # A low rate's header may not fit on few subcarriers.
        for rate in self._rates[self._rates.index(best) :: -1]:
            plan = plan_at(rate)
            if plan.capacity:
                break
        self._kept = key, plan
        return plan

    def _highest_rate(self, code_rate: object) -> Fraction:
        if isinstance(code_rate, str):
            raise ValueError(f"code_rate must be a number or {AUTO!r}, not {code_rate!r}")
        limit, lowest = checks.number("code_rate", code_rate, 0, 1) * _ROUNDING, self._rates[-1]
        if limit < lowest:
            raise ValueError(
                f"code_rate must be at least {lowest} with {self._waveform.symbols_per_frame} "
                f"symbols of {self._waveform.active_subcarriers} subcarriers, not {code_rate}"
            )
        return next(rate for rate in self._rates if rate <= limit)
