"""The autocorrelator."""

import numpy as np

from ..dsp.correlation import autocorrelation
from ..dsp.phy.waveform import Waveform
from .base import Ports
from .correlating import CorrelatingBlock, checked_frame_len
from .frames import buffer_len


class autocorrelator(CorrelatingBlock):
    """For each frame of the input, one vector of its autocorrelation at lags 0 to frame_len − 1.

    Args:
        frame_len: Samples in a frame, and lags in a vector.
        periodic: Wrap around the frame's end.
        waveform: If given, follow its frame tags and skip its prefixes.
    """

    def __init__(
        self, frame_len: int, periodic: bool = False, waveform: Waveform | None = None
    ) -> None:
        frame_len = checked_frame_len(frame_len)
        super().__init__(frame_len, periodic, waveform, [(np.complex64, (frame_len,))])
        self.reserve_output(buffer_len(self._frame_len) // frame_len)

    def correlate(self, index: int | None, frames: np.ndarray, outputs: Ports) -> None:
        autocorrelation(frames, self._periodic, out=outputs[0])
