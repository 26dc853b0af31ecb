"""The transmit half of the responder."""

from typing import Any

import numpy as np
import pmt
from gnuradio import uhd

from ..blocks.base import Block, Ports
from ..blocks.duplex_halves import DUE_KEY
from ..blocks.messages import fields_of
from .answer_times import AnswerTimes
from .clock import LENGTH_TAG, TX_TIME, WORD_LEN, Clock
from .health import Health
from .tuning import Tuner

# From here through the sink and the network. A burst that is late all the same is not sent either:
# the radio discards it, and the sink logs that.
_LEAST_LEAD_S = 0.001
_COUNTERS = "frames_sent", "late_bursts", "doubtful_bursts", "frames_retuned"


class AnswerScheduler(Block):
    """Turns runs of bursts with `isac_due` tags into timed, length-tagged bursts."""

    def __init__(
        self, times: AnswerTimes, clock: Clock, sink: Any, tuner: Tuner, invert_spectrum: bool
    ) -> None:
        super().__init__([np.complex64], [np.complex64])
        self._times, self._clock, self._sink, self._tuner = times, clock, sink, tuner
        self._invert = invert_spectrum
        self._length_tag = pmt.intern(LENGTH_TAG), pmt.from_long(times.burst_len)
        self.needed, self.output_len = times.frame_len, times.per_run * times.burst_len
        self.reserve_input(4 * times.per_run * times.frame_len)
        self.reserve_output(4 * self.output_len)
        if isinstance(sink, uhd.usrp_sink):
            # It sends one burst a call, but would fetch and sort the tags of all that wait.
            sink.set_max_noutput_items(times.burst_len)
        self._health = Health(self)
        self.listen("reception", self._note_reception)
        self._reset()

    def _reset(self) -> None:
        self._counts = dict.fromkeys(_COUNTERS, 0)
        self._reception = {"overflows": 0, "peak_db": -np.inf}
        self._free_from = 0

    def start(self) -> bool:
        self._reset()
        return super().start()

    def health(self) -> dict[str, float]:
        return {**self._counts, **self._reception}

    def _note_reception(self, message: Any) -> None:
        self._reception = fields_of(message, *self._reception)
        self._health.publish(self.health())

    def process(self, inputs: Ports, outputs: Ports) -> int:
        frame_len, burst_len = self._times.frame_len, self._times.burst_len
        count = min(len(inputs[0]) // frame_len, len(outputs[0]) // burst_len)
        ticks, is_sent = self._book(self._dues(count))
        frames = inputs[0][: count * frame_len].reshape(count, frame_len)[is_sent]
        bursts = outputs[0][: len(frames) * burst_len].reshape(-1, burst_len)
        bursts[:, :frame_len] = frames.conj() if self._invert else frames
        bursts[:, frame_len:] = 0
        offset, add_tag = self.nitems_written(0), self.gateway.add_item_tag
        for k, tick in enumerate(ticks[is_sent].tolist()):
            add_tag(0, offset + k * burst_len, TX_TIME, self._clock.to_tag(tick))
            add_tag(0, offset + k * burst_len, *self._length_tag)
        self.consume_each(count * frame_len)
        return bursts.size

    def _dues(self, count: int) -> np.ndarray:
        frame_len = self._times.frame_len
        tags = self.input_tags(0, DUE_KEY, count * frame_len)
        if [position for position, _ in tags] != list(range(0, count * frame_len, frame_len)):
            raise ValueError(
                f"the responder needs bursts of {frame_len} samples, each with an isac_due tag: "
                "connect a duplex_link with the role 'user', the same waveform and the same "
                "reverse_symbols, and simulated off"
            )
        return np.array([pmt.to_uint64(value) for _, value in tags], np.int64)

    def _book(self, dues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each burst's time, and whether it is to be sent. Those that are not are counted."""
        ticks, is_trusted = self._times.ticks(dues)
        if change := self._tuner.change():
            self.warn_once(f"{change}. Nothing is sent until the radio is as it was")
            self._counts["frames_retuned"] += len(dues)
            return ticks, np.zeros(len(dues), bool)
        now = self._clock.from_spec(self._sink.get_time_now())
        # The FPGA's counter steps by words from whatever it was set to, as `now` shows.
        ticks = now + (ticks - now + WORD_LEN // 2) // WORD_LEN * WORD_LEN
        is_late = ticks < max(now + self._clock.ticks(_LEAST_LEAD_S), self._free_from)
        is_sent = is_trusted & ~is_late
        self._counts["frames_sent"] += int(is_sent.sum())
        self._counts["doubtful_bursts"] += int((~is_trusted).sum())
        self._counts["late_bursts"] += int((is_trusted & is_late).sum())
        if is_sent.any():
            self._free_from = ticks[is_sent][-1] + self._times.burst_len * self._clock.decimation
        return ticks, is_sent
