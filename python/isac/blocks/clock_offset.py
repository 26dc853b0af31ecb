"""The offsets between two radios' clocks."""

import numpy as np

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from ..dsp.simulation import ClockOffset
from .base import CHUNK_LEN, Block, Ports

# What a slower clock adds to a piece, at most: a share, and some samples.
_GROWTH, _SPARE = 0.002, 4


class clock_offset(Block):
    """What a receiver with free-running clocks makes of another radio's signal. It drops all tags.

    There is an input and an output for each of `antennas`. A finite stream loses its last 34
    samples. The other arguments are those of `dsp.simulation.ClockOffset`.
    """

    def __init__(
        self,
        waveform: Waveform,
        carrier_offset_hz: float = 0.0,
        clock_offset_ppm: float = 0.0,
        antennas: int = 1,
    ) -> None:
        ports = range(checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS))
        super().__init__([np.complex64 for _ in ports], [np.complex64 for _ in ports])
        self._clocks = ClockOffset(waveform, carrier_offset_hz, clock_offset_ppm)
        self.output_len = 2 * _SPARE
        for port in ports:
            self.reserve_output(2 * CHUNK_LEN, port)
        self.reserve_input(2 * CHUNK_LEN)

    def set_carrier_offset_hz(self, carrier_offset_hz: float) -> None:
        with self._changing:
            self._clocks.set_carrier_offset_hz(carrier_offset_hz)

    def set_clock_offset_ppm(self, clock_offset_ppm: float) -> None:
        with self._changing:
            self._clocks.set_clock_offset_ppm(clock_offset_ppm)

    def _rewind(self) -> None:
        super()._rewind()
        with self._changing:
            self._clocks.rewind()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        room = int(min(map(len, outputs)) * (1 - _GROWTH)) - _SPARE
        count = min(room, *map(len, inputs))
        with self._changing:
            ys = self._clocks.apply([x[:count] for x in inputs])
        for out, y in zip(outputs, ys, strict=True):
            out[: len(y)] = y
        self.consume_each(count)
        return ys.shape[1]
