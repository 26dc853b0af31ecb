"""When a stream of messages counts as stopped, and when a signal as slow."""

from collections import deque
from itertools import pairwise
from statistics import median_low

# A picture is old after this long, and after this many of the usual intervals between messages.
_LEAST_AGE_S, _INTERVALS = 2, 3
# The pace is taken over the longer of these times, once the shorter has passed. Maps come unevenly,
# so a signal counts as slow only from this factor on.
_LEAST_PACE_S, _PACE_S, _SLOW = 2, 5, 1.1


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


class Pace:
    """The signal's time against the clock's."""

    def __init__(self) -> None:
        self._times_s: deque[tuple[float, float]] = deque()

    def add(self, clock_s: float, signal_s: float) -> None:
        times = self._times_s
        if times and not signal_s > times[-1][1]:  # a new run
            times.clear()
        times.append((clock_s, signal_s))
        while len(times) > 3 and clock_s - times[1][0] >= _PACE_S:
            times.popleft()

    def slowness(self) -> float | None:
        """How many times slower than life the signal runs; None if it is not known to."""
        if len(self._times_s) < 3:
            return None
        (first_s, began_s), (last_s, reached_s) = self._times_s[0], self._times_s[-1]
        factor = (last_s - first_s) / (reached_s - began_s)
        return factor if last_s - first_s >= _LEAST_PACE_S and factor >= _SLOW else None
