"""The transmit half of the transceiver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import uhd

from ..blocks.base import Ports
from ..blocks.frames import FrameReader
from ..dsp.waveform import Waveform
from .burst_queue import Burst, BurstQueue
from .clock import LENGTH_TAG, TX_TIME, WORD_LEN, Clock

# The first burst waits for the receiver's stream, which may start 0.1 s after the flowgraph.
_START_S = 0.2
_POLL_S = 0.02


class BurstScheduler(FrameReader):
    """Turns each frame into a timed, length-tagged burst at the next period that can be reached.

    Args:
        sink: Tells the device's time.
        capturing_source: If given, it is asked for one capture with each burst, and the next burst
            waits until that is in.
    """

    def __init__(
        self,
        waveform: Waveform,
        queue: BurstQueue,
        clock: Clock,
        sink: Any,
        capturing_source: Any,
        lead_s: float,
        invert_spectrum: bool,
    ) -> None:
        super().__init__(
            waveform.frame_len, True, 1, [np.complex64], queue.burst_len, waveform.period_len
        )
        self._queue, self._clock = queue, clock
        self._sink, self._source = sink, capturing_source
        self._lead = clock.ticks(lead_s)
        self._invert = invert_spectrum
        self.reserve_output((queue.in_flight + 1) * queue.burst_len)
        if capturing_source is not None:
            # Companion's source always orders a stream at start. Put off, it is cancelled unbegun.
            capturing_source.set_start_time(clock.to_spec(self._now() + clock.ticks(86400)))

    def start(self) -> bool:
        self._last: Burst | None = None
        with self._queue.changed:
            self._queue.clear()
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        queue, now = self._queue, self._now()
        with queue.changed:
            room = queue.make_room(now)
            if self._source is not None:
                room = min(room, self._may_capture(now))
            if not room:
                queue.changed.wait(_POLL_S)
                return 0
        self._earliest = now + self._lead
        return super().process(inputs, [outputs[0][: room * queue.burst_len]])

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        length = self._queue.burst_len
        for k, frame in enumerate(frames[0]):
            burst = self._book(frame, self._earliest)
            out = outputs[0][k * length : (k + 1) * length]
            copy(frame, out[: len(frame)], self._invert)
            out[len(frame) :] = 0
            offset = self.nitems_written(0) + self.written + k * length
            self.add_item_tag(0, offset, TX_TIME, self._clock.to_tag(burst.tick))
            self.add_item_tag(0, offset, pmt.intern(LENGTH_TAG), pmt.from_long(length))
        return len(frames[0]) * length

    def _book(self, frame: np.ndarray, earliest: int) -> Burst:
        last, period = self._last, self._queue.period
        if last is None:
            grid = math.lcm(WORD_LEN, self._clock.decimation)
            tick = -(-(earliest + self._clock.ticks(_START_S)) // grid) * grid
            steps, burst = 1, Burst(0, tick, frame.copy())
        else:
            steps = max(1, -(-(earliest - last.tick) // period))
            burst = Burst(last.frame + steps, last.tick + steps * period, frame.copy())
        with self._queue.changed:
            self._queue.counts["periods_skipped"] += steps - 1
            self._queue.add(burst)
        if self._source is not None:
            self._order_capture(burst)
        self._last = burst
        return burst

    def _order_capture(self, burst: Burst) -> None:
        if self._last is None:
            stop = uhd.stream_cmd_t(uhd.stream_mode_t.STREAM_MODE_STOP_CONTINUOUS)
            stop.stream_now = True
            self._source.issue_stream_cmd(stop)
        capture = uhd.stream_cmd_t(uhd.stream_mode_t.STREAM_MODE_NUM_SAMPS_AND_DONE)
        capture.stream_now = False
        capture.time_spec = self._clock.to_spec(burst.tick)
        capture.num_samps = self._queue.window_len
        self._source.issue_stream_cmd(capture)

    def _may_capture(self, now: int) -> bool:
        """Captures must not queue up: gr-uhd would give only the first its time."""
        last = self._last
        return last is None or last.heard is not None or now > last.tick + self._queue.patience

    def _now(self) -> int:
        return self._clock.from_spec(self._sink.get_time_now())


def copy(samples: np.ndarray, out: np.ndarray, invert_spectrum: bool) -> None:
    if invert_spectrum:
        np.conjugate(samples, out=out)
    else:
        out[:] = samples
