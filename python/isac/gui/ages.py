"""When a stream of messages counts as stopped."""

from collections import deque
from itertools import pairwise
from statistics import median_low

# A picture is old after this long, and after this many of the usual intervals between messages.
_LEAST_AGE_S, _INTERVALS = 2, 3


class Arrivals:
    """The times of a stream's last few messages."""

    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=6)

    def add(self, time_s: float) -> None:
        self._times_s.append(time_s)

    def overdue_age_s(self, now_s: float) -> int:
        """The whole seconds since the last message if the next is overdue, and else 0."""
        times = self._times_s
        age_s = now_s - times[-1] if times else 0
        usual_s = median_low([b - a for a, b in pairwise(times)] or [0])
        return int(age_s) if age_s > max(_LEAST_AGE_S, _INTERVALS * usual_s) else 0
