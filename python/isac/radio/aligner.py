"""The receive half of the transceiver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..blocks.base import Block, Ports
from ..blocks.frames import CORRECTION_KEY, buffer_len, tag_frame
from ..dsp.calibration.range_origin import RangeOrigin
from ..dsp.units import to_db
from ..dsp.waveform import Waveform
from .burst_queue import Burst, BurstQueue
from .clock import Clock, ReceiveTime
from .health import FULL_SCALE, Health, peak
from .scheduler import copy

_FAULTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}


class FrameAligner(Block):
    """Cuts each burst's echo out of the received stream by its time, and gives the pair.

    The samples between frames are never touched. A frame waits here until the radio has
    acknowledged its burst, since a fault's async event comes later than the samples.
    """

    def __init__(
        self,
        waveform: Waveform,
        queue: BurstQueue,
        clock: Clock,
        new_origin: Callable[[], RangeOrigin],
        input_len: int,
        capture: bool,
        invert_spectrum: bool,
    ) -> None:
        super().__init__([np.complex64], [np.complex64] * 2)
        self._frame_len = waveform.frame_len
        self._queue, self._clock, self._new_origin = queue, clock, new_origin
        self._capture, self._invert = capture, invert_spectrum
        self._health = Health(self)
        self._reset()
        self.output_len = waveform.frame_len
        self.reserve_input(input_len)
        for port in range(2):
            self.reserve_output(buffer_len(waveform.frame_len) + waveform.frame_len, port)
        self.listen("async_msgs", self._note_news)

    def _reset(self) -> None:
        self._time = ReceiveTime(self._clock)
        self._origin = self._new_origin()
        self._peak = 0.0

    def start(self) -> bool:
        self._reset()
        self.needed = 1
        return super().start()

    def health(self) -> dict[str, float]:
        levels = {"peak_db": to_db(self._peak**2), "loop_delay_samples": self._origin.delay}
        return {**self._queue.counts, **{name: float(level) for name, level in levels.items()}}

    def process(self, inputs: Ports, outputs: Ports) -> int:
        written = 0
        with self._queue.changed:
            for piece, tick, after_gap in self._time.pieces(self, len(inputs[0])):
                self._listen(inputs[0][piece], tick, after_gap)
            while (burst := self._next_whole()) and written + self._frame_len <= len(outputs[0]):
                delivered = self._deliver(burst, outputs, written)
                self._queue.close("frames" if delivered else "frames_dropped")
                written += delivered * self._frame_len
            self._take_stock()
        if len(inputs[0]) and self._time.tick is None:
            self.warn_once("the received samples have no rx_time tag, and are discarded")
        self.consume_each(len(inputs[0]))
        return written

    def _take_stock(self) -> None:
        self.needed = 0 if self._next_whole() else 1
        self._queue.changed.notify()
        self._health.publish(self.health())

    def _listen(self, samples: np.ndarray, tick: int, after_gap: bool) -> None:
        """Copies what the bursts' windows want of a piece of the stream that starts at `tick`."""
        queue, decimation = self._queue, self._clock.decimation
        queue.counts["overflows"] += after_gap and not self._capture
        for burst in queue.bursts:
            if burst.heard is not None:
                continue
            start, spare = divmod(burst.tick - tick, decimation)
            if start >= len(samples):
                break
            if start < 0 and (burst.window is None or after_gap):
                burst.heard = False
                queue.counts["overflows"] += self._capture
                continue
            if burst.window is None:
                burst.window = np.empty(queue.window_len, np.complex64)
                burst.sent_at = spare / decimation
            part = samples[max(start, 0) :][: queue.window_len - burst.filled]
            copy(part, burst.window[burst.filled :][: len(part)], self._invert)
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
        counts, length = self._queue.counts, self._frame_len
        self._peak = peak(burst.window)
        if self._peak >= FULL_SCALE:
            counts["frames_clipped"] += 1
            self.warn_once("the receiver clips, which makes false targets: lower a gain")
        if not self._origin.locate(burst.reference, burst.window, burst.sent_at):
            counts["frames_unlocked"] += 1
            self.warn_once(
                "frames without leakage are dropped: raise a gain, or calibrate and turn "
                "lock_to_leakage off"
            )
            return False
        origin = burst.sent_at + self._origin.delay
        start = min(max(math.floor(origin), 0), len(burst.window) - length)
        outputs[0][position : position + length] = burst.reference
        outputs[1][position : position + length] = burst.window[start : start + length]
        for port in range(2):
            tag_frame(self, port, position, burst.frame)
        factors = self._origin.correction(origin - start).tolist()
        correction = pmt.init_c32vector(len(factors), factors)
        offset = self.nitems_written(1) + position
        self.add_item_tag(1, offset, CORRECTION_KEY, correction)
        return True

    def _note_news(self, message: Any) -> None:
        fields = pmt.cdr(message)
        events, time = (
            pmt.dict_ref(fields, pmt.intern(key), pmt.PMT_NIL)
            for key in ("event_code", "time_spec")
        )
        names = {str(pmt.nth(k, events)) for k in range(pmt.length(events))}
        tick = None
        if not pmt.is_null(time):
            tick = self._clock.ticks(pmt.to_long(pmt.car(time)), pmt.to_double(pmt.cdr(time)))
        with self._queue.changed:
            for counter in sorted({_FAULTS[name] for name in names & _FAULTS.keys()}):
                self._queue.invalidate(counter, tick)
            if "burst_ack" in names:
                self._queue.acknowledge(tick)
            self._take_stock()
