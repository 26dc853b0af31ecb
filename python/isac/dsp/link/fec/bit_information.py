"""The information in the demapper's ratios, which is what the decoder gets of a symbol."""

from fractions import Fraction
from functools import cache

import numpy as np

from ....bindings.codes import demap
from ...bounds import spectral_efficiency
from ...phy.constellations import constellation_points
from ...units import from_db, to_db
from ..mapping import NAMES
from .rates import threshold_db

_SNRS_DB = np.arange(-40, 40.1, 0.5)
# From here on, a bit of QPSK is as good as certain.
_SUREST_DB = 12
# Of the noise, in standard deviations.
_NODES = np.linspace(-6, 6, 97)


def bit_information(snr: np.ndarray, bits: int) -> np.ndarray:
    """What each pair of a symbol's bits carries [plane, ...] at a linear SNR, of up to 2 bits."""
    levels_db = to_db(snr + 1e-12)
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
    """[plane, SNR]: the generalised mutual information, 1 − E log₂(1 + exp(−ratio)) for a bit."""
    levels = constellation_points(NAMES[bits]).imag[: 2 ** (bits // 2)]
    snrs = from_db(_SNRS_DB)[:, None, None] * np.ones((len(levels), len(_NODES)))
    received = levels[:, None] + _NODES / np.sqrt(2 * snrs)
    ratios = demap(received.astype(np.complex64), snrs.astype(np.float32), bits // 2)[..., 0]
    values = np.arange(len(levels)) >> np.arange(bits // 2)[::-1, None] & 1
    wrong = ratios.reshape(-1, *snrs.shape) * (2.0 * values - 1)[:, None, :, None]
    doubt = np.average(np.logaddexp(0, wrong).mean(axis=2), -1, np.exp(-(_NODES**2) / 2))
    return np.maximum(2 - 2 * doubt / np.log(2), 0)
