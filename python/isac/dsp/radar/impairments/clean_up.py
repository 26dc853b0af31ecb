"""The clean-up of a resource grid."""

import numpy as np

from ....bindings.impairments import form_grid
from ... import checks
from ...phy.grid import FREQUENCY_ERROR, TIME_ERROR, ResourceGrid, is_even
from ...phy.waveform import Waveform
from .common_phase import correct_common_phase
from .frame import Cleaned, clean_up_frame
from .report import Levels
from .symbols import Symbols


class CleanUp:
    """The impairment compensation that `clean_up` stands for, as a stage to build on.

    Args:
        waveform: If the grids are its symbols, that tells it their FFT's length and window.
    """

    def __init__(self, waveform: Waveform | None = None) -> None:
        self._waveform = waveform and checks.instance("waveform", waveform, Waveform)

    def compensate(self, grid: ResourceGrid) -> ResourceGrid:
        """The same without tones, distortion and phase noise. Interference is weighted down."""
        sent, received = np.zeros((2, *grid.received.shape), np.complex64)
        rows = np.empty((len(grid.times_s), 3, len(grid.frequencies)), np.float32)
        is_ofdm = is_even(grid.frequencies, FREQUENCY_ERROR)
        is_steady = is_even(grid.times_s, TIME_ERROR)
        for antenna, (x, y) in enumerate(zip(grid.sent, grid.received, strict=True)):
            symbols = Symbols.of(x, y, self._waveform, is_ofdm)
            if levels := clean_up_grid(symbols, not is_steady, None, rows):
                duration_s, is_known = float(np.ptp(grid.times_s)), levels.phase_variance > 0
                correct_common_phase(rows, duration_s, False, is_ofdm and is_steady, is_known)
            sent[antenna] = np.sqrt(rows[:, 2]) * np.exp(1j * np.angle(x))
            echoes, is_sent = rows[:, 0] + 1j * rows[:, 1], rows[:, 2] > 0
            np.divide(echoes, sent[antenna].conj(), received[antenna], where=is_sent)
        return ResourceGrid(sent, received, grid.frequencies, grid.times_s)


def clean_up_grid(
    symbols: Symbols, has_gaps: bool, correction: np.ndarray | None, rows: np.ndarray
) -> Levels | None:
    """Writes `rows`, and returns what it found; None if the symbols are too few, or unusable."""
    cleaned = clean_up_frame(symbols, symbols.with_guard_band, has_gaps)
    write_rows(symbols, cleaned, correction, rows)
    return cleaned and cleaned.levels


def write_rows(
    symbols: Symbols,
    cleaned: Cleaned | None,
    correction: np.ndarray | None,
    rows: np.ndarray,
    lacking: np.ndarray | None = None,
) -> None:
    """Sums the symbols into rows of a grid, with what their Y·conj(X) is `lacking`."""
    count, subcarriers = symbols.sent.shape
    factors, rotations = np.ones(subcarriers, np.complex64), np.ones(count, np.complex64)
    if cleaned:
        factors *= cleaned.distortion.gain
        if cleaned.levels.phase_variance:
            # The symbols of a row get one phase, or their sum could not be corrected as one.
            phases = cleaned.phases.reshape(len(rows), -1)
            rotations[:] = np.exp(1j * (phases.mean(axis=1, keepdims=True) - phases)).ravel()
    factors = factors if correction is None else factors * correction
    form_grid(symbols, factors, rotations, rows)
    if lacking is not None:
        rows = rows.reshape(-1, 3, subcarriers)
        added = (lacking * rotations[:, None]).reshape(len(rows), -1, subcarriers).sum(1) * factors
        rows[:, 0] += added.real
        rows[:, 1] += added.imag
