"""Strong moving echoes, as a few delay taps in each symbol.

This rough model keeps them out of the estimates of the radio's faults, and gives their
inter-carrier interference. The detector later fits them properly.
"""

from typing import NamedTuple

import numpy as np

from ....bindings.impairments import delay_powers, fit_moving, subtract_doppler_spread
from ...quantile import quantile
from .symbols import WORTHWHILE, Symbols

_REGULARISATION = 0.1
# Movers with less than this share of the residual's power are left in it.
_WORTH_A_MODEL = 0.2


class Movers(NamedTuple):
    """The delay `bins` that move, their `taps` [symbol, bin], and their power in each tile.

    `floor` is the power that noise has in a tap.
    """

    bins: np.ndarray
    taps: np.ndarray
    tiles: np.ndarray
    floor: float


def fit_movers(symbols: Symbols, power: float) -> Movers | None:
    """Takes them out of the residual. `power` is the mean of what was sent in a cell."""
    sample, regularisation = symbols.sample(), _REGULARISATION * power
    powers = delay_powers(sample, regularisation)
    floor = quantile(powers)
    bins = np.flatnonzero(powers > (1 + 7 / np.sqrt(len(sample.sent))) * floor).astype(np.intc)
    if not np.sum(powers[bins] - floor) > _WORTH_A_MODEL * floor * len(powers):
        return None
    taps, tiles = fit_moving(symbols, regularisation, bins, 1 - floor / powers[bins], symbols.bands)
    return Movers(bins, taps, tiles, float(floor) / len(sample.sent) / len(powers) ** 2)


def subtract_inter_carrier_interference(symbols: Symbols, movers: Movers, noise: float) -> bool:
    """Takes out what the taps' change within each symbol spreads, if that is worth it."""
    taps = movers.taps.astype(complex)
    steps = np.sum(np.abs(np.diff(taps, axis=0)) ** 2) / (len(taps) - 1)
    change = (steps - 2 * movers.floor * len(movers.bins)) / np.mean(np.sum(np.abs(taps) ** 2, 1))
    if not movers.tiles.mean() * change / 12 > WORTHWHILE * noise:
        return False
    # Each tap is differentiated about its strongest Doppler shift, for which that is then exact.
    angles = np.angle(np.sum(taps[1:] * taps[:-1].conj(), axis=0))
    slopes, rotations = 1j * angles * taps, np.exp(1j * angles)
    slopes[1:-1] += (taps[2:] / rotations - taps[:-2] * rotations) / 2
    subtract_doppler_spread(symbols, movers.bins, slopes.astype(np.complex64))
    return True
