"""Doppler ambiguities across gaps, resolved by the Doppler shift within the frames.

With gaps, slow time is sampled once a frame, and even a walker may alias. Each echo's phase also
advances from segment to segment of a frame, which measures its speed coarsely but unambiguously.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ....bindings.radar import peak_offset
from ..cpi.measurement import Measurement
from ..cpi.transform import Static
from .echo import DOPPLER, Echo, SearchResult
from .overlaps import Overlaps, solve

_PADDING = 32
# In cycles a frame: what the interpolation of the peak leaves.
_LEAST_DEVIATION = 1e-3
# An alias is ruled out if it lies this many standard deviations from the coarse measurement.
_SURE = 4
# In Doppler cells: the mean over the frames takes too much of a slower echo.
_STILL = 0.04


def resolve_aliases(found: SearchResult, measurement: Measurement) -> SearchResult:
    """Moves each echo to its true alias. If that stays open, its variance says so."""
    processing, echoes = measurement.processing, found.echoes
    if not (echoes and processing.segments_per_frame and measurement.finest[0, :, 2].any()):
        return found
    period = processing.frames
    cells = processing.duration_s / processing.layout.frame_duration_s
    resolved, by_segment = [], _segment_amplitudes(echoes, measurement)
    for echo, amplitudes, variance in zip(echoes, *by_segment, strict=True):
        coarse, deviation = cells * np.array(_tone(amplitudes, variance * found.noise))
        position, variances = echo.position.copy(), echo.variances.copy()
        aliases = (coarse - position[DOPPLER]) / period
        is_possible = abs(aliases) * period < _SURE * deviation
        is_consistent = abs(aliases - round(aliases)) * period < _SURE * deviation
        if is_consistent and 2 * _SURE * deviation < period and not echo.is_extended:
            position[DOPPLER] += round(aliases) * period
        elif not (is_possible and processing.max_velocity_mps):
            position[DOPPLER] = position[DOPPLER] if is_possible else coarse
            variances[DOPPLER] += deviation**2 / found.noise
        resolved.append(replace(echo, position=position, variances=variances))
    return replace(found, echoes=resolved)


def _segment_amplitudes(
    echoes: list[Echo], measurement: Measurement
) -> tuple[np.ndarray, np.ndarray]:
    """Each echo's amplitude in each segment, fitted jointly, and its variance over the noise.

    The same segment of all frames is a grid of its own. The movers are fitted to what clutter
    removal leaves of it, and the fixed echoes to what it takes.
    """
    frames, count = measurement.processing.frames, measurement.grid.shape[2]
    positions = np.array([echo.position for echo in echoes])
    overlaps = Overlaps(measurement, positions)
    moving, statics = [], []
    for rows in measurement.finest[0].reshape(frames, -1, 3, count).swapaxes(0, 1):
        grid = np.ascontiguousarray(rows)
        statics.append(Static.of(grid).response)
        moving.append(overlaps.products(grid, statics[-1]))

    amplitudes, variances = solve(overlaps.gram(removes_static=True), np.transpose(moving), 1e-9)
    # What a fixed echo has in common over the segments, the search has measured better.
    products = overlaps.along_range(statics - np.mean(statics, axis=0))
    changes, fixed_variances = solve(overlaps.across, products, 1e-3)
    for index in np.flatnonzero(np.abs(positions[:, DOPPLER]) < _STILL):
        amplitudes[index] = echoes[index].amplitude + changes[index]
        variances[index] = fixed_variances[index]
    return amplitudes, variances * len(statics) / overlaps.spectrum.sum()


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
