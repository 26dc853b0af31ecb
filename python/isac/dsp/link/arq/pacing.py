"""When an end of a two-way link may send its next superframe, by how much it has received."""

import math

from ...phy.waveform import Waveform

# A superframe is decoded within this many bursts of its end.
_DECODING_BURSTS = 2


class Pacing:
    """A base on a radio, which never waits. One thread receives, and another sends.

    Attributes:
        heard: The samples received.
    """

    def __init__(self) -> None:
        self.heard = 0

    def readable(self, available: int) -> int:
        """How many of the samples that have come are to be received in one piece."""
        return available

    def is_due(self) -> bool:
        return True

    def horizon(self) -> float:
        """The next superframe answers what was received up to this sample."""
        return math.inf

    def begin(self) -> list[int]:
        """Begins a superframe, and gives the received sample at which each burst is to leave."""
        return []


class Lockstep(Pacing):
    """In a simulation, where streams have no gaps and only the far end keeps this one in time.

    What a superframe answers depends on no thread's speed, so a run repeats.

    Args:
        burst_len: The samples in a received burst.
        bursts: Those in a superframe that is sent.
        ahead: The superframes that it may send beyond what it has received.
    """

    def __init__(self, burst_len: int, bursts: int, ahead: int) -> None:
        super().__init__()
        self._step = bursts * burst_len
        self._horizon = min(_DECODING_BURSTS, bursts) * burst_len - ahead * self._step

    def readable(self, available: int) -> int:
        return min(available, (self._horizon - self.heard - 1) % self._step + 1)

    def is_due(self) -> bool:
        return self.heard >= self._horizon

    def horizon(self) -> float:
        return self._horizon

    def begin(self) -> list[int]:
        self._horizon += self._step
        return []


class InTheGaps(Pacing):
    """A user on a radio, whose bursts leave midway between the base's, and only while it is locked.

    Args:
        forward, reverse: What the base sends, and what the user sends.
        bursts: Those in a superframe that is sent.
        lead_s: How long before it is due a superframe is made.
    """

    def __init__(self, forward: Waveform, reverse: Waveform, bursts: int, lead_s: float) -> None:
        super().__init__()
        self._bursts, self._lead = bursts, lead_s * forward.sample_rate
        self._delay = (forward.period_len + forward.frame_len - reverse.frame_len) / 2
        self._nominal = forward.period_len
        self._grid = 0.0, float(forward.period_len)  # a place for a burst, and the period
        self._next: float | None = None
        self.is_locked = False

    def follow(self, start: int, clock_offset_ppm: float) -> None:
        """Takes the place of one of the base's bursts, and how much faster its clock runs."""
        period = self._nominal / (1 + 1e-6 * clock_offset_ppm)
        self._grid = start + self._delay, period if math.isfinite(period) else self._grid[1]

    def is_due(self) -> bool:
        return self.is_locked and (self._next or 0) <= self.heard + self._lead

    def begin(self) -> list[int]:
        (origin, period), heard = self._grid, self.heard
        length = self._bursts * period
        first = heard + self._lead if self._next is None else self._next
        if first < heard:  # by whole superframes, so that the base finds its bursts in their order
            first += math.ceil((heard + self._lead - first) / length) * length
        first = origin + round((first - origin) / period) * period
        self._next = first + length
        return [round(first + index * period) for index in range(self._bursts)]
