"""What shaping buys: the rate against the ranging error, as alpha goes from 0 to 1."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .allocator import allocate
from .result import Allocation

# Closer together towards 1, where a good channel's rate is traded most quickly.
ALPHAS = np.sin(np.linspace(0, np.pi / 2, 17))
# A channel has changed once its SNRs have moved by this share of their mean, about 1 dB. A
# receiver's estimates of a steady channel differ by less.
_CHANGE = 0.2


def sweep(arguments: Mapping[str, Any]) -> Iterator[Allocation]:
    """The allocation at each of `ALPHAS`, for the other arguments of `allocate`."""
    found = None
    for alpha in ALPHAS:
        found = allocate(**{**arguments, "alpha": alpha, "warm_start": found})
        yield found


def share_a_curve(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two sets of arguments have the same limits, and nearly the same channel."""
    return all(
        np.array_equal(one[key], other[key]) for key in one.keys() - {"alpha", "snr"}
    ) and bool(np.abs(one["snr"] - other["snr"]).sum() <= _CHANGE * one["snr"].sum())
