"""OTFS as a precoder in front of OFDM. A grid is [delay M, Doppler N]."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .ofdm import ofdm_modulate, precoder_of
from .waveform import Waveform

PILOT_AXES = ("delay", "doppler")
DEFAULT_PILOT_ENERGY = 0.15


def otfs_precode(grid: ArrayLike) -> np.ndarray:
    """The OFDM grid [..., symbol, subcarrier] that carries a delay-Doppler grid: F_M·X·F_Nᴴ."""
    grid = _checked_grid(grid)
    *leading, delays, dopplers = grid.shape
    rows = np.empty((*leading, dopplers, delays), np.complex64)
    precoder_of(delays, dopplers).precode(grid.reshape(-1, delays * dopplers), rows)
    return rows


def otfs_decode(ofdm_grid: ArrayLike) -> np.ndarray:
    """The inverse of `otfs_precode`."""
    rows = _checked_grid(ofdm_grid)
    *leading, dopplers, delays = rows.shape
    grid = np.empty((*leading, delays, dopplers), np.complex64)
    precoder_of(delays, dopplers).decode(rows.reshape(-1, delays * dopplers), grid)
    return grid


def otfs_modulate(grid: ArrayLike, cp_len: int = 0) -> np.ndarray:
    """The samples of a grid [..., delay M, Doppler N]: N symbols, each a prefix and M samples.

    There is no guard band. For one, or for shaped power, pass `otfs_precode(grid)` to
    `ofdm_modulate`.
    """
    grid = _checked_grid(grid)
    delays = grid.shape[-2]
    layout = Waveform(fft_len=delays, active_subcarriers=delays, cp_len=cp_len, symbols_per_frame=1)
    return ofdm_modulate(layout, otfs_precode(grid))


def otfs_pilots(
    shape: tuple[int, int], count: int, axis: str = "delay", energy: float = DEFAULT_PILOT_ENERGY
) -> np.ndarray:
    """Pilots to add to a data grid: `count` of equal phase, evenly spaced along `axis`.

    `energy` is their mean over the whole grid. Along Doppler they leave the spectrum flat; along
    delay they make it a comb, which raises the sidelobes.
    """
    along = PILOT_AXES.index(checks.choice("pilot_axis", axis, PILOT_AXES))
    count = checks.integer("pilots", count, 0, shape[along])
    energy = checks.number("pilot_energy", energy, 0)
    pilots = np.zeros(shape, np.complex64)
    if count:
        line = pilots[:, 0] if axis == "delay" else pilots[0]
        line[np.arange(count) * len(line) // count] = np.sqrt(energy * pilots.size / count)
    return pilots


def _checked_grid(grid: ArrayLike) -> np.ndarray:
    if np.ndim(grid) < 2 or 0 in np.shape(grid)[-2:]:
        raise ValueError(f"grid needs two axes that are not empty, not the shape {np.shape(grid)}")
    return checks.samples("grid", grid)
