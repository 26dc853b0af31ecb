"""The clean-up of one coherent processing interval, on its grid."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...quantile import quantile
from ..cpi.settings import Cpi
from .common_phase import correct_common_phase
from .report import CleanUpReport, Levels

# A frame with this much more noise than the others is weighted down.
_NOISY_FRAME = 2
_EMPTY = 1e-5


def clean_up_interval(cpi: Cpi, grid: np.ndarray, found: Mapping[int, Levels]) -> CleanUpReport:
    """Corrects a map's grid, given what was found in its frames, by their indices."""
    usual, frames = float(quantile(np.array([each.noise for each in found.values()]), 0.25)), []
    for index, levels in found.items():
        if levels.noise > _NOISY_FRAME * usual > 0:
            grid.reshape(cpi.frames, -1)[index] *= usual / levels.noise
            burst = levels.burst + levels.noise - usual
            levels = replace(levels, noise=usual, burst=burst, burst_share=1.0)
        frames.append(levels)
    mean = Levels.mean(frames)
    is_even = cpi.layout.frequencies.is_even and cpi.layout.times.is_even
    mean.phase_variance += correct_common_phase(grid, cpi.segments_per_frame > 0, is_even)
    if cpi.array:  # or an empty cell's noise would be raised to another antenna's distortion
        grid[:, 2] *= grid[:, 2] > _EMPTY * grid[:, 2].mean()
    return CleanUpReport.of(mean)
