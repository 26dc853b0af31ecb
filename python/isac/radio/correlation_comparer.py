"""The paper's experiment: the received correlation of QPSK, 16QAM and 64QAM, side by side."""

from collections.abc import Sequence

import numpy as np

from ..blocks.base import Ports, optional_ports
from ..blocks.frames import CORRECTION_KEY, FrameReader
from ..blocks.messages import to_message, vector_of
from ..dsp import checks
from ..dsp.calibration.received_correlation import received_correlation
from ..dsp.phy.constellations import PAPER_CONSTELLATIONS
from ..dsp.phy.waveform import Waveform
from ..dsp.units import range_from_delay, to_db


class correlation_comparer(FrameReader):
    """The periodic correlation of received frames with their reference, for each constellation.

    Input 0 is the reference, from `ofdm_source`, and input 1 the received frames. Once it has seen
    all three constellations, each frame gives one vector on each output: the latest correlation of
    QPSK, 16QAM and 64QAM in dB, one value for each range cell, with the strongest path in the
    middle. For each frame, `sidelobes` gives `frame`, `constellation`, that path's `range_m`, and
    `floor_db`, the median of the correlation.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        checks.choice("the waveform's scheme", waveform.scheme, ["ofdm"])
        checks.integer("the waveform's symbols_per_frame", waveform.symbols_per_frame, 4)
        vector = (np.float32, (waveform.active_subcarriers,))
        super().__init__(
            waveform.frame_len,
            True,
            2,
            optional_ports(vector, vector, vector),
            1,
            waveform.period_len,
        )
        self._latest: dict[str, np.ndarray] = {}
        self._correction: np.ndarray | float = 1.0
        self.announce("sidelobes", is_pdu=False)

    def _rewind(self) -> None:
        super()._rewind()
        self._latest, self._correction = {}, 1.0

    def process(self, inputs: Ports, outputs: Ports) -> int:
        # One frame a call, since each may have a correction of its own.
        starts = self.frame_starts(inputs[0][: min(map(len, inputs))])
        first = starts[0][0] if starts else min(map(len, inputs))
        for _, value in self.input_tags(1, CORRECTION_KEY, first + 1):
            self._correction = vector_of(value)
        end = first + self.waveform.frame_len
        return super().process([x[:end] for x in inputs], outputs)

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        found = received_correlation(self.waveform, frames[0][0], frames[1][0], self._correction)
        if found is None:
            return 0
        constellation, delay, power = found
        self._latest[constellation] = to_db(power)
        result = {
            "frame": index,
            "constellation": constellation,
            "range_m": range_from_delay(delay / self.waveform.sample_rate),
            "floor_db": float(to_db(np.median(power))),
        }
        self.publish("sidelobes", to_message(result))
        if len(self._latest) < len(PAPER_CONSTELLATIONS):
            return 0
        for out, name in zip(outputs, PAPER_CONSTELLATIONS, strict=False):
            out[0] = self._latest[name]
        return 1
