"""Doppler ambiguities across gaps, resolved by the Doppler shift within the frames.

With gaps, slow time is sampled once a frame, and even a walker may alias. Each echo's phase also
advances from segment to segment of a frame, which measures its speed coarsely but unambiguously.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ....bindings.radar import peak_offset, sum_rows
from ....bindings.search import histories
from ..findings import DELAY, DOPPLER, Echo, Findings
from ..lattice import centred
from ..measurement import Measurement

_PADDING = 32
# In cycles a frame: what the interpolation of the peak leaves.
_LEAST_DEVIATION = 1e-3
# An alias is ruled out if it lies this many standard deviations from the coarse measurement.
_SURE = 4
# In Doppler cells: the mean over the frames takes too much of a slower echo.
_STILL = 0.04


def resolve_aliases(findings: Findings, measurement: Measurement) -> Findings:
    """Moves each echo to its true alias. If that stays open, its variance says so."""
    processing, echoes = measurement.processing, findings.echoes
    if not echoes or not measurement.segments[:, 2].any():
        return findings
    period = processing.frames
    cells = processing.duration_s / processing.waveform.frame_duration_s
    resolved = []
    for echo, amplitudes, variance in zip(
        echoes, *_segment_amplitudes(echoes, measurement), strict=True
    ):
        coarse, deviation = cells * np.array(_tone(amplitudes, variance * findings.noise))
        position, variances = echo.position.copy(), echo.variances.copy()
        aliases = (coarse - position[DOPPLER]) / period
        is_possible = abs(aliases) * period < _SURE * deviation
        is_consistent = abs(aliases - round(aliases)) * period < _SURE * deviation
        if is_consistent and 2 * _SURE * deviation < period and not echo.is_extended:
            position[DOPPLER] += round(aliases) * period
        elif not (is_possible and processing.max_velocity_mps):
            position[DOPPLER] = position[DOPPLER] if is_possible else coarse
            variances[DOPPLER] += deviation**2 / findings.noise
        resolved.append(replace(echo, position=position, variances=variances))
    return replace(findings, echoes=resolved)


def _segment_amplitudes(
    echoes: list[Echo], measurement: Measurement
) -> tuple[np.ndarray, np.ndarray]:
    """Each echo's amplitude in each segment, fitted jointly, and its variance over the noise."""
    grid, frames = measurement.segments, measurement.processing.frames
    static, spectrum = sum_rows(grid, np.ones(len(grid)))
    positions = np.array([echo.position for echo in echoes])
    series = histories(grid, static / np.where(spectrum > 0, spectrum, np.inf), positions)
    series = series.reshape(len(echoes), frames, -1)

    shares = measurement.grid[:, 2].sum(axis=1, dtype=float)
    shares /= shares.sum()
    in_range = np.exp(
        -2j
        * np.pi
        * np.outer(positions[:, DELAY], np.arange(len(spectrum)) - len(spectrum) // 2)
        / len(spectrum)
    )
    across = (in_range.conj() * spectrum) @ in_range.T / series.shape[2]
    in_time = np.exp(-2j * np.pi * np.outer(positions[:, DOPPLER], centred(frames)))

    def fit(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gram = across * ((basis.conj() * shares) @ basis.T)
        inverse = np.linalg.inv(gram + 1e-9 * across[0, 0].real * np.eye(len(gram)))
        return inverse @ np.einsum("ef,efs->es", basis.conj(), series), inverse.diagonal().real

    # A mover is fitted with each segment's mean projected out. A fixed echo is that mean: what it
    # has in common over the segments went with the static channel, and is put back.
    moving, moving_variances = fit(in_time - (in_time @ shares)[:, None])
    changes, variances = fit(in_time)
    means = np.array([echo.amplitude for echo in echoes])
    fixed = changes + (means - changes.mean(axis=1))[:, None]
    is_fixed = np.abs(positions[:, DOPPLER]) < _STILL
    return np.where(is_fixed[:, None], fixed, moving), np.where(
        is_fixed, variances, moving_variances
    )


def _tone(amplitudes: np.ndarray, variance: float) -> tuple[float, float]:
    """The cycles by which the amplitudes fall behind over a frame, and the standard deviation."""
    count, length = len(amplitudes), _PADDING * len(amplitudes)
    powers = np.abs(fft.ifft(amplitudes, length, norm="forward")) ** 2 / count
    peak = int(powers.argmax())
    index = peak + peak_offset(powers[peak - 1], powers[peak], powers[(peak + 1) % length])
    cycles = ((index + length / 2) % length - length / 2) / _PADDING
    if count > 2:  # what the tone leaves, a body's other speeds for instance, is noise too
        variance = max(variance, (np.sum(np.abs(amplitudes) ** 2) - powers[peak]) / (count - 1.5))
    spread = 6 * variance / max(powers[peak], np.finfo(float).tiny) / (1 - count**-2.0)
    return cycles, max(np.sqrt(spread) / (2 * np.pi), _LEAST_DEVIATION)
