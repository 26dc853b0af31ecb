"""The picture of `gr_isac demo`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dsp.phy.waveform import Waveform
from ..dsp.radar import RadarMap, Spectrogram, Track
from ..dsp.units import to_db
from .autocorrelation import draw_autocorrelation
from .canvas import new_figure
from .radar_map import draw_map
from .tracks import draw_floor_plan, draw_spectrogram


class Signal(NamedTuple):
    """The data channel's SNR and the power on each subcarrier, and a symbol's autocorrelation."""

    waveform: Waveform
    snr: np.ndarray
    power: np.ndarray
    lags: np.ndarray


def demo_figure(
    tracks: Sequence[Track],
    paths: Sequence[np.ndarray],
    found: RadarMap,
    micro_doppler: tuple[int, Spectrogram] | None,
    signal: Signal,
) -> Figure:
    """The tracks over the true `paths`, the last map, one track's micro-Doppler, and the signal."""
    figure = new_figure(13, 6)
    panels = figure.subplot_mosaic(
        [["plan", "map", "power"], ["plan", "steps", "lags"]],
        gridspec_kw={"width_ratios": [4, 4, 3]},
    )

    axes = panels["plan"]
    draw_floor_plan(axes, tracks)
    axes.set_title("Tracks")
    if axes.get_aspect() != "auto":  # without azimuths it shows ranges over time
        for number, path in enumerate(paths):
            axes.plot(*path.T, "k:", linewidth=1, label=None if number else "true path")
        axes.legend(loc="lower right")

    draw_map(panels["map"], found, marked=found.objects)
    panels["map"].set_title("Range-Doppler map, and its objects")
    if micro_doppler:
        draw_spectrogram(panels["steps"], micro_doppler[1], f"track {micro_doppler[0]}")

    _draw_power(panels["power"], signal)
    draw_autocorrelation(panels["lags"], signal.lags[: signal.waveform.cp_len + 1] / signal.lags[0])
    panels["lags"].set_title("Autocorrelation of a symbol")
    return figure


def _draw_power(axes: Axes, signal: Signal) -> None:
    megahertz = signal.waveform.frequencies / 1e6
    axes.plot(megahertz, to_db(signal.snr / signal.snr.mean()), color="0.65", label="data channel")
    axes.plot(megahertz, to_db(signal.power), color="C1", label="power")
    axes.set(title="Power allocation", xlabel="Frequency (MHz)", ylabel="dB over the mean")
    axes.legend(loc="lower center", ncol=2, fontsize="small")
    axes.grid(alpha=0.3)
