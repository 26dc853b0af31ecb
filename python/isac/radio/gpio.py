"""Switching beams by timed writes to an X410's GPIO lines.

Each of its two radio blocks has one queue, in which a timed command holds up all that follow. UHD
reads the time through block A's, and gr-uhd keeps the GIL while it waits, as it does for room in a
full queue. So the pins are driven by block B, and its queue is never filled.
"""

import math
from collections import deque
from collections.abc import Iterable
from functools import lru_cache, partial
from operator import methodcaller
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.phy.schedule import BeamSchedule, Timetable
from ..dsp.phy.waveform import Waveform
from .beamformers import Beamformer, Beams
from .burst_queue import window_len
from .clock import Clock
from .switching import Setting, Switcher

_BANK = "GPIOB"
# The queue has 512 words, and a timed write takes five. A few are left for other commands.
_QUEUE_DEPTH = 96
# Once it is full, one of so many parts is left to drain, since booking in batches costs less.
_FREED_PARTS = 8
_LEVEL_S = 1e-6
# Bursts are booked in batches, so the writes must reach this many times the lead ahead.
_LEAD_FACTOR = 1.5
# Block B also serves the channels from this one on. After an overflow, UHD orders their stream to
# resume in 50 ms, and that command must not wait as long behind the writes.
_FIRST_SHARED_CHANNEL, _SHARED_HORIZON_S = 2, 0.04
_REMEMBERED = 2**12

# The (microsecond, level) of each change.
Writes = tuple[tuple[int, int], ...]


class GpioSwitcher(Switcher):
    """Writes each switch as its first burst is booked, for the time when the last echo is in."""

    def __init__(
        self,
        schedule: BeamSchedule,
        waveform: Waveform,
        driver: Beamformer,
        sink: Any,
        clock: Clock,
        lead_s: float,
        rx_channels: int,
    ) -> None:
        super().__init__(schedule, waveform)
        self._sink, self._clock = sink, clock
        self._mask = sum(1 << int(pin) for pin in driver.pins)
        gap_s = (waveform.period_len - window_len(waveform)) / waveform.sample_rate
        self._writes = lru_cache(_REMEMBERED)(partial(_writes_of, driver, self._mask, gap_s))
        self._step, self._settling = clock.ticks(_LEVEL_S), clock.ticks(schedule.settling_s)
        self._notice = clock.ticks(lead_s / 2)
        self._horizon = math.inf
        if rx_channels > _FIRST_SHARED_CHANNEL:
            self._horizon = clock.ticks(_SHARED_HORIZON_S)
            _check_lead(
                lead_s,
                _SHARED_HORIZON_S,
                f"the receive channels from {_FIRST_SHARED_CHANNEL} on share the command queue of "
                "the beamformer's pins, and could not resume after an overflow",
            )
        _check_lead(
            lead_s,
            self._queue_lasts(self._table) / waveform.frame_rate,
            f"the radio's command queue holds only {_QUEUE_DEPTH} of the beamformer's timed "
            "writes. A longer dwell or frame period allows more",
        )
        self._pending: deque[int] = deque()
        self._is_lost = False
        self._claim_pins()

    def _queue_lasts(self, table: Timetable) -> float:
        """The fewest bursts within which the switches take more writes than the queue holds."""
        fewest, turn = math.inf, table.guard + table.dwell
        starts = table.step * np.arange(len(table.pairs))
        for user_beam in (None, int(table.pairs.max())) if table.user_bursts else (None,):
            bursts = starts if user_beam is None else np.sort([*starts, *starts + turn])
            beams = [*map(tuple, table.beams(bursts, user_beam).tolist())]
            changes = zip(beams, beams[-1:] + beams[:-1], strict=True)
            counts = [len(self._writes(new, old)) if new != old else 0 for new, old in changes]
            scans = _QUEUE_DEPTH // max(sum(counts), 1) + 2
            times = (bursts + table.length * np.arange(scans)[:, None]).ravel()
            totals = np.cumsum(counts * scans)
            lasts = np.searchsorted(totals, totals - counts * scans + _QUEUE_DEPTH, "right")
            is_full = lasts < len(times)
            fewest = min([fewest, *times[lasts[is_full]] - times[is_full]])
        return fewest

    def _claim_pins(self) -> None:
        """Makes them outputs, and tries them on the scan's highest beams."""
        sink, mask = self._sink, self._mask
        if _BANK not in sink.get_gpio_banks(0):
            raise ValueError(
                f"a beamformer with pins needs an X410's GPIO bank {_BANK}, and usrp_sink has only "
                f"{', '.join(sink.get_gpio_banks(0)) or 'none'}"
            )
        writes, stuck = self._writes(tuple(self._table.pairs.max(axis=0).tolist()), None), 0
        sink.set_gpio_attr(_BANK, "CTRL", 0, mask)
        sink.set_gpio_attr(_BANK, "DDR", mask, mask)
        for _, level in writes:
            sink.set_gpio_attr(_BANK, "OUT", level, mask)
            stuck |= (sink.get_gpio_attr(_BANK, "READBACK") ^ level) & mask
        if stuck:
            pins = [pin for pin in range(stuck.bit_length()) if stuck >> pin & 1]
            gr.logger("transceiver").warn(
                f"the GPIO lines {pins} do not follow what is written, so the beams may not move: "
                "set their source to DB1_RF0, as the manual's page on beamformers shows"
            )

    def start(self) -> None:
        super().start()
        self._pending.clear()

    def admit(self, upcoming: Iterable[tuple[int, Beams]], now: int) -> tuple[float, int]:
        pending = self._pending
        while pending and pending[0] < now:
            pending.popleft()
        if self._is_lost:
            self._setting, self._is_lost = None, False
        previous, queued = self._setting and self._setting.beams, len(pending)
        for count, (free_from, beams) in enumerate(upcoming):
            if beams != previous:
                queued += len(self._writes(beams, previous))
                if queued > _QUEUE_DEPTH:
                    due = max(queued - _QUEUE_DEPTH - 1, len(pending) // _FREED_PARTS)
                    return count, now if count else pending[due]
                if previous and free_from > now + self._horizon:
                    return count, int(free_from - self._horizon)
            previous = beams
        return math.inf, now

    def _switch(self, setting: Setting, free_from: int, now: int) -> None:
        """Late writes run together, which a beamformer may miscount. It is then set anew."""
        if self._is_lost:
            return
        sink, first = self._sink, max(free_from, now + self._notice)
        calls, tick = [], first
        for place, level in self._writes(setting.beams, self._setting and self._setting.beams):
            self._pending.append(tick := first + place * self._step)
            calls.append(partial(sink.set_command_time, self._clock.to_spec(tick)))
            calls.append(partial(sink.set_gpio_attr, _BANK, "OUT", level, self._mask))
        calls += [partial(sink.clear_command_time), partial(sink.get_time_now)]
        try:
            # The command time holds for every thread's commands. No other Python thread can come
            # between these calls, since no bytecode does.
            *_, written = map(methodcaller("__call__"), calls)
        except RuntimeError:
            sink.clear_command_time()
            raise
        self._is_lost = self._clock.from_spec(written) >= first
        if not self._is_lost:
            setting.settled = tick + self._settling


def _check_lead(lead_s: float, reach_s: float, cause: str) -> None:
    if lead_s > (most := reach_s / _LEAD_FACTOR):
        raise ValueError(
            f"lead_s must be at most {math.floor(most * 1e5) / 1e5:g}, not {lead_s:g}: {cause}"
        )


def _writes_of(
    driver: Beamformer, mask: int, gap_s: float, beams: Beams, previous: Beams | None
) -> Writes:
    levels = driver.steer(*beams, previous)
    if not isinstance(levels, list | tuple | np.ndarray) or not all(
        isinstance(level, int | np.integer) and not level & ~mask for level in levels
    ):
        raise ValueError(
            f"a beamformer with pins must return a list of their levels, as integers with no other "
            f"bits than {mask:#x}, not {levels!r}"
        )
    writes = tuple((k, int(v)) for k, v in enumerate(levels) if not k or v != levels[k - 1])
    if len(writes) > _QUEUE_DEPTH:
        raise ValueError(
            f"the switch to the beams {beams} takes {len(writes)} timed writes, and the radio's "
            f"command queue holds only {_QUEUE_DEPTH}: scan fewer beams"
        )
    if len(levels) * _LEVEL_S > gap_s:
        raise ValueError(
            f"the switch to the beams {beams} takes {len(levels)} µs, and only {gap_s * 1e6:.3g} "
            "are free between two bursts: lengthen frame_period_s"
        )
    return writes
