"""What shaping buys: the rate against the ranging error, as alpha goes from 0 to 1."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .allocator import allocate
from .result import Allocation, still_serves

# Closer together towards 1, where a good channel's rate is traded most quickly.
ALPHAS = np.sin(np.linspace(0, np.pi / 2, 17))


def sweep(arguments: Mapping[str, Any]) -> Iterator[Allocation]:
    """The allocation at each of `ALPHAS`, for the other arguments of `allocate`."""
    found = None
    for alpha in ALPHAS:
        found = allocate(**{**arguments, "alpha": alpha, "warm_start": found})
        yield found


def curve_holds(
    curve: Sequence[Allocation], swept: Mapping[str, Any], arguments: Mapping[str, Any]
) -> bool:
    """Whether the arguments have the limits that were swept, and a channel that both ends serve."""
    return (
        len(curve) == len(ALPHAS)
        and all(np.array_equal(swept[k], arguments[k]) for k in swept.keys() - {"alpha", "snr"})
        and all(still_serves(end, arguments["snr"]) for end in (curve[0], curve[-1]))
    )
