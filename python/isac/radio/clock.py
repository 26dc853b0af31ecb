"""A USRP's time as whole ticks of its master clock, and the tags that carry it."""

import math
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import uhd

from ..blocks.base import Block

TX_TIME = pmt.intern("tx_time")
RX_TIME = pmt.intern("rx_time")
RX_RATE = pmt.intern("rx_rate")
RX_FREQ = pmt.intern("rx_freq")
LENGTH_TAG = "burst_len"
# The FPGA moves up to four samples a cycle, so times and lengths are multiples of four.
WORD_LEN = 4


class Clock:
    """Converts times exactly: a double of seconds would lose ticks within a year of uptime.

    Attributes:
        decimation: Ticks in a sample.
    """

    def __init__(self, clock_rate: float, sample_rate: float) -> None:
        self._ticks, self._seconds = clock_rate.as_integer_ratio()
        self.sample_rate = sample_rate
        self.decimation = round(clock_rate / sample_rate)
        if not math.isclose(self.decimation * sample_rate, clock_rate, rel_tol=1e-8):
            raise ValueError(
                f"sample_rate must be the USRP's clock of {clock_rate / 1e6:.10g} MHz divided by a "
                f"whole number, not {sample_rate / 1e6:.10g} MS/s"
            )

    def ticks(self, seconds: float, fraction: float = 0.0) -> int:
        whole = math.floor(seconds)
        ticks, spare = divmod(whole * self._ticks, self._seconds)
        return ticks + round((spare + (seconds - whole + fraction) * self._ticks) / self._seconds)

    def seconds(self, ticks: int) -> float:
        return ticks * self._seconds / self._ticks

    def split(self, ticks: int) -> tuple[int, float]:
        """Whole seconds, and the fraction."""
        seconds, spare = divmod(ticks * self._seconds, self._ticks)
        return seconds, spare / self._ticks

    def from_spec(self, time: Any) -> int:
        return self.ticks(time.get_full_secs(), time.get_frac_secs())

    def to_spec(self, ticks: int) -> Any:
        return uhd.time_spec_t(*self.split(ticks))

    def from_tag(self, value: Any) -> int:
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        return self.ticks(pmt.to_uint64(seconds), pmt.to_double(fraction))

    def to_tag(self, ticks: int) -> Any:
        seconds, fraction = self.split(ticks)
        return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


class ReceiveTime:
    """Tells the time of a USRP source's samples from the latest rx_time tag.

    Attributes:
        tick: The time of the next sample; None before the first tag.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.tick: int | None = None

    def pieces(self, block: Block, count: int) -> Iterator[tuple[slice, int, bool]]:
        """Cuts the next `count` samples of a block's input at its time tags.

        Yields each piece, its time, and whether samples were lost before it. A tag alone does not
        mean that: a retune gives one too. Samples of unknown time are left out.
        """
        for tag in block.get_tags_in_window(0, 0, count, RX_RATE):
            if not math.isclose(pmt.to_double(tag.value), self._clock.sample_rate, rel_tol=1e-8):
                raise ValueError(f"the USRP's sample rate was changed to {tag.value} while running")
        read = block.nitems_read(0)
        tags = block.get_tags_in_window(0, 0, count, RX_TIME)
        times = {tag.offset - read: self._clock.from_tag(tag.value) for tag in tags}
        starts = sorted({0, *times}) if count else []
        for start, end in zip(starts, [*starts[1:], count], strict=False):
            expected, tick = self.tick, times.get(start, self.tick)
            if tick is None:
                continue
            if expected is not None and tick < expected - self._clock.decimation:
                raise ValueError("the USRP's time was set back while running")
            self.tick = tick + (end - start) * self._clock.decimation
            yield slice(start, end), tick, expected not in (None, tick)


def whole_words(samples: int) -> int:
    """Rounds up to a length that the FPGA takes as it is."""
    return -(-samples // WORD_LEN) * WORD_LEN
