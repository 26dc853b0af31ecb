"""The plot of a range response."""

import numpy as np
from matplotlib.axes import Axes

from ..dsp.range_response import Band, RangeResponse
from ..dsp.units import to_db

_CELLS, _LOWEST_DB = 12, -45


def draw_range_response(
    axes: Axes, power: np.ndarray, frequencies: np.ndarray | None, style: str, label: str
) -> None:
    """Draws the main lobe and the first sidelobes. Call it again to add a curve."""
    response = RangeResponse(Band(len(power), frequencies), power)
    levels_db = to_db(response.magnitudes[: round(_CELLS / response.step) + 1] ** 2)
    lags = response.step * np.arange(len(levels_db))
    axes.plot(lags, np.maximum(levels_db, -200), style, linewidth=1, label=label)
    axes.set(xlabel="Lag (resolution cells)", ylabel="Range response (dB)", ylim=(_LOWEST_DB, 2))
    axes.margins(x=0)
