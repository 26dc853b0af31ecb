"""The 5G NR source."""

from dataclasses import replace
from os import PathLike

import numpy as np

from ..dsp.phy.nr.modem import NrModem
from ..dsp.phy.nr.signal import Downlink, by_block
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB, FrameModulator, unclipped
from ..io.power import read_power
from .transmitter import FrameTransmitter, Power


class nr_source(FrameTransmitter):
    """The frames of `dsp.nr_signal`: PRS, or data with DM-RS, in a TDD pattern.

    The blocks behind it take `modem.waveform`, and a `range_doppler` takes the modem too.

    Args:
        power: One value for each resource block. If there is one for each subcarrier, as in a
            power file or an allocator's message, a block gets their mean.

    The other arguments are those of `dsp.nr_signal` and of FrameTransmitter.
    """

    def __init__(
        self,
        modem: NrModem,
        signal: str = "qpsk",
        power: Power = None,
        *,
        tdd: str = "D",
        comb: int = 4,
        cell_id: int = 0,
        ssb: bool = False,
        seed: int = 0,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        frames: int = 0,
        fill_gaps: bool = True,
        max_frame_rate: float = 0.0,
    ) -> None:
        downlink = Downlink(modem, signal, tdd, comb, cell_id, ssb, seed)
        super().__init__(
            modem.waveform, None, backoff_db, fill_gaps, frames, max_frame_rate=max_frame_rate
        )
        self._downlink = downlink
        self.set_power(power)

    def set_signal(self, signal: str) -> None:
        self._downlink = replace(self._downlink, signal=signal)

    def set_power(self, power: Power) -> None:
        if isinstance(power, str | PathLike):
            power = read_power(power, self.waveform)
        super().set_power(None if power is None else by_block(self._downlink.modem, power))

    def render(self, modulator: FrameModulator, symbols: np.ndarray, out: np.ndarray) -> float:
        out[:] = self._downlink.samples(self._index, modulator.power, -modulator.backoff_db)
        return unclipped(self.waveform, out, float(np.abs(out.view(np.float32)).max()))
