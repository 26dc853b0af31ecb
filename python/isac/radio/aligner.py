"""The receive half of the transceiver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..bindings.samples import copy_samples
from ..blocks.base import WORK_DONE, Ports
from ..dsp.calibration.range_origin import RangeOrigin
from ..dsp.delay import ramp
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from .burst_queue import DEVICE_BUFFER_LEN, Burst, BurstQueue
from .clock import Clock, ReceiveTime
from .echoes import EchoWriter
from .health import FULL_SCALE, Health, link_advice
from .scheduler import BurstScheduler
from .tuning import SAME_FREQUENCY, Tuner

_FAULTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
# One or two may be a busy spell.
_OVERFLOWS_IN_A_ROW = 3
_EVENT_CODE, _TIME_SPEC = pmt.intern("event_code"), pmt.intern("time_spec")


class FrameAligner(EchoWriter):
    """Cuts each burst's echo out of the received stream by its time, and gives the pair.

    The samples between frames are never touched. A frame waits here until the radio has
    acknowledged its burst, since a fault's async event comes later than the samples.
    """

    def __init__(
        self,
        waveform: Waveform,
        queue: BurstQueue,
        clock: Clock,
        scheduler: BurstScheduler,
        new_origin: Callable[[], RangeOrigin],
        tuners: tuple[Tuner, Tuner],
        capture: bool,
        invert_spectrum: bool,
    ) -> None:
        channels = len(tuners[1].actual)
        super().__init__(waveform, channels, channels)
        self._queue, self._clock, self._scheduler = queue, clock, scheduler
        self._new_origin, self._tuners = new_origin, tuners
        self._capture, self._invert = capture, invert_spectrum
        self._health = Health(self)
        self._reset()
        self.listen("async_msgs", self._note_async_event)

    def _reset(self) -> None:
        self._time = ReceiveTime(self._clock)
        self._origin = self._new_origin()
        self._peak = 0.0
        self._is_locked = False
        self._next_measured = self._next_reported = 0
        self._sent_at = 0.0
        self._is_retuned = False
        self._trusted_from = self._closed = self._overflows_before = 0

    def start(self) -> bool:
        self._reset()
        self.needed = 1
        return super().start()

    def health(self) -> dict[str, float]:
        levels = {"peak_db": to_db(self._peak**2), "loop_delay_samples": self._origin.delay}
        return {**self._queue.counts, **{name: float(level) for name, level in levels.items()}}

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A USRP's source never ends, and after the last capture it gives nothing either."""
        with self._queue.changed:
            if self._is_over():
                self.needed = 0
        return super().forecast(noutput_items, ninputs)

    def _is_over(self) -> bool:
        """Whether no frame can come any more."""
        queue = self._queue
        if not queue.has_ended or self._next_whole():
            return False
        overdue = queue.bursts[-1].tick + 2 * queue.patience if queue.bursts else None
        return overdue is None or self._scheduler.now() > overdue

    def process(self, inputs: Ports, outputs: Ports) -> int:
        written, count = 0, min(map(len, inputs))
        with self._queue.changed:
            for piece, tick, after_gap in self._time.pieces(self, count):
                self._listen([stream[piece] for stream in inputs], tick, after_gap)
            self._queue.received_until = self._time.tick
            if self._next_whole() or self._closed != self._queue.counts["frames_dropped"]:
                self._check_tuning()
            while (burst := self._next_whole()) and written + self._frame_len <= len(outputs[0]):
                delivered = self._deliver(burst, outputs, written)
                self._queue.close("frames" if delivered else "frames_dropped")
                written += delivered * self._frame_len
            self._check_link(bool(written))
            is_over = not written and self._is_over()
            while is_over and self._queue.bursts:
                self._queue.close("frames_dropped")
            self._take_stock()
        if count and self._time.tick is None:
            self.warn_once("the received samples have no rx_time tag, and are discarded")
        self.consume_each(count)
        if is_over:
            self._scheduler.end_source()
        return WORK_DONE if is_over else written

    def _check_tuning(self) -> None:
        """Distrusts all bursts that were booked until the radio is seen to be right again."""
        queue, was_retuned = self._queue, self._is_retuned
        changes = [change for tuner in self._tuners if (change := tuner.change())]
        self._is_retuned, self._closed = bool(changes), queue.counts["frames_dropped"]
        if changes and not was_retuned:
            self.logger.warn(f"{changes[0]}. Frames are dropped until the radio is as it was")
        if (changes or was_retuned) and queue.bursts:
            self._trusted_from = queue.bursts[-1].frame + 1
            self._origin, self._next_measured = self._new_origin(), 0

    def _check_link(self, has_frames: bool) -> None:
        overflows = self._queue.counts["overflows"]
        if has_frames:
            self._overflows_before = overflows
        elif overflows >= self._overflows_before + _OVERFLOWS_IN_A_ROW:
            advice = link_advice(self._clock.sample_rate, len(self._tuners[1].actual))
            self.warn_once(f"the receiver keeps overflowing: {advice}")

    def _take_stock(self) -> None:
        queue, interval = self._queue, self._origin.interval
        self.needed = 0 if self._next_whole() else 1
        queue.changed.notify()
        sent = queue.counts["frames_sent"]
        if interval == 1 or sent >= self._next_reported or not queue.bursts:
            self._next_reported = sent + interval
            self._health.publish(self.health())

    def _listen(self, streams: Ports, tick: int, after_gap: bool) -> None:
        """Copies what the bursts' windows want of a piece of the streams that starts at `tick`."""
        queue, decimation = self._queue, self._clock.decimation
        queue.counts["overflows"] += after_gap and not self._capture
        for burst in queue.bursts:
            if burst.heard is not None:
                continue
            start, spare = divmod(burst.tick - tick, decimation)
            if start >= len(streams[0]):
                break
            if start < 0 and (burst.window is None or after_gap):
                burst.heard = False
                queue.counts["overflows"] += self._capture
                continue
            if burst.window is None:
                burst.window = np.empty((len(streams), queue.window_len), np.complex64)
                burst.sent_at = spare / decimation
            for stream, window in zip(streams, burst.window, strict=True):
                part = stream[max(start, 0) :][: queue.window_len - burst.filled]
                peak = copy_samples(part, window[burst.filled :][: len(part)], self._invert)
                burst.peak = max(burst.peak, peak)
            burst.filled += len(part)
            if burst.filled == queue.window_len:
                burst.heard = True

    def _next_whole(self) -> Burst | None:
        """Drops the damaged bursts that are due, and returns the oldest if it is ready."""
        queue = self._queue
        while queue.bursts and False in (queue.bursts[0].sent, queue.bursts[0].heard):
            queue.close("frames_dropped")
        if not queue.bursts or not (burst := queue.bursts[0]).heard:
            return None
        if burst.sent:
            return burst
        if queue.acknowledges or (self._time.tick or 0) < burst.tick + queue.patience:
            return None
        self.warn_once(
            "no burst is acknowledged, so frames are delayed and may be damaged: connect the "
            "USRP sink's async_msgs, and set its length tag to burst_len"
        )
        return burst

    def _deliver(self, burst: Burst, outputs: Ports, position: int) -> bool:
        assert burst.reference is not None and burst.window is not None
        counts, origin = self._queue.counts, self._origin
        self._peak = burst.peak
        if self._is_retuned or burst.frame < self._trusted_from:
            counts["frames_retuned"] += 1
            return False
        self._match_frequencies(burst.window, burst.frame)
        if self._peak >= FULL_SCALE:
            counts["frames_clipped"] += 1
            self.warn_once("the receiver clips, which makes false targets: lower a gain")
        is_measured = burst.frame >= self._next_measured or burst.sent_at != self._sent_at
        if is_measured:
            self._next_measured, self._sent_at = burst.frame + origin.interval, burst.sent_at
            self._is_locked = origin.locate(burst.reference, burst.window, burst.sent_at)
            self.warn_of(origin.doubts)
        if not self._is_locked:
            counts["frames_unlocked"] += 1
            self.warn_once(
                "frames without leakage are dropped: raise a gain, or calibrate and turn "
                "lock_to_leakage off"
            )
            return False
        delay, length = burst.sent_at + origin.delay, self._frame_len
        start = min(max(math.floor(delay), 0), self._queue.window_len - length)
        frames = burst.reference, *burst.window[:, start : start + length]
        correction = origin.correction(delay - start) if is_measured else None
        self.write_echo(outputs, position, burst.frame, frames, correction)
        return True

    def _match_frequencies(self, window: np.ndarray, frame: int) -> None:
        """Takes out what the synthesizers differ by, which would read as a velocity."""
        sink, source = self._tuners
        for samples, frequency in zip(window, source.actual, strict=True):
            if abs(offset := frequency - sink.actual[0]) > SAME_FREQUENCY:
                step = offset / self._clock.sample_rate * (-1 if self._invert else 1)
                start = frame * self._queue.period // self._clock.decimation
                samples *= ramp(step * start % 1, step, len(samples))

    def _note_async_event(self, message: Any) -> None:
        fields = pmt.cdr(message)
        events = pmt.dict_ref(fields, _EVENT_CODE, pmt.PMT_NIL)
        time = pmt.dict_ref(fields, _TIME_SPEC, pmt.PMT_NIL)
        names = set(pmt.write_string(events).strip("()").split())
        tick = None
        if not pmt.is_null(time):
            tick = self._clock.ticks(pmt.to_long(pmt.car(time)), pmt.to_double(pmt.cdr(time)))
        with self._queue.changed:
            for counter in sorted({_FAULTS[name] for name in names & _FAULTS.keys()}):
                self._queue.invalidate(counter, tick)
            if "underflow" in names and self._queue.burst_len > DEVICE_BUFFER_LEN:
                self.warn_once(
                    f"a burst of {self._queue.burst_len} samples ran dry. Send fewer symbols: "
                    f"up to {DEVICE_BUFFER_LEN} samples wait whole in the radio"
                )
            if "burst_ack" in names:
                self._queue.acknowledge(tick)
            self._take_stock()
