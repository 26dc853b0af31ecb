"""The periodic correlation of received OFDM symbols with the sent ones, as in the paper."""

import numpy as np

from ..delay import subcarrier_phasors
from ..phy.constellations import PAPER_CONSTELLATIONS, constellation_points
from ..phy.ofdm import ofdm_demodulate
from ..phy.waveform import Waveform
from .loop import Loopback


def constellation_of(grid: np.ndarray) -> str:
    """The constellation of a grid [symbol, subcarrier] of clean symbols, at any power allocation.

    It is told by how far the weakest symbol of a subcarrier lies below the strongest.
    """

    def depth(symbols: np.ndarray) -> float:
        levels = abs(symbols) ** 2
        live = levels.max(axis=0) > 1e-4 * levels.max()
        return float(np.log(levels.max(axis=0)[live] / levels.min(axis=0)[live]).max())

    seen = depth(grid)
    return min(
        PAPER_CONSTELLATIONS, key=lambda c: abs(depth(constellation_points(c)[:, None]) - seen)
    )


def received_correlation(
    waveform: Waveform, reference: np.ndarray, received: np.ndarray, correction: np.ndarray | float
) -> tuple[str, float, np.ndarray] | None:
    """Correlates a frame symbol by symbol, and averages the power. None if there is no echo.

    Returns the constellation, the strongest path's delay in samples, and the power at each range
    cell over that at the path, which lies in the middle. The cells are counted from the path, and
    the guard band is left out, so that the sidelobes are the constellation's alone.
    """
    paths = Loopback(waveform, reference, received, equalizer=correction).channel(0).paths()
    if not paths:
        return None
    delay = max(paths, key=lambda path: abs(path.amplitude)).delay
    sent, heard = ofdm_demodulate(waveform, np.stack([reference, received]), waveform.cp_len // 8)
    lags = np.fft.ifft(sent.conj() * heard * (correction * subcarrier_phasors(waveform, -delay)))
    power = (abs(lags) ** 2).mean(axis=0)
    return constellation_of(sent), delay, np.fft.fftshift(power / power[0])
