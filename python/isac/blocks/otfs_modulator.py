"""The OTFS modulator."""

import sys

import numpy as np

from ..dsp import checks
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from ..dsp.phy.otfs import DEFAULT_PILOT_ENERGY, otfs_pilots, otfs_precode
from ..dsp.phy.waveform import Waveform
from .transmitter import FrameTransmitter, Power


class otfs_modulator(FrameTransmitter):
    """Turns delay-Doppler symbols into OTFS frames, with pilots added on top.

    A frame takes active_subcarriers × symbols_per_frame symbols of unit mean energy: a grid
    [delay, Doppler], row by row.

    Args:
        pilots: The number of pilots, evenly spaced and of equal phase.
        pilot_axis: "delay" or "doppler": the axis that they lie along.
        pilot_energy: Their mean energy over the whole grid. The back-off allows for it.

    The other arguments are those of FrameTransmitter.
    """

    def __init__(
        self,
        waveform: Waveform,
        power: Power = None,
        *,
        pilots: int = 0,
        pilot_axis: str = "delay",
        pilot_energy: float = DEFAULT_PILOT_ENERGY,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        fill_gaps: bool = True,
        max_frame_rate: float = 0.0,
    ) -> None:
        checks.instance("waveform", waveform, Waveform)
        checks.choice("the waveform's scheme", waveform.scheme, ["otfs"])
        self._shape = (waveform.active_subcarriers, waveform.symbols_per_frame)
        super().__init__(
            waveform,
            power,
            backoff_db,
            fill_gaps,
            in_sig=[np.complex64],
            max_frame_rate=max_frame_rate,
        )
        self.set_pilots(pilots, pilot_axis, pilot_energy)

    def set_pilots(
        self, pilots: int, pilot_axis: str = "delay", pilot_energy: float = DEFAULT_PILOT_ENERGY
    ) -> None:
        grid = otfs_pilots(self._shape, pilots, pilot_axis, pilot_energy)
        self._pilots = (otfs_precode(grid), (1 + pilot_energy) ** -0.5) if pilots else (None, 1)

    def _input_len(self) -> int:
        return self._shape[0] * self._shape[1]

    def _run_len(self) -> int:
        """One for a subclass, whose own `render` may expect one frame."""
        return sys.maxsize if type(self) is otfs_modulator else 1

    def render(self, modulator: FrameModulator, symbols: np.ndarray, out: np.ndarray) -> float:
        return modulator.modulate_otfs(symbols, out, *self._pilots)
