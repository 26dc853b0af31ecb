"""The table of a study."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..dsp import checks, intervals
from .outcomes import Outcome

if TYPE_CHECKING:
    from pandas import DataFrame

_ENDS = "", "_low", "_high"


class StudyResult:
    """What `run_study` returns. Print it for a table of the estimates and their 95% intervals.

    Attributes:
        rows: A dictionary for each point of the sweep. It has the point's values, `trials`, and for
            each quantity its estimate `NAME`, between `NAME_low` and `NAME_high`.
    """

    def __init__(
        self,
        points: Sequence[Mapping[str, Any]],
        outcomes: Sequence[Sequence[Outcome]],
        rms: Collection[str],
        /,
    ) -> None:
        self._points, self._outcomes = points, outcomes
        self._names = list({name: None for trials in outcomes for each in trials for name in each})
        self.rows: list[dict[str, Any]] = [
            {**point, "trials": len(trials)} for point, trials in zip(points, outcomes, strict=True)
        ]
        for row, trials in zip(self.rows, outcomes, strict=True):
            for name in self._names:
                estimate = _estimate([each.get(name, []) for each in trials], name in rms)
                row.update(zip((name + end for end in _ENDS), map(float, estimate), strict=True))

    def __repr__(self) -> str:
        first = [*self._points[0], "trials"]
        lines = [first + self._names]
        for row in self.rows:
            estimates = ([row[name + end] for end in _ENDS] for name in self._names)
            lines.append([str(row[name]) for name in first])
            lines[-1] += ["{:.4g} ({:.4g} to {:.4g})".format(*each) for each in estimates]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)

    def table(self) -> "DataFrame":
        """The rows as a pandas table."""
        import pandas

        return pandas.DataFrame(self.rows)

    def values(self, name: str, /, **where: Any) -> np.ndarray:
        """All values of a quantity, in the order of the trials, at the points that fit `where`."""
        checks.choice("the quantity", name, self._names)
        for key, value in where.items():
            checks.choice("a keyword", key, self._points[0])
            checks.choice(key, value, dict.fromkeys(point[key] for point in self._points))
        return np.array(
            [
                value
                for point, trials in zip(self._points, self._outcomes, strict=True)
                if where.items() <= point.items()
                for each in trials
                for value in each.get(name, [])
            ]
        )


def check_names(outcome: Outcome, swept: Collection[str], rms: Collection[str]) -> None:
    """Refuses at the first trial what would spoil the table after the last."""
    if missing := [name for name in rms if name not in outcome]:
        raise ValueError(
            f"rms names {missing[0]!r}, but a trial returned only {list(outcome)}: "
            "what it could not measure must be None"
        )
    columns = [*swept, "trials", *(name + end for name in outcome for end in _ENDS)]
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise ValueError(f"the table would have two columns {twice!r}: rename that quantity")


def _estimate(trials: Sequence[Sequence[float]], is_rms: bool) -> intervals.Interval:
    values = np.array([value for each in trials for value in each])
    owners = np.repeat(np.arange(len(trials)), [len(each) for each in trials])
    is_measured = ~np.isnan(values)
    if not is_measured.any():
        return math.nan, math.nan, math.nan
    values, owners = values[is_measured], owners[is_measured]
    sums, counts = np.bincount(owners, values**2 if is_rms else values), np.bincount(owners)
    kind = intervals.share if values.dtype == bool else intervals.mean
    return (intervals.root_mean if is_rms else kind)(sums[counts > 0], counts[counts > 0])
