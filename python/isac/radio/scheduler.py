"""The transmit half of the transceiver."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import uhd

from ..bindings.samples import copy_pieces
from ..blocks.base import Ports, end_block
from ..blocks.beam_tags import BEAM_KEY, BeamTag, beams_at
from ..blocks.frames import FrameReader
from ..dsp.phy.waveform import Waveform
from .beamformers import Beams
from .burst_queue import Burst, BurstQueue
from .clock import LENGTH_TAG, TX_TIME, WORD_LEN, Clock
from .switching import Switcher

# The first burst waits for the receiver's stream, which may start 0.1 s after the flowgraph.
_START_S = 0.2
_LEAST_WAIT_S, _POLL_S = 0.001, 0.02
_LEAST_REACH = 2**15


class BurstScheduler(FrameReader):
    """Turns each frame into a timed, length-tagged burst at the next period that can be reached.

    Args:
        sink: Tells the device's time.
        capturing_source: If given, it is asked for one capture with each burst, and the next burst
            waits until that is in.
        switcher: If given, the frames have beams. There is an output for each of its channels.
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
        switcher: Switcher | None,
    ) -> None:
        out_sig = [np.complex64] * (switcher.channels if switcher else 1)
        super().__init__(waveform.frame_len, True, 1, out_sig, queue.burst_len, waveform.period_len)
        self._queue, self._clock, self._switcher = queue, clock, switcher
        self._sink, self._source = sink, capturing_source
        self._lead = clock.ticks(lead_s)
        self._invert = invert_spectrum
        self._length_tag = pmt.intern(LENGTH_TAG), pmt.from_long(queue.burst_len)
        self.output_len = queue.batch * queue.burst_len
        for port in range(len(out_sig)):
            self.reserve_output((queue.in_flight + 1) * queue.burst_len, port)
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
        if self._switcher:
            self._switcher.check()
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
        frames = inputs[0][:reach]
        if self._switcher:
            known = max(now, queue.reported_until)
            admitted, ready = self._switcher.admit(self._upcoming(len(frames)), known)
            if not (room := int(min(room, admitted))):
                wait_s = min(max(self._clock.seconds(ready - known), _LEAST_WAIT_S), _POLL_S)
                with queue.changed:
                    queue.changed.wait(wait_s)
                return 0
        return super().process([frames], [y[: room * queue.burst_len] for y in outputs])

    def _upcoming(self, length: int) -> Iterator[tuple[int, Beams]]:
        """For the frames in the next samples: when the beams may be switched, and to which."""
        first = self._free_from(self._last, self._read_at)
        for k, (_, value) in enumerate(self.input_tags(0, BEAM_KEY, length)):
            yield first + k * self._queue.period, BeamTag.of(value)[:2]

    def _free_from(self, last: Burst | None, now: int) -> int:
        """When that burst's echoes are over. Without one, well before the first."""
        if last is None:
            return now + self._lead + self._clock.ticks(_START_S / 2)
        return last.tick + self._queue.window_len * self._clock.decimation

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        queue, to_tag, add_tag = self._queue, self._clock.to_tag, self.gateway.add_item_tag
        count, length = len(frames[0]), self._frame_len
        channels = [y[: count * queue.burst_len].reshape(count, -1) for y in outputs]
        for bursts in channels:
            bursts[:, length * (len(channels) == 1) :] = 0
        starts = range(self.first_at, self.first_at + count * length, length)
        tags = [*beams_at(self, starts, starts.stop).values()] if self._switcher else []
        if not (tags or self._last) and self.input_tags(0, BEAM_KEY, starts.stop):
            self.warn_once("the frames have beams, which nothing sets: give the transceiver beams")
        offset = self.nitems_written(0) + self.written
        with queue.changed:
            references = [queue.new_reference() for _ in range(count)]
        copy_pieces([*frames[0]], references, False)
        turns = [tag.tx % len(channels) for tag in tags] or [0] * count
        copy_pieces(
            references, [channels[c][k, :length] for k, c in enumerate(turns)], self._invert
        )
        with queue.changed:
            for k, reference in enumerate(references):
                burst = self._book(reference, self._read_at, tags[k] if tags else None)
                add_tag(0, offset, TX_TIME, to_tag(burst.tick))
                add_tag(0, offset, *self._length_tag)
                if burst.setting:
                    add_tag(0, offset, BEAM_KEY, burst.beam_tag)
                offset += queue.burst_len
        return count * queue.burst_len

    def _book(self, frame: np.ndarray, now: int, tag: BeamTag | None) -> Burst:
        last, period, earliest = self._last, self._queue.period, now + self._lead
        if last is None:
            # The FPGA's counter steps by words from whatever it was set to, as `now` shows.
            grid = math.lcm(WORD_LEN, self._clock.decimation)
            tick = -(-(earliest + self._clock.ticks(_START_S)) // grid) * grid + now % WORD_LEN
            steps, burst = 1, Burst(0, tick, frame)
        else:
            steps = max(1, -(-(earliest - last.tick) // period))
            burst = Burst(last.frame + steps, last.tick + steps * period, frame)
        if self._switcher and tag:
            burst.beam_tag = tag.to_value()
            burst.setting = self._switcher.setting_for(tag[:2], self._free_from(last, now), now)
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
