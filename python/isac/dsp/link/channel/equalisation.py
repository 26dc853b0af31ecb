"""Equalisers: one tap for each cell in OFDM, and an iterative detector in OTFS."""

import numpy as np

from ...phy.otfs import otfs_decode, otfs_precode
from ..mapping import nearest_qam, nearest_qpsk
from .estimation import mean_power

_ITERATIONS = 6
# Later rounds move this far to their result. Errors come in bursts, and whole steps feed on them.
_STEP = 0.7
# The detector stops early once the code has nothing left to correct, or nothing to gain.
ENOUGH_SNR = 25
_LEAST_GAIN = 1.03
# However little noise there is, it trusts the channel estimate only this far.
MODEL_ERROR = 0.002


def equalised(
    cells: np.ndarray, gains: np.ndarray, bits: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """The symbols, and the power of the cells' distance from their points over that of the signal.

    Each symbol has that many `bits`, or else is QPSK.
    """
    power = np.abs(gains) ** 2 + np.float32(1e-12)
    symbols = cells * np.conj(gains) / power
    nearest = nearest_qpsk(symbols) if bits is None else nearest_qam(symbols, bits)
    error = mean_power(cells - gains * nearest) / (mean_power(gains) + 1e-12)
    return symbols, error if mean_power(cells) else np.inf


def detect_otfs(
    received: np.ndarray, gains: np.ndarray, noise: float, region: slice | tuple[slice, ...]
) -> tuple[np.ndarray, float]:
    """Expectation propagation: MMSE on each subcarrier and soft decisions on each bin, in turn.

    The channel is diagonal on one side of the OTFS transform and the symbols are independent on
    the other, so a round costs two transforms and no matrix.

    Returns the estimate [Doppler, delay], whose `region` holds the data, and its error's power.
    """
    power = np.abs(gains) ** 2 + np.float32(1e-12)
    residual = received
    prior, variance, error = np.zeros_like(received), 1.0, np.inf
    for rounds_left in reversed(range(_ITERATIONS)):
        weights = 1 / (variance * power + noise)
        bias = float(np.mean(power * weights))
        estimate = prior + otfs_decode(residual * np.conj(gains) * (weights / bias)).T
        before, error = error, max(1 / bias - variance, 1e-9)
        best = noise / float(power.mean())
        if not rounds_left or error < max(1 / ENOUGH_SNR, _LEAST_GAIN * best):
            break
        data = np.ascontiguousarray(estimate[region])
        decided = np.tanh(data.view(np.float32) * (2**0.5 / error)).view(np.complex64) / 2**0.5
        doubt = max(1 - mean_power(decided), 1e-6)
        if doubt >= error or error * _LEAST_GAIN > before:
            break
        # Only what the decisions add to the estimate may go back, or errors confirm themselves.
        fresh = 1 / (1 / doubt - 1 / error)
        extrinsic = decided * (fresh / doubt) - data * (fresh / error)
        step = 1.0 if before == np.inf else _STEP
        prior[region] += step * (extrinsic - prior[region])
        variance += step * (fresh - variance)
        residual = received - gains * otfs_precode(prior.T)
    return estimate, error
