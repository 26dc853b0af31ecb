"""When a user's bursts leave by its USRP's clock, and which of them can be trusted to."""

from dataclasses import dataclass, replace

import numpy as np

from ..dsp.calibration.loop import MAX_LOOP_DELAY
from ..dsp.link.formats.v3.layout import bursts_in_superframe
from ..dsp.phy.waveform import Waveform
from .burst_queue import burst_len
from .clock import Clock

# After an overflow the link goes on by its old lock for its lead, which is a second at most, and
# for the superframes that it takes to notice.
_DOUBT_S, _DOUBT_SUPERFRAMES = 1.0, 8
# How far the two radios' references may differ, and the samples by which a lock may be off.
_MOST_DRIFT, _LOCK_ERROR = 50e-6, 64


@dataclass(frozen=True)
class _Stream:
    """The received stream since its latest gap.

    Attributes:
        origin: The tick that sample 0 would have had.
        gaps: How many there have been.
        doubtful_until: The sample up to which the link may not have noticed the latest.
    """

    origin: int
    gaps: int
    doubtful_until: int


class AnswerTimes:
    """Turns places in the received stream into ticks. One thread follows, and another asks.

    An overflow takes samples out of the stream, so a place that was mid-gap before it is anywhere
    after it. The base's schedule goes on in ticks, though. For a while after an overflow, a burst
    is therefore trusted only if it leaves whole periods after the last one that was.

    Attributes:
        frame_len: The samples in the user's burst.
        burst_len: The same with the zeros that flush the radio.
        per_run: The bursts that the link makes at a time.
    """

    def __init__(self, waveform: Waveform, symbols: int, clock: Clock) -> None:
        self.frame_len = symbols * waveform.symbol_len
        # The base's window outlasts its burst by the longest loop delay. As much is kept clear
        # before its next burst, for the delays of both radios and of the way there and back.
        kept_clear = MAX_LOOP_DELAY + _LOCK_ERROR
        room = waveform.period_len - waveform.frame_len - 2 * kept_clear
        if self.frame_len > room:
            raise ValueError(
                f"an answer of {symbols} symbols would reach into the base's radar window: there "
                f"is room for {max(room, 0) // waveform.symbol_len}. Lower reverse_symbols, or "
                "lengthen the frame period"
            )
        answer = replace(waveform, symbols_per_frame=symbols)
        self.burst_len, self.per_run = burst_len(answer), bursts_in_superframe(answer)
        self._step = clock.decimation
        self._period = waveform.period_len * self._step
        self._play = ((room - self.frame_len) // 2 + _LOCK_ERROR) * self._step
        self._doubt_len = round(_DOUBT_S * waveform.sample_rate) + (
            _DOUBT_SUPERFRAMES * self.per_run * waveform.period_len
        )
        self.clear()

    def clear(self) -> None:
        self._stream: _Stream | None = None
        self._trusted: int | None = None

    def follow(self, position: int, tick: int, gaps: int) -> None:
        """The sample at `position` has the time `tick`, and there were `gaps` before it."""
        old = self._stream or _Stream(0, 0, 0)
        until = position + self._doubt_len if gaps > old.gaps else old.doubtful_until
        self._stream = _Stream(tick - position * self._step, gaps, until)

    def ticks(self, dues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time of each of these received samples, and whether a burst may leave then."""
        if (stream := self._stream) is None:
            return dues, np.zeros(len(dues), bool)
        ticks, is_trusted = stream.origin + dues * self._step, dues >= stream.doubtful_until
        if self._trusted is not None:
            since, half = ticks - self._trusted, self._period // 2
            error = _LOCK_ERROR * self._step + _MOST_DRIFT * np.abs(since)
            miss = np.abs((since + half) % self._period - half)
            is_trusted |= (miss <= error) & (miss + error <= self._play)
        if is_trusted.any():
            self._trusted = int(ticks[is_trusted][-1])
        return ticks, is_trusted
