"""The ISL probe."""

import math

import numpy as np

from ..dsp import checks
from ..dsp.correlation import counted_lags, sidelobes
from ..dsp.phy.waveform import Waveform
from .base import Ports, optional_ports
from .correlating import CorrelatingBlock
from .messages import to_message


class isl_probe(CorrelatingBlock):
    """Each frame's integrated and peak sidelobe level, linear.

    Output 0 is the ISL and output 1 the PSL, one float a frame; both may be left unconnected. A
    frame of zeros, or one that is not finite, gives NaN.

    The message output `sidelobes` gives a dictionary for each frame: `frame`, its number, `isl` and
    `psl`, and how they were measured: `periodic`, `frame_len`, `min_lag` and `max_lag`. With a
    waveform there is one for each of the waveform's frames, with the means over it.

    Args:
        frame_len: Samples in a frame.
        periodic: Wrap around the frame's end.
        max_lag: The last lag that counts; None for all.
        waveform: If given, follow its frame tags and skip its prefixes.
        min_lag: The first lag that counts, which can leave out the main lobe: see `dsp.isl`.
        report_every: Publish for one frame in this many. With no stream output connected, only
            those are measured.
    """

    def __init__(
        self,
        frame_len: int,
        periodic: bool = False,
        max_lag: int | None = None,
        waveform: Waveform | None = None,
        *,
        min_lag: int = 1,
        report_every: int = 1,
    ) -> None:
        self._report_every, self._seen = checks.integer("report_every", report_every, 1), 0
        self._max_lag, self._min_lag = max_lag, min_lag
        super().__init__(frame_len, periodic, waveform, optional_ports(np.float32, np.float32))
        self._isl = self._psl = math.nan
        self.announce("sidelobes", is_pdu=False)

    def _rewind(self) -> None:
        super()._rewind()
        self._seen = 0
        self._isl = self._psl = math.nan

    def set_periodic(self, periodic: bool) -> None:
        counted_lags(self.frame_len, periodic, self._max_lag, self._min_lag)
        super().set_periodic(periodic)

    def set_max_lag(self, max_lag: int | None) -> None:
        counted_lags(self.frame_len, self._periodic, max_lag, self._min_lag)
        self._max_lag = max_lag

    def set_min_lag(self, min_lag: int) -> None:
        counted_lags(self.frame_len, self._periodic, self._max_lag, min_lag)
        self._min_lag = min_lag

    def isl(self) -> float:
        """The latest frame's ISL, for a Function Probe; NaN before the first."""
        return self._isl

    def psl(self) -> float:
        """The latest frame's PSL."""
        return self._psl

    def correlate(self, index: int | None, frames: np.ndarray, outputs: Ports) -> None:
        periodic, max_lag, min_lag = self._periodic, self._max_lag, self._min_lag
        size = self.items_per_frame
        count = 0 if index is None else len(frames) // size
        reported = np.arange(-self._seen % self._report_every, count, self._report_every)
        rows = (size * reported[:, None] + np.arange(size)).ravel()
        self._seen += count
        if not outputs and self._report_every > 1:
            if not rows.size:
                return
            frames, rows = frames[rows], np.arange(rows.size)
        levels = sidelobes(frames, periodic, max_lag, min_lag)
        for out, values in zip(outputs, levels, strict=False):
            out[:] = values
        self._isl, self._psl = (float(values[-1]) for values in levels)
        if index is not None and self.is_heard("sidelobes"):
            means = (values[rows].reshape(-1, size).mean(axis=1) for values in levels)
            last = self.frame_len - 1 if max_lag is None else int(max_lag)
            kind = {"periodic": bool(periodic), "frame_len": self.frame_len}
            kind |= {"min_lag": int(min_lag), "max_lag": last}
            for frame, isl, psl in zip((index + reported).tolist(), *means, strict=True):
                self.publish(
                    "sidelobes", to_message({"frame": frame, "isl": isl, "psl": psl, **kind})
                )
