"""What shaping buys: the rate against the ranging error, as alpha goes from 0 to 1."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .allocator import allocate
from .result import Allocation, still_serves

POINTS = 17
Curve = dict[float, Allocation]  # by alpha


def sweep(arguments: Mapping[str, Any]) -> Iterator[Curve]:
    """A curve for the other arguments of `allocate`, with one more point each time up to POINTS.

    Most of the trade can lie in a narrow span of alpha. So each point halves the widest gap.
    """
    curve: Curve = {}
    for count in range(POINTS):
        alpha = float(count) if count < 2 else _within_widest_gap(curve)
        found = allocate(**{**arguments, "alpha": alpha}, warm_start=nearest(curve, alpha))
        curve = dict(sorted([*curve.items(), (alpha, found)]))
        yield curve


def nearest(curve: Curve, alpha: float) -> Allocation | None:
    return curve[min(curve, key=lambda other: abs(other - alpha))] if curve else None


def curve_holds(curve: Curve, swept: Mapping[str, Any], arguments: Mapping[str, Any]) -> bool:
    """Whether the arguments have the limits that were swept, and a channel that both ends serve."""
    return (
        len(curve) == POINTS
        and all(np.array_equal(swept[k], arguments[k]) for k in swept.keys() - {"alpha", "snr"})
        and all(still_serves(curve[end], arguments["snr"]) for end in (0, 1))
    )


def _within_widest_gap(curve: Curve) -> float:
    """A gap is as wide as its shares of the spans of alpha, the rate and the RMS bandwidth."""
    points = np.array([(alpha, each.rate, each.rms_bandwidth) for alpha, each in curve.items()])
    spans = np.maximum(np.ptp(points, axis=0), 1e-3 * points.max(axis=0) + 1e-30)
    gap = (np.abs(np.diff(points, axis=0)) / spans).sum(axis=1).argmax()
    return float(points[gap : gap + 2, 0].mean())
