"""The base of the blocks that send frames."""

import time
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.ofdm import FrameModulator
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from ..io.power import read_power
from .base import MAX_QUEUED_S, WORK_DONE, Block, Ports
from .frames import buffer_len, tag_frame
from .messages import vector_of

# Throttled frames that are closer together than the first of these go in runs of the second, and
# make up for a delay of up to the third.
_SHORTEST_PAUSE_S, _PACED_RUN_S, _SLACK_S = 0.005, 0.04, 0.3

Power = ArrayLike | str | PathLike | None


class FrameTransmitter(Block):
    """Sends tagged frames that `render` makes, each with one power allocation throughout.

    Args:
        waveform: The waveform description.
        power: One value for each active subcarrier, or a power file's path; None is flat. A vector
            on the message input `power` replaces it from the next frame on.
        backoff_db: How far the mean power lies below full scale.
        fill_gaps: Send zeros between frames, as the frame period asks. Without them only the tags
            tell the time, which suits timed bursts and saves work.
        frames: End after this many; 0 never ends.
        wait_for_power: Send nothing before the first power message.
        in_sig: The stream input, if any, of which each frame takes `_input_len()` items.
        max_frame_rate: For a simulation that is watched: send at most this many frames a second,
            evenly; 0 for no limit.
    """

    def __init__(
        self,
        waveform: Waveform,
        power: Power,
        backoff_db: float,
        fill_gaps: bool,
        frames: int = 0,
        wait_for_power: bool = False,
        in_sig: Any = None,
        max_frame_rate: float = 0.0,
    ) -> None:
        super().__init__(in_sig, [np.complex64])
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self._modulator = FrameModulator(waveform, backoff_db=backoff_db)
        self.set_power(power)
        self._waiting = wait_for_power
        self._gap_len = waveform.period_len - waveform.frame_len if fill_gaps else 0
        self._last = checks.integer("frames", frames) or None
        self._index = self._gap_left = 0
        self._has_warned = False
        self._due_s = 0.0
        self.set_max_frame_rate(max_frame_rate)
        self.output_len = waveform.frame_len
        queued = min(2 * buffer_len(waveform.frame_len), round(MAX_QUEUED_S * waveform.sample_rate))
        self.reserve_output(max(queued, 3 * waveform.frame_len) + waveform.frame_len)
        self.reserve_input(buffer_len(waveform.frame_len))
        self.listen("power", self._take_power)

    def render(self, modulator: FrameModulator, symbols: np.ndarray, out: np.ndarray) -> float:
        """Writes the next frame with `modulator`, and returns what that returned."""
        raise NotImplementedError

    def _input_len(self) -> int:
        """The items that the next frame takes from the stream input."""
        return 0

    def _run_len(self) -> int:
        """The most frames that `render` can fill at once. Runs spare calls."""
        return 1

    def _rewind(self) -> None:
        super()._rewind()
        self._index = 0

    def start(self) -> bool:
        self.needed, self._gap_left = 1, 0
        return super().start()

    def stop(self) -> bool:
        if self._gathered.count and self.detail().done() and not self._has_ended():
            self.logger.warn(
                f"the last {self._gathered.count} items were not sent: a frame takes {self.needed}"
            )
        return super().stop()

    def power(self) -> np.ndarray:
        """The allocation that the next frame will have, with mean 1."""
        return self._modulator.power.copy()

    def set_power(self, power: Power) -> None:
        if isinstance(power, str | PathLike):
            power = read_power(power, self.waveform)
        with self._changing:
            self._modulator = FrameModulator(self.waveform, power, self._modulator.backoff_db)
            self._waiting = False

    def set_backoff_db(self, backoff_db: float) -> None:
        with self._changing:
            self._modulator = FrameModulator(self.waveform, self._modulator.power, backoff_db)

    def set_max_frame_rate(self, max_frame_rate: float) -> None:
        if 0 < checks.number("max_frame_rate", max_frame_rate, 0) < 0.5:  # or stopping would lag
            raise ValueError(f"max_frame_rate must be 0 or at least 0.5, not {max_frame_rate}")
        self._pause_s = 1 / max_frame_rate if max_frame_rate else 0.0

    def process(self, inputs: Ports, outputs: Ports) -> int:
        out, symbols = outputs[0], inputs[0] if inputs else np.empty(0)
        frame_len = self.waveform.frame_len
        written = read = step = 0
        if self._waiting and inputs:  # the scheduler would call again at once
            time.sleep(MAX_QUEUED_S)
        while not self._waiting:
            step = self._input_len() if inputs else 0
            zeros = min(self._gap_left, len(out) - written)
            out[written : written + zeros] = 0
            written, self._gap_left = written + zeros, self._gap_left - zeros
            if written + frame_len > len(out) or read + step > len(symbols) or self._has_ended():
                break
            if self._pause_s and written:
                break
            count = 1
            if not self._gap_len:
                count = min((len(out) - written) // frame_len, self._run_len())
                count = min(count, (len(symbols) - read) // step) if step else count
                count = min(count, self._last - self._index) if self._last else count
            if self._pause_s:
                count = self._wait_for_turn(count)
            frames = out[written : written + count * frame_len]
            taken = symbols[read : read + count * step]
            self._note_scale(self.render(self._modulator, taken, frames))
            for _ in range(count):
                tag_frame(self, 0, written, self._index)
                self._index, written = self._index + 1, written + frame_len
            read, self._gap_left = read + len(taken), self._gap_len
        if inputs:
            self.consume_each(read)
            self.needed = 0 if self._gap_left else max(step, 1)
        return WORK_DONE if written == 0 and self._has_ended() else written

    def _take_power(self, message: Any) -> None:
        self.set_power(vector_of(message))

    def _wait_for_turn(self, most: int) -> int:
        """Returns how many frames may go."""
        pause_s, now = self._pause_s, time.monotonic()
        is_run = 0 < pause_s < _SHORTEST_PAUSE_S
        count = min(most, int(_PACED_RUN_S / pause_s)) if is_run else 1
        time.sleep(max(self._due_s - now, 0))
        if now > self._due_s + _SLACK_S * is_run:
            self._due_s = now
        self._due_s += count * pause_s
        return count

    def _has_ended(self) -> bool:
        return self._index == self._last

    def _note_scale(self, scale: float) -> None:
        if scale < 1 and not self._has_warned:
            self._has_warned = True
            self.logger.warn(
                f"a frame would clip, and is sent {-to_db(scale**2):.1f} dB lower. "
                "So is any later one that would; raise backoff_db to keep the level steady"
            )
