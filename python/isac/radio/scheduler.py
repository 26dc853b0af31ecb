"""The transmit half of the transceiver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import uhd

from ..bindings.samples import copy_pieces
from ..blocks.base import Ports, end_block
from ..blocks.frames import FrameReader
from ..dsp.phy.waveform import Waveform
from .burst_queue import Burst, BurstQueue
from .clock import LENGTH_TAG, TX_TIME, WORD_LEN, Clock

# The first burst waits for the receiver's stream, which may start 0.1 s after the flowgraph.
_START_S = 0.2
_POLL_S = 0.02
_LEAST_REACH = 2**15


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
        self._length_tag = pmt.intern(LENGTH_TAG), pmt.from_long(queue.burst_len)
        self.output_len = queue.batch * queue.burst_len
        self.reserve_output((queue.in_flight + 1) * queue.burst_len)
        if isinstance(sink, uhd.usrp_sink):
            # It sends one burst a call, but would fetch and sort the tags of all that wait.
            sink.set_max_noutput_items(queue.burst_len)
        if capturing_source is not None:
            # Companion's source always orders a stream at start. Put off, it is cancelled unbegun.
            capturing_source.set_start_time(clock.to_spec(self.now() + clock.ticks(86400)))

    def start(self) -> bool:
        self._last: Burst | None = None
        with self._queue.changed:
            self._queue.clear()
        return super().start()

    def stop(self) -> bool:
        self._queue.has_ended = self.detail().done()
        return super().stop()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        queue, now = self._queue, self.now()
        with queue.changed:
            room = queue.make_room(now)
            if self._source is not None:
                room = min(room, self._may_capture(now))
            if not room:
                queue.changed.wait(_POLL_S)
                return 0
        self._read_at = now
        room = min(room, len(outputs[0]) // queue.burst_len)
        # The tags of frames for which there is no room would be read again at each call.
        reach = max((room + 1) * self._frame_len, _LEAST_REACH)
        return super().process([inputs[0][:reach]], [outputs[0][: room * queue.burst_len]])

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        queue, to_tag, add_tag = self._queue, self._clock.to_tag, self.gateway.add_item_tag
        bursts = outputs[0][: len(frames[0]) * queue.burst_len].reshape(-1, queue.burst_len)
        bursts[:, self._frame_len :] = 0
        offset = self.nitems_written(0) + self.written
        with queue.changed:
            references = [queue.new_reference() for _ in bursts]
        copy_pieces([*frames[0]], references, False)
        copy_pieces(references, [*bursts[:, : self._frame_len]], self._invert)
        with queue.changed:
            for reference in references:
                add_tag(0, offset, TX_TIME, to_tag(self._book(reference, self._read_at).tick))
                add_tag(0, offset, *self._length_tag)
                offset += queue.burst_len
        return bursts.size

    def _book(self, frame: np.ndarray, now: int) -> Burst:
        last, period, earliest = self._last, self._queue.period, now + self._lead
        if last is None:
            # The FPGA's counter steps by words from whatever it was set to, as `now` shows.
            grid = math.lcm(WORD_LEN, self._clock.decimation)
            tick = -(-(earliest + self._clock.ticks(_START_S)) // grid) * grid + now % WORD_LEN
            steps, burst = 1, Burst(0, tick, frame)
        else:
            steps = max(1, -(-(earliest - last.tick) // period))
            burst = Burst(last.frame + steps, last.tick + steps * period, frame)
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

    def end_source(self) -> None:
        """Ends a capturing source. GNU Radio would end it only once its buffer was full."""
        if isinstance(self._source, uhd.usrp_source):
            end_block(self._source)

    def _may_capture(self, now: int) -> bool:
        """Captures must not queue up: gr-uhd would give only the first its time."""
        return self._last is None or self._queue.is_captured(self._last, now)

    def now(self) -> int:
        return self._clock.from_spec(self._sink.get_time_now())
