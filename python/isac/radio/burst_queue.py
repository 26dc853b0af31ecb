"""What the scheduler and the aligner share: the bursts under way, and what became of each."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.calibration.loop import MAX_LOOP_DELAY
from ..dsp.phy.waveform import Waveform
from .clock import WORD_LEN, Clock, whole_words
from .switching import Setting

# gr-uhd's async event for a burst can be 100 ms stale. After this long, none is coming.
_PATIENCE_S = 0.3
# Zeros after each frame. The DUC is cleared and the amplifier bypassed as the last one leaves the
# FPGA's radio core, so they must outlast the DUC's filters, and then those up to the amplifier. In
# an X410 the latter take 0.2 µs without the DAC, whose latency is not in UHD's source.
_FLUSH_LEN, _FLUSH_S = 64, 1e-6
# What an X410 buffers for the transmitter with a 200 MHz image. CG_400 has twice that.
DEVICE_BUFFER_LEN = 2**16
_MAX_HELD_SAMPLES = 2**25
_COUNTERS = (
    "frames_sent",
    "frames",
    "frames_dropped",
    "periods_skipped",
    "late_bursts",
    "underflows",
    "sequence_errors",
    "overflows",
    "frames_unlocked",
    "frames_retuned",
    "frames_clipped",
    "frames_unsettled",
)


def burst_len(waveform: Waveform) -> int:
    """The samples of a frame with the zeros after it."""
    return whole_words(waveform.frame_len + _FLUSH_LEN + math.ceil(_FLUSH_S * waveform.sample_rate))


def window_len(waveform: Waveform) -> int:
    """The samples that are received for a frame, enough for any loop delay."""
    return whole_words(waveform.frame_len + MAX_LOOP_DELAY)


@dataclass(slots=True)
class Burst:
    """One frame on its way out and back.

    Attributes:
        frame: Its number, in frame periods since the first.
        tick: When it is to leave.
        reference: Its samples.
        sent: Whether it left whole and on time; None while there is no async event.
        heard: Whether all of `window` came in; None while it may yet.
        window: Each channel's samples as they came, from the last one at or before `tick`.
        filled: How much of `window` is in.
        sent_at: The fraction of a sample from the window's start to `tick`.
        beam_tag: The value of its tag `isac_beam`, if it has beams.
        setting: Likewise, its beams.
    """

    frame: int
    tick: int
    reference: np.ndarray | None
    sent: bool | None = None
    heard: bool | None = None
    window: Sequence[np.ndarray] = ()
    filled: int = 0
    sent_at: float = 0.0
    beam_tag: Any = None
    setting: Setting | None = None


class BurstQueue:
    """The bursts under way, oldest first. Hold `changed` to use it.

    The references wait here and not in a stream buffer, so that a stalled receiver cannot hold up
    the transmitter. Their number is bounded.

    Attributes:
        burst_len: Samples in a burst.
        window_len: Samples received for each.
        batch: The bursts that are booked together, to spare calls into Python.
        in_flight: The bursts that must be queued for the sink, to keep the lead.
        period: Ticks from one burst to the next.
        patience: Ticks from a burst's time until its samples and its async event are overdue.
        acknowledges: Whether the device has been seen to acknowledge a burst.
        has_ended: Whether the transmitter has sent its last frame.
        received_until: The time of the next sample to come in; None before the first.
        reported_until: The time of the latest async event.
    """

    def __init__(
        self, waveform: Waveform, clock: Clock, lead_s: float, buffer_len: int, tx_channels: int = 1
    ) -> None:
        self.burst_len = burst_len(waveform)
        self.window_len = window_len(waveform)
        self.period = waveform.period_len * clock.decimation
        if waveform.period_len < self.window_len + _FLUSH_LEN or self.period % WORD_LEN:
            fitting = whole_words(max(waveform.period_len, self.window_len + _FLUSH_LEN))
            raise ValueError(
                f"timed bursts need a frame_period_s of whole {WORD_LEN}-tick words, with a gap "
                f"after each frame: {fitting / waveform.sample_rate:.12g} would work, "
                f"{waveform.frame_period_s:.12g} does not"
            )
        self._window_span = (self.window_len - 1) * clock.decimation
        self.patience = self.window_len * clock.decimation + clock.ticks(_PATIENCE_S)
        self.batch = max(math.floor(lead_s / 2 * waveform.frame_rate), 1)
        self.in_flight = math.ceil(2 * lead_s * waveform.frame_rate) + 2 * self.batch
        waiting = math.ceil(2 * _PATIENCE_S * waveform.frame_rate) + 2
        self._capacity = (
            self.in_flight
            + DEVICE_BUFFER_LEN // self.burst_len
            + 2 * math.ceil(buffer_len / waveform.period_len)
            + min(waiting, max(_MAX_HELD_SAMPLES // self.window_len, 4))
        )
        self._frame_len, self._tx_channels = waveform.frame_len, tx_channels
        self.changed = threading.Condition()
        self.clear()

    def clear(self) -> None:
        self.bursts: deque[Burst] = deque()
        # Each channel reports on its own, also on the zeros that it sends while another has a turn.
        self._unreported = [deque[Burst]([], 2 * self._capacity) for _ in range(self._tx_channels)]
        self.reported_until = 0
        self._spare: list[np.ndarray] = []
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self.acknowledges = self.has_ended = False
        self.received_until: int | None = None

    def make_room(self, now: int) -> int:
        """How many bursts can be added. If none, the oldest makes way once its time has passed."""
        if len(self.bursts) == self._capacity and self.bursts[0].tick < now:
            self.close("frames_dropped")
        return self._capacity - len(self.bursts)

    def new_reference(self) -> np.ndarray:
        """Room for one. Fresh memory would cost more than the copy that fills it."""
        return self._spare.pop() if self._spare else np.empty(self._frame_len, np.complex64)

    def add(self, burst: Burst) -> None:
        self.bursts.append(burst)
        self._unreported[burst.setting.channel if burst.setting else 0].append(burst)
        self.counts["frames_sent"] += 1

    def close(self, counter: str) -> None:
        """Forgets the oldest burst, and counts it."""
        burst = self.bursts.popleft()
        assert burst.reference is not None
        self._spare.append(burst.reference)
        burst.reference, burst.window = None, ()
        self.counts[counter] += 1

    def is_captured(self, burst: Burst, now: int) -> bool:
        """Whether its samples are in or overdue. They come even if the burst itself has failed."""
        until = self.received_until
        is_in = until is not None and until > burst.tick + self._window_span
        return is_in or now > burst.tick + self.patience

    def acknowledge(self, tick: int | None, channel: int = 0) -> None:
        """A burst ended at `tick`. Events come in order, so any before it will never get one."""
        self.acknowledges = True
        due = self._take(1, channel) if tick is None else self._take_until(tick, channel)
        for burst in due:
            burst.sent = burst is due[-1]

    def invalidate(self, counter: str, tick: int | None, channel: int = 0) -> None:
        """Notes a transmit fault. Its time is when the radio noticed, not that of the burst.

        A lost packet is reported without a time, and may be of any burst in the device's buffer.
        """
        buffered = 1 + math.ceil(2 * DEVICE_BUFFER_LEN / self.burst_len)
        due = self._take(buffered, channel) if tick is None else self._take_until(tick, channel)
        for burst in due:
            burst.sent = False
        # Each packet of a late burst is reported, and so is the rest of a burst that ran dry.
        if due or self._tx_channels == 1:
            self.counts[counter] += len(due) if counter == "late_bursts" else 1

    def _take_until(self, tick: int, channel: int) -> list[Burst]:
        due, unreported = [], self._unreported[channel]
        self.reported_until = max(self.reported_until, tick)
        while unreported and unreported[0].tick <= tick:
            due.append(unreported.popleft())
        return due

    def _take(self, count: int, channel: int) -> list[Burst]:
        unreported = self._unreported[channel]
        return [unreported.popleft() for _ in range(min(count, len(unreported)))]
