"""What a simulated USRP owes the host, in order: received samples, their tags, and async events."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..blocks.base import Block
from .clock import RX_FREQ, RX_RATE, RX_TIME, Clock
from .simulated_front_end import SimulatedSource

_OVERFLOW_REPORT_S = 0.75


class HostLink:
    """Queues a block's output, so that none of it depends on how the scheduler cuts the stream.

    Attributes:
        tick: The time of the next sample to be queued.
    """

    def __init__(self, block: Block, clock: Clock, source: SimulatedSource, tick: int) -> None:
        self._block, self._clock, self._source = block, clock, source
        self.tick = tick
        self._pieces: deque[tuple[int, np.ndarray, bool]] = deque()
        self._events: deque[tuple[int, Any]] = deque()
        self._restarted = True
        self._overflows, self._overflow_reported = 0, tick

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def send(self, samples: np.ndarray) -> None:
        if len(samples):
            self._pieces.append((self.tick, samples, self._restarted))
            self._restarted = False
            self.tick += len(samples) * self._clock.decimation

    def send_until(self, tick: int, filler: np.ndarray) -> None:
        """Repeats `filler` until the next sample is the last one at or before `tick`."""
        while (count := (tick - self.tick) // self._clock.decimation) > 0:
            self.send(filler[:count])

    def restart_at(self, tick: int) -> None:
        self.tick, self._restarted = tick, True

    def overflow(self, restart: int) -> None:
        """Loses the samples up to `restart`. Like gr-uhd, it says so only now and then."""
        self._overflows += 1
        if self.tick - self._overflow_reported > self._clock.ticks(_OVERFLOW_REPORT_S):
            self._post(self.tick, {"overflows": pmt.from_uint64(self._overflows)})
            self._overflows, self._overflow_reported = 0, self.tick
        self.restart_at(restart)

    def report(self, events: Sequence[str], tick: int | None, due: int) -> None:
        """Queues the sink's async events of `tick`, to come with the sample at `due`."""
        for event in events:
            fields = {"event_code": pmt.list1(pmt.intern(event)), "channel": pmt.from_uint64(0)}
            if tick is not None:
                seconds, fraction = self._clock.split(tick)
                fields["time_spec"] = pmt.cons(pmt.from_long(seconds), pmt.from_double(fraction))
            self._post(due, fields)

    def _post(self, due: int, fields: dict[str, Any]) -> None:
        event = pmt.make_dict()
        for key, value in fields.items():
            event = pmt.dict_add(event, pmt.intern(key), value)
        self._events.append((due, pmt.cons(pmt.intern("uhd_async_msg"), event)))

    def drain(self, out: np.ndarray) -> int:
        """Writes what fits, publishes the events that are due by then, and returns the count."""
        written = 0
        while self._pieces and written < len(out):
            tick, samples, restarted = self._pieces.popleft()
            if restarted or self._source.tag_due:
                self._tag(written, tick)
            count = min(len(samples), len(out) - written)
            out[written : written + count] = samples[:count]
            written, tick = written + count, tick + count * self._clock.decimation
            if count < len(samples):
                self._pieces.appendleft((tick, samples[count:], False))
            while self._events and self._events[0][0] <= tick:
                self._block.publish("async_msgs", self._events.popleft()[1])
        return written

    def _tag(self, position: int, tick: int) -> None:
        self._source.tag_due = False
        for key, value in (
            (RX_TIME, self._clock.to_tag(tick)),
            (RX_RATE, pmt.from_double(self._source.get_samp_rate())),
            (RX_FREQ, pmt.from_double(self._source.get_center_freq())),
        ):
            self._block.add_item_tag(0, self._block.nitems_written(0) + position, key, value)
