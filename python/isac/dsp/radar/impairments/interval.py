"""The clean-up of one coherent processing interval, on its grid."""

import numpy as np

from ...quantile import quantile
from ..cpi.processing import Processing
from .common_phase import correct_common_phase
from .report import CleanUpReport, Levels

# The indices of frames that were cleaned up together, and what was found in them.
Found = list[tuple[list[int], Levels]]

# A frame with this much more noise than the others is weighted down.
_NOISY_FRAME = 2


def clean_up_interval(processing: Processing, grid: np.ndarray, found: Found) -> CleanUpReport:
    """Corrects a map's grid, given what was found in each of its frames."""
    usual = float(quantile(np.array([levels.noise for _, levels in found]), 0.25))
    for indices, levels in found:
        if levels.noise > _NOISY_FRAME * usual > 0:
            grid.reshape(processing.frames, -1)[indices] *= usual / levels.noise
            levels.burst, levels.burst_share = levels.burst + levels.noise - usual, 1.0
            levels.noise = usual
    levels = Levels.mean([levels for _, levels in found])
    levels.phase_variance += correct_common_phase(grid, processing.segments_per_frame > 0)
    return CleanUpReport.of(levels)
