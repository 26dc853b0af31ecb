"""The mutual information of a constellation's single bits, which is what the decoder gets."""

from fractions import Fraction
from functools import cache

import numpy as np

from ...bounds import spectral_efficiency
from ...phy.constellations import constellation_points
from ...units import from_db, to_db
from ..mapping import NAMES
from .rates import threshold_db

_SNRS_DB = np.arange(-40, 40.1, 0.5)
# From here on, a bit of QPSK is as good as certain.
_SUREST_DB = 12
_NODES = 24
# On QAM the code needs this much more than the information of its bits suggests.
_QAM_LOSS_DB = 0.3


def bit_information(snr: np.ndarray, bits: int) -> np.ndarray:
    """What each pair of a symbol's bits carries [plane, ...] at a linear SNR, of up to 2 bits."""
    levels_db = to_db(snr + 1e-12) - _QAM_LOSS_DB * (bits > 2)
    return np.array([np.interp(levels_db, _SNRS_DB, plane) for plane in _table(int(bits))])


def as_qpsk(snr: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """For each pair of bits in symbols of that many, the SNR at which QPSK carries as much."""
    is_unsure = _SNRS_DB <= _SUREST_DB
    known = _table(2)[0, is_unsure], from_db(_SNRS_DB[is_unsure])
    pairs = (bit_information(snr[bits == b], b).ravel() for b in np.unique(bits[bits > 2]))
    return np.concatenate([snr[bits == 2], *(np.interp(each, *known) for each in pairs)])


@cache
def needed_information(rate: Fraction) -> float:
    """For each coded bit of the longest blocks."""
    return float(spectral_efficiency(from_db(threshold_db(rate)), "qpsk")) / 2


@cache
def _table(bits: int) -> np.ndarray:
    """[plane, SNR], by Gauss–Hermite quadrature along I."""
    levels = constellation_points(NAMES[bits]).imag[: 2 ** (bits // 2)].astype(float)
    nodes, weights = np.polynomial.hermite.hermgauss(_NODES)
    gaps = np.multiply.outer(from_db(_SNRS_DB / 2), levels[:, None] - levels)
    likelihoods = np.exp(-((gaps[..., None] + nodes) ** 2))  # [SNR, sent, supposed, node]
    table = []
    for shift in reversed(range(bits // 2)):
        values = np.arange(len(levels)) >> shift & 1
        alike = np.einsum("stun,tu->stn", likelihoods, values[:, None] == values)
        table.append(
            2
            + 2 * (np.log2(alike / likelihoods.sum(axis=2)) @ weights).mean(axis=1) / weights.sum()
        )
    return np.array(table)
