"""The picture of `gr_isac demo`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..dsp.radar import RadarMap
from ..dsp.units import to_db
from ..dsp.waveform import Waveform
from .autocorrelation import draw_autocorrelation
from .canvas import new_figure
from .radar_map import draw_map


def demo_figure(
    waveform: Waveform,
    snr: np.ndarray,
    power: np.ndarray,
    levels: np.ndarray,
    found: RadarMap,
    truth: Sequence[tuple[float, float]],
) -> Figure:
    """The power over the channel, the autocorrelation, and the map with the true targets."""
    figure = new_figure(10.5, 4.8)
    panels = figure.subplot_mosaic([["power", "map"], ["lags", "map"]])

    axes, megahertz = panels["power"], waveform.frequencies / 1e6
    axes.plot(megahertz, to_db(snr / snr.mean()), color="0.65", label="data channel")
    axes.plot(megahertz, to_db(power), color="C1", label="power")
    axes.set(title="Power allocation", xlabel="Frequency (MHz)", ylabel="dB over the mean")
    axes.legend(loc="lower center", ncol=2, fontsize="small")
    axes.grid(alpha=0.3)

    draw_autocorrelation(panels["lags"], levels[: waveform.cp_len + 1])
    panels["lags"].set_title("Autocorrelation of a symbol, out to the prefix")

    axes = panels["map"]
    draw_map(axes, found)
    axes.scatter(*zip(*truth, strict=True), marker="+", color="black", linewidths=1, label="true")
    axes.set_title("Range-Doppler map")
    axes.legend(loc="upper right", ncol=2, borderpad=0.7)
    return figure
