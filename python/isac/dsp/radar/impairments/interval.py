"""The clean-up of one coherent processing interval, on its grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...quantile import quantile
from ..cpi.settings import Cpi
from .common_phase import correct_common_phase
from .report import CleanUpReport, Levels

# A frame with this much more noise than the others is weighted down.
_NOISY_FRAME = 2
_EMPTY = 1e-5


def clean_up_interval(
    cpi: Cpi, grid: np.ndarray, found: Sequence[tuple[np.ndarray, Levels]]
) -> CleanUpReport:
    """Corrects a map's grid, given what was found in groups of its frames, with their indices."""
    counts, weighted = [len(indices) for indices, _ in found], []
    usual = float(quantile(np.repeat([levels.noise for _, levels in found], counts), 0.25))
    for indices, levels in found:
        if levels.noise > _NOISY_FRAME * usual > 0:
            grid.reshape(cpi.frames, -1)[indices] *= usual / levels.noise
            burst = levels.burst + levels.noise - usual
            levels = replace(levels, noise=usual, burst=burst, burst_share=1.0)
        weighted.append(levels)
    mean = Levels.mean(weighted, counts)
    is_even = cpi.layout.frequencies.is_even and cpi.layout.times.is_even
    has_gaps, is_known = cpi.segments_per_frame > 0, mean.phase_variance > 0
    mean.phase_variance += correct_common_phase(grid, cpi.duration_s, has_gaps, is_even, is_known)
    if cpi.array:  # or an empty cell's noise would be raised to another antenna's distortion
        grid[:, 2] *= grid[:, 2] > _EMPTY * grid[:, 2].mean()
    return CleanUpReport.of(mean)
