"""What a superframe's SNRs [slot, subcarrier] mean for the next one."""

import numpy as np

from ....units import from_db, to_db
from ...fec.bit_information import bit_information

_NEIGHBOURS = np.hanning(15) / 7
# A subcarrier counts as much as its neighbours once it has this SNR, which gives its power to 35%.
_TRUSTED = 16
# QPSK falls short of its two bits by about the share exp(−this·SNR). Below a floor that is moot.
_DECAY, _FLOOR = 0.65, 1e-3
_SHIFTS_DB = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 16, 32])
_PARTS, _QAM_COLUMNS = 8, 64


def at_flat_power(received: np.ndarray, power: np.ndarray, error: float) -> np.ndarray:
    """Each subcarrier's power gain, from what it gave with the transmitter's `power`.

    Where that is not well above the `error` of its estimate, the neighbours count as well.
    """
    near, weight = (np.convolve(x, _NEIGHBOURS, "same") for x in (received, power))
    around = near / (weight + 1e-3)
    prior = _TRUSTED * error / (around + error)
    return (received + prior * around) / (power + prior) * (power > 0)


def fading_margin_db(snr: np.ndarray, bits: np.ndarray) -> float:
    """What the channel's changes cost, against a steady one with each subcarrier's mean SNR.

    Fades within a codeword lose information, by how much depends on each subcarrier's `bits`. And
    the next superframe's level is uncertain by twice the standard error of a difference of means.
    """
    parts = snr[: len(snr) // (count := min(_PARTS, len(snr))) * count].reshape(count, -1)
    spread_db = float(np.std(to_db(parts.mean(axis=1)))) * 2 * (2 / count) ** 0.5
    sample = snr[:: len(snr) // 16 | 1]
    steady = np.outer(from_db(-_SHIFTS_DB), sample.mean(axis=0))
    shortfalls = _shortfalls(np.vstack([steady, sample], dtype=np.float32), bits)
    known = np.log(shortfalls[: len(steady)] + _FLOOR)
    shortfall = np.log(shortfalls[len(steady) :].mean() + 0.99 * _FLOOR)
    return spread_db + float(np.interp(shortfall, known, _SHIFTS_DB))


def _shortfalls(snr: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The share of its coded bits that each row of SNRs does not carry."""
    if bits.max() == 2:
        return np.exp(-_DECAY * snr).mean(axis=1, dtype=float)
    stride = len(bits) // _QAM_COLUMNS | 1
    snr, bits = snr[:, ::stride], bits[::stride]
    carried = sum(bit_information(snr[:, bits == b], b).sum(axis=(0, 2)) for b in np.unique(bits))
    return 1 - carried / bits.sum()
