"""The plot of an autocorrelation."""

import numpy as np
from matplotlib.axes import Axes

from ..dsp.units import to_db

_MAX_POINTS = 4096
_LOWEST_DB = -120


def draw_autocorrelation(axes: Axes, levels: np.ndarray, label: str | None = None) -> None:
    """Draws |r[l]|² / |r[0]|² in dB for lags 0 and up. Call it again to add a curve.

    Where there are more lags than pixels, each point shows the highest of its neighbours, so that
    no sidelobe is lost.
    """
    starts = np.arange(0, len(levels), -(-len(levels) // _MAX_POINTS))
    levels_db = np.maximum(to_db(np.maximum.reduceat(levels, starts)), _LOWEST_DB)
    axes.plot(starts, levels_db, linewidth=0.9, label=label)
    # The last lags fall away for want of overlap, and must not set the scale.
    bottom = min(np.percentile(line.get_ydata(), 10) for line in axes.get_lines()) - 10
    axes.set(xlabel="Lag (samples)", ylabel="Autocorrelation (dB)", ylim=(bottom, 3))
    axes.margins(x=0.01)
    axes.grid(visible=True, alpha=0.3)
    if label is not None:
        axes.legend(loc="upper right")
