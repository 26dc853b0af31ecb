"""The block that spreads a frame over time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .base import Ports
from .frames import FrameReader, buffer_len, tag_frame


class pulser(FrameReader):
    """Cuts each frame into pulses of a few symbols, and tags those as frames of their own.

    So one frame of the link spans a whole map of slow targets with few samples, at the price of
    SNR and data rate. The samples stay as they are, with no gaps: a data receiver takes them as
    they come, and the scene and the radar take them for the waveform `pulses`.

    Args:
        waveform: That of the frames. Its frame period must be a whole number of pulse periods.
        pulses: The same symbols, in shorter frames with a shorter period.
    """

    def __init__(self, waveform: Waveform, pulses: Waveform) -> None:
        checks.instance("waveform", waveform, Waveform)
        checks.instance("pulses", pulses, Waveform)
        timing = {name: getattr(pulses, name) for name in ("symbols_per_frame", "frame_period_s")}
        if replace(waveform, scheme=pulses.scheme, **timing) != pulses:
            raise ValueError("pulses may differ from waveform only in symbols and period")
        self._count, symbols_left = divmod(waveform.symbols_per_frame, pulses.symbols_per_frame)
        self._periods, samples_left = divmod(waveform.period_len, pulses.period_len)
        if symbols_left or samples_left or self._periods < self._count:
            raise ValueError(
                f"the {waveform.symbols_per_frame} symbols of a frame must make whole pulses of "
                f"{pulses.symbols_per_frame}, and its period of {waveform.period_len} samples must "
                f"hold at least as many whole pulse periods of {pulses.period_len}"
            )
        length = waveform.frame_len
        super().__init__(length, True, 1, [np.complex64], length, waveform.period_len)
        self.reserve_output(buffer_len(length))

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        samples, pulse_len = frames[0].ravel(), self._frame_len // self._count
        outputs[0][: len(samples)] = samples
        for k in range(len(samples) // pulse_len):
            frame, pulse = divmod(k, self._count)
            number = (index + frame) * self._periods + pulse
            tag_frame(self, 0, self.written + k * pulse_len, number)
        return len(samples)
