"""The clean-up of OFDM samples, which also sees the guard band and can hold what it has learnt."""

import numpy as np

from ...phy.modem import window_spectra
from ...phy.waveform import Waveform
from .clean_up import write_rows
from .frame import Cleaned, clean_up_frame
from .held import HeldCompensation
from .report import Levels
from .symbols import Symbols


class SampleCleanUp:
    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform = waveform
        self._held = [HeldCompensation(waveform) for _ in range(antennas)]
        self._buffers = np.empty((3, 0, waveform.active_subcarriers), np.complex64)

    def write(
        self,
        sent: np.ndarray,
        received: np.ndarray,
        correction: np.ndarray | None,
        rows: np.ndarray,
        antenna: int,
        has_gaps: bool,
    ) -> list[Levels] | list[None]:
        """Writes the rows of one block or more. None stands for one too small, or unusable."""
        waveform, held = self._waveform, self._held[antenna]
        if found := held.apply(sent, received, correction, rows):
            return found
        count = sent.shape[1] * waveform.symbols_per_frame // waveform.frame_len
        if count > self._buffers.shape[1]:
            self._buffers = np.empty((3, count, waveform.active_subcarriers), np.complex64)
        room = self._buffers[:, :count]
        symbols, cleaned = clean_up_samples(waveform, sent[0], received[0], room, has_gaps)
        write_rows(symbols, cleaned, correction, rows[0])
        held.learn(None if has_gaps else cleaned)
        return [cleaned.levels] if cleaned else [None]


def clean_up_samples(
    waveform: Waveform, sent: np.ndarray, received: np.ndarray, room: np.ndarray, has_gaps: bool
) -> tuple[Symbols, Cleaned | None]:
    """The full clean-up of one block, whose symbols it keeps in room [3, symbol, subcarrier]."""
    x, y, residual = room
    window_spectra(waveform, sent, x)
    window_spectra(waveform, received, y)

    def all_bins(chosen: slice) -> np.ndarray:
        windows = received.reshape(len(y), -1)[chosen]
        bins = np.empty((len(windows), waveform.fft_len), np.complex64)
        return window_spectra(waveform, windows, bins)

    symbols = Symbols(waveform.fft_len, x, y, residual, np.ones(x.shape[1], np.float32))
    return symbols, clean_up_frame(symbols, all_bins, has_gaps)
