"""The direct path in a static channel: the earliest, even where others crowd it.

Delays are in samples.
"""

from typing import NamedTuple

import numpy as np

from ...calibration.loop import ChannelEstimate, Path
from ...delay import rotation
from ...windows import window_values

# The direct path has at least this share of the strongest path's power. Anything fainter that
# comes before it may be the ripple of a radio's filters.
FAINTEST = 0.01
# In cells: the paths that are fitted with it lie within the first, and apart by the second.
_REACH, _APART = 5, 0.45
_MOST_PATHS, _STEPS, _SCANS_PER_CELL = 6, 4, 4
# A further path stands this far over the noise, and has this share of the first one's power.
_OVER_NOISE, _NEGLIGIBLE = 30, 1e-4


class Resolved(NamedTuple):
    """The direct path's delay, its amplitude at each antenna, and whether it outdoes the others."""

    delay: float
    amplitudes: np.ndarray
    is_strongest: bool


def earliest_peak(channel: ChannelEstimate) -> tuple[Path, Path] | None:
    """It, and the strongest. What seems earlier than a prefix before that is a far echo."""
    if not (peaks := channel.paths(FAINTEST)):
        return None
    strongest = max(peaks, key=lambda peak: abs(peak.amplitude))
    earliest = strongest.delay - channel.waveform.cp_len
    return next(peak for peak in peaks if peak.delay >= earliest), strongest


def resolve(
    channels: list[ChannelEstimate], near: float, least: float, noise: float
) -> Resolved | None:
    """Fits paths around a delay by RELAX, and gives the first whose amplitude is at least `least`.

    `noise` is the power that it has in each of the gains. The first antenna sets the delays.
    """
    waveform, trust = channels[0].waveform, channels[0].trust
    cell = waveform.fft_len / waveform.active_subcarriers
    weights = np.sqrt(window_values("hann", len(trust)) * trust)
    weights /= np.linalg.norm(weights)
    values = np.array([each.gains / np.maximum(trust, 1e-9) * weights for each in channels])
    slope = -2j * np.pi * waveform.subcarriers / waveform.fft_len

    def model(delays: np.ndarray) -> np.ndarray:
        return weights * rotation(np.outer(delays, slope.imag))

    scanned = near + cell * np.linspace(-_REACH, _REACH, 2 * _REACH * _SCANS_PER_CELL + 1)
    scan, residual = model(scanned), values[:1]
    delays, floor = np.zeros(0), _OVER_NOISE * noise * np.sum(weights**4 / np.maximum(trust, 0.1))
    while len(delays) < _MOST_PATHS:
        powers = np.abs(_products(residual, scan)[0]) ** 2
        floor = max(floor, _NEGLIGIBLE * powers.max())
        if powers.max() <= floor:
            break
        trial = np.append(delays, scanned[powers.argmax()])
        for _ in range(_STEPS):  # Gauss-Newton, with the amplitudes projected out
            basis = model(trial)
            amplitudes, left = _fit(values[:1], basis)
            changes = _fit(slope * basis * amplitudes.T, basis)[1]
            step = _solve(_products(changes, changes).real, _products(left, changes).real)[0]
            trial += np.clip(step, -cell / 4, cell / 4)
        if np.any(np.diff(np.sort(trial)) < _APART * cell):
            break
        delays, residual = trial, left
    if not len(delays):
        return None
    delays.sort()
    fitted = _fit(values, model(delays))[0].T
    strong = np.flatnonzero(np.abs(fitted[:, 0]) >= least)
    if not len(strong):
        return None
    first = strong[0]
    return Resolved(float(delays[first]), fitted[first], first == np.abs(fitted[:, 0]).argmax())


def _fit(rows: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By least squares: each row's amplitudes of the basis's rows, and what they leave of it."""
    amplitudes = _solve(_products(basis, basis), _products(rows, basis))
    return amplitudes, rows - np.einsum("rb,bk->rk", amplitudes, basis)


def _products(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Matrix products would set BLAS's threads spinning."""
    return np.einsum("rk,ok->ro", rows, others.conj())


def _solve(gram: np.ndarray, rows: np.ndarray) -> np.ndarray:
    loading = 1e-9 * np.abs(np.trace(gram)) + np.finfo(float).tiny
    return np.einsum("rb,bo->ro", rows, np.linalg.inv(gram + loading * np.eye(len(gram))))
