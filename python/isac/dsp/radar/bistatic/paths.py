"""The direct path in a static channel: the earliest, even where others crowd it.

Delays are in samples.
"""

from typing import NamedTuple

import numpy as np

from ...calibration.loop import Channel, Path
from ..windows import window_values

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


def earliest_peak(channel: Channel) -> tuple[Path, Path] | None:
    """It, and the strongest. What seems earlier than a prefix before that is a far echo."""
    if not (peaks := channel.paths(FAINTEST)):
        return None
    strongest = max(peaks, key=lambda peak: abs(peak.amplitude))
    earliest = strongest.delay - channel.waveform.cp_len
    return next(peak for peak in peaks if peak.delay >= earliest), strongest


def resolve(channels: list[Channel], near: float, least: float, noise: float) -> Resolved | None:
    """Fits paths around a delay by RELAX, and gives the first whose amplitude is at least `least`.

    `noise` is the power that it has in each of the gains. The first antenna sets the delays.
    """
    waveform, trust = channels[0].waveform, channels[0].trust
    cell = waveform.fft_len / waveform.active_subcarriers
    weights = np.sqrt(window_values("hann", len(trust)) * trust)
    weights /= np.linalg.norm(weights)
    values = np.transpose([each.gains / np.maximum(trust, 1e-9) * weights for each in channels])
    slope = -2j * np.pi * waveform.subcarriers / waveform.fft_len

    def model(delays: np.ndarray) -> np.ndarray:
        return weights[:, None] * np.exp(np.outer(slope, delays))

    scanned = near + cell * np.linspace(-_REACH, _REACH, 2 * _REACH * _SCANS_PER_CELL + 1)
    scan, residual = model(scanned).conj().T, values[:, 0]
    delays, floor = np.zeros(0), _OVER_NOISE * noise * np.sum(weights**4 / np.maximum(trust, 0.1))
    while len(delays) < _MOST_PATHS:
        powers = np.abs(scan @ residual) ** 2
        floor = max(floor, _NEGLIGIBLE * powers.max())
        if powers.max() <= floor:
            break
        trial = np.append(delays, scanned[powers.argmax()])
        for _ in range(_STEPS):  # Gauss-Newton, with the amplitudes projected out
            basis = model(trial)
            inverse = np.linalg.pinv(basis.conj().T @ basis, hermitian=True) @ basis.conj().T
            amplitudes = inverse @ values[:, 0]
            left, changes = values[:, 0] - basis @ amplitudes, slope[:, None] * basis * amplitudes
            changes -= basis @ (inverse @ changes)
            normal, gradient = (changes.conj().T @ changes).real, (changes.conj().T @ left).real
            trial += np.clip(np.linalg.lstsq(normal, gradient, None)[0], -cell / 4, cell / 4)
        if np.any(np.diff(np.sort(trial)) < _APART * cell):
            break
        delays, residual = trial, left
    if not len(delays):
        return None
    delays.sort()
    fitted = np.linalg.lstsq(model(delays), values, None)[0]
    strong = np.flatnonzero(np.abs(fitted[:, 0]) >= least)
    if not len(strong):
        return None
    first = strong[0]
    return Resolved(float(delays[first]), fitted[first], first == np.abs(fitted[:, 0]).argmax())
