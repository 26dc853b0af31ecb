"""The receive half of the transceiver."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..bindings.samples import copy_pieces
from ..blocks.base import WORK_DONE, Ports
from ..dsp.calibration.range_origin import RangeOrigin
from ..dsp.delay import ramp
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from .burst_queue import DEVICE_BUFFER_LEN, Burst, BurstQueue
from .clock import Clock, ReceiveTime
from .echoes import Echo, EchoWriter
from .health import FULL_SCALE, Health, link_advice
from .scanned_origin import ScannedOrigin
from .scheduler import BurstScheduler
from .switching import Switcher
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
# Each burst has an async event. An idle aligner lets them gather for up to this long.
_GATHERING_S = 0.02
_ASYNC_MSGS, _ONLY_ACK = pmt.intern("async_msgs"), pmt.list1(pmt.intern("burst_ack"))
_EVENT_CODE, _TIME_SPEC = pmt.intern("event_code"), pmt.intern("time_spec")
_CHANNEL = pmt.intern("channel")


class FrameAligner(EchoWriter):
    """Cuts each burst's echo out of the received stream by its time, and gives the pair.

    The samples between frames are never touched. A frame waits here until the radio has
    acknowledged its burst, since a fault's async event comes later than the samples. One that need
    not wait goes straight from the input to the output.
    """

    def __init__(
        self,
        waveform: Waveform,
        queue: BurstQueue,
        clock: Clock,
        scheduler: BurstScheduler,
        new_origin: Callable[[], RangeOrigin | ScannedOrigin],
        tuners: tuple[Tuner, Tuner],
        capture: bool,
        invert_spectrum: bool,
        switcher: Switcher | None,
    ) -> None:
        channels = len(tuners[1].actual)
        super().__init__(waveform, channels, channels)
        self._queue, self._clock, self._scheduler = queue, clock, scheduler
        self._new_origin, self._tuners, self._switcher = new_origin, tuners, switcher
        self._capture, self._invert = capture, invert_spectrum
        self._health = Health(self)
        self._gathering_s = min((queue.batch - 1) / waveform.frame_rate, _GATHERING_S)
        self._reset()
        self.listen("async_msgs", self._wake)

    def _reset(self) -> None:
        self._time = ReceiveTime(self._clock)
        self._origin = self._new_origin()
        self._peak = 0.0
        self._is_locked = False
        self._next_measured = self._next_reported = 0
        self._sent_at = 0.0
        self._is_retuned = self._is_idle = False
        self._offsets: list[float] = []
        self._trusted_from = self._closed = self._overflows_before = 0
        self._unsettled = 0

    def start(self) -> bool:
        self._reset()
        self.needed = 1
        if self._switcher:
            self._switcher.start()
        return super().start()

    def stop(self) -> bool:
        if self._switcher:
            self._switcher.stop()
        return super().stop()

    def health(self) -> dict[str, float]:
        levels = {"peak_db": to_db(self._peak**2), "loop_delay_samples": self._origin.delay}
        return {**self._queue.counts, **{name: float(level) for name, level in levels.items()}}

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A USRP's source never ends, and after the last capture it gives nothing either."""
        self._is_idle = True
        if self._queue.has_ended:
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
        count, self._is_idle = min(map(len, inputs)), False
        in_place: list[Burst] = []
        if self._switcher and self._queue.has_ended:  # until then, the scheduler ends the run
            self._switcher.check()
        with self._queue.changed:
            self._note_waiting_events()
            for piece, tick, after_gap in self._time.pieces(self, count):
                in_place += self._listen([stream[piece] for stream in inputs], tick, after_gap)
            self._queue.received_until = self._time.tick
            if self._next_whole() or self._closed != self._queue.counts["frames_dropped"]:
                self._check_tuning()
            written = self._deliver(outputs)
            self._keep(in_place)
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
        sent, received = self._tuners[0].actual[0], self._tuners[1].actual
        is_alike = all(abs(frequency - sent) <= SAME_FREQUENCY for frequency in received)
        self._offsets = [] if is_alike else [frequency - sent for frequency in received]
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

    def _listen(self, streams: Ports, tick: int, after_gap: bool) -> list[Burst]:
        """Gives the bursts' windows what they want of a piece of the streams that starts at `tick`.

        Returns those whose windows lie wholly in it, and are still part of the input's buffer.
        """
        queue, decimation, in_place = self._queue, self._clock.decimation, []
        length, window_len = len(streams[0]), queue.window_len
        queue.counts["overflows"] += after_gap and not self._capture
        for burst in queue.bursts:
            if burst.heard is not None:
                continue
            start, spare = divmod(burst.tick - tick, decimation)
            if start >= length:
                break
            if start < 0 and (not burst.filled or after_gap):
                burst.heard = False
                queue.counts["overflows"] += self._capture
                continue
            start, missing = max(start, 0), window_len - burst.filled
            parts = [stream[start : start + missing] for stream in streams]
            if not burst.filled:
                burst.sent_at = spare / decimation
            if len(parts[0]) == window_len:
                burst.window = parts
                in_place.append(burst)
            else:
                burst.window = burst.window or [*np.empty((len(parts), window_len), np.complex64)]
                rest = [samples[burst.filled :][: len(parts[0])] for samples in burst.window]
                copy_pieces(parts, rest, False)
            burst.filled += len(parts[0])
            if burst.filled == window_len:
                burst.heard = True
        return in_place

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

    def _keep(self, in_place: list[Burst]) -> None:
        """Copies the windows that must wait, since the input's buffer will be filled again."""
        waiting = [burst for burst in in_place if burst.window]
        pieces = [samples for burst in waiting for samples in burst.window]
        for burst in waiting:
            burst.window = [np.empty_like(samples) for samples in burst.window]
        copy_pieces(pieces, [samples for burst in waiting for samples in burst.window], False)

    def _deliver(self, outputs: Ports) -> int:
        """Writes the frames that are ready, as far as there is room. Returns the samples."""
        queue, length, echoes, starts = self._queue, self._frame_len, list[Echo](), []
        while (burst := self._next_whole()) and len(echoes) < len(outputs[0]) // length:
            if found := self._echo_of(burst):
                echoes.append(found[0])
                starts.append(found[1])
            queue.close("frames" if found else "frames_dropped")
        if echoes:
            self._note_peaks(self.write_echoes(outputs, 0, echoes, self._invert))
        for k, (echo, start) in enumerate(
            zip(echoes, starts, strict=True) if self._offsets else ()
        ):
            self._match_frequencies(
                [y[k * length :][:length] for y in outputs[1:]], echo.number, start
            )
        return len(echoes) * length

    def _echo_of(self, burst: Burst) -> tuple[Echo, int] | None:
        """With where it starts in the window. None if it must be dropped."""
        assert burst.reference is not None
        counts, origin = self._queue.counts, self._origin
        if self._is_retuned or burst.frame < self._trusted_from:
            counts["frames_retuned"] += 1
            return None
        if not self._is_settled(burst):
            return None
        is_due = burst.frame >= self._next_measured
        if burst.setting and isinstance(origin, ScannedOrigin):
            is_due = origin.is_due(burst.setting.beams, burst.frame, is_due)
        is_measured = is_due or burst.sent_at != self._sent_at
        if is_measured or not self._is_locked:
            window = np.empty((len(burst.window), self._queue.window_len), np.complex64)
            peak = max(copy_pieces(burst.window, [*window], self._invert))
            if is_measured:
                self._next_measured, self._sent_at = burst.frame + origin.interval, burst.sent_at
                self._match_frequencies([*window], burst.frame, 0)
                self._is_locked = origin.locate(burst.reference, window, burst.sent_at)
                self.warn_of(origin.doubts)
            if not self._is_locked:
                self._note_peaks([peak])
                counts["frames_unlocked"] += 1
                self.warn_once(
                    "frames without leakage are dropped: raise a gain, or calibrate and turn "
                    "lock_to_leakage off"
                )
                return None
        delay, length = burst.sent_at + origin.delay, self._frame_len
        start = min(max(math.floor(delay), 0), self._queue.window_len - length)
        received = [samples[start : start + length] for samples in burst.window]
        correction = origin.correction(delay - start) if is_measured else None
        return Echo(burst.frame, burst.reference, received, correction, burst.beam_tag), start

    def _is_settled(self, burst: Burst) -> bool:
        """Its samples are in, so beams that are not yet known to stand came too late for it."""
        if not burst.setting or burst.setting.settled <= burst.tick:
            self._unsettled = 0
            return True
        self._queue.counts["frames_unsettled"] += 1
        self._unsettled += 1
        if self._switcher and self._unsettled > self._switcher.patience:
            self.warn_once(
                "whole dwells are dropped, since the beams take longer to be set and to settle: "
                "lengthen the dwell or the frame period"
            )
        return False

    def _note_peaks(self, peaks: list[float]) -> None:
        self._peak = peaks[-1]
        if clipped := sum(peak >= FULL_SCALE for peak in peaks):
            self._queue.counts["frames_clipped"] += clipped
            self.warn_once("the receiver clips, which makes false targets: lower a gain")

    def _match_frequencies(self, channels: Ports, frame: int, start: int) -> None:
        """Takes out what the synthesizers differ by, which would read as a velocity.

        The samples are those from `start` on in that frame's window.
        """
        first = frame * self._queue.period // self._clock.decimation + start
        for samples, offset in zip(channels, self._offsets, strict=False):
            step = offset / self._clock.sample_rate * (-1 if self._invert else 1)
            samples *= ramp(step * first % 1, step, len(samples))

    def _wake(self, message: Any) -> None:
        """Takes that async event and those behind it, which would each cost a round of calls."""
        if self._is_idle and self._gathering_s:
            self._is_idle = False
            time.sleep(self._gathering_s)
        with self._queue.changed:
            self._note_async_event(message)
            self._note_waiting_events()
            self._take_stock()

    def _note_waiting_events(self) -> None:
        take, note = self.gateway.delete_head_nowait, self._note_async_event
        for _ in range(self.gateway.nmsgs(_ASYNC_MSGS)):
            self.handle("async_msgs", note, take(_ASYNC_MSGS))

    def _note_async_event(self, message: Any) -> None:
        fields, queue = pmt.cdr(message), self._queue
        events = pmt.dict_ref(fields, _EVENT_CODE, pmt.PMT_NIL)
        spec = pmt.dict_ref(fields, _TIME_SPEC, pmt.PMT_NIL)
        tick, channel = None, 0
        if self._switcher and self._switcher.channels > 1:
            channel = pmt.to_uint64(pmt.dict_ref(fields, _CHANNEL, pmt.PMT_NIL))
        if not pmt.is_null(spec):
            tick = self._clock.ticks(pmt.to_long(pmt.car(spec)), pmt.to_double(pmt.cdr(spec)))
        if pmt.equal(events, _ONLY_ACK):
            queue.acknowledge(tick, channel)
            return
        names = set(pmt.write_string(events).strip("()").split())
        for counter in sorted({_FAULTS[name] for name in names & _FAULTS.keys()}):
            queue.invalidate(counter, tick, channel)
        if "underflow" in names and queue.burst_len > DEVICE_BUFFER_LEN:
            self.warn_once(
                f"a burst of {queue.burst_len} samples ran dry. Send fewer symbols: "
                f"up to {DEVICE_BUFFER_LEN} samples wait whole in the radio"
            )
        if "burst_ack" in names:
            queue.acknowledge(tick, channel)
