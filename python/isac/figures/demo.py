"""The picture of `gr_isac demo`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dsp.phy.waveform import Waveform
from ..dsp.radar import RadarMap, Spectrogram, Track
from ..dsp.simulation.scene import PointTarget
from .canvas import new_figure
from .radar_map import draw_map, draw_range_azimuth
from .tracks import draw_floor_plan, draw_spectrogram


class FloorPlan(NamedTuple):
    """The tracks, and the truth: each traveller's path, the walls' corners and the reflector."""

    tracks: Sequence[Track]
    paths: Sequence[np.ndarray]
    walls: Sequence[tuple[float, float]]
    reflector: PointTarget


class Signal(NamedTuple):
    """The user's SNR and the power on each subcarrier."""

    waveform: Waveform
    snr: np.ndarray
    power: np.ndarray


def demo_figure(
    headline: str,
    plan: FloorPlan,
    found: RadarMap,
    micro_doppler: tuple[int, Spectrogram] | None,
    signal: Signal,
    ranging: Sequence[Mapping[str, float]],
    breathing: Mapping[str, Any] | None,
) -> Figure:
    """`found` is the last map, and `ranging` what the reflector probe said of each.

    A track's `breathing` takes the place of the micro-Doppler.
    """
    figure = new_figure(13, 6.6)
    figure.suptitle(headline, fontsize="xx-large", weight="bold")
    panels = figure.subplot_mosaic(
        [["plan", "map", "power"], ["plan", "steps", "ranging"]],
        gridspec_kw={"width_ratios": [3.3, 4, 3.3]},
    )
    _draw_plan(panels["plan"], plan)
    draw_map(panels["map"], found, marked=found.objects)
    panels["map"].set_title("Range-Doppler map, and its objects")
    if breathing:
        _draw_breathing(panels["steps"], breathing)
    elif not micro_doppler and found.range_azimuth is not None:
        draw_range_azimuth(panels["steps"], found)
        panels["steps"].set_title("Range-azimuth image")
    elif micro_doppler:
        draw_spectrogram(panels["steps"], micro_doppler[1], f"track {micro_doppler[0]}")
    _draw_power(panels["power"], signal)
    _draw_ranging(panels["ranging"], ranging)
    return figure


def _draw_plan(axes: Axes, plan: FloorPlan) -> None:
    draw_floor_plan(axes, plan.tracks)
    axes.set_title("Tracks")
    if axes.get_aspect() == "auto":  # without azimuths it shows ranges over time
        return
    for number, path in enumerate(plan.paths):
        axes.plot(*path.T, "k:", linewidth=1, label=None if number else "true path")
    if plan.walls:
        axes.plot(*np.transpose(plan.walls), color="0.5", linewidth=2)
    range_m, angle = plan.reflector.range_m, math.radians(plan.reflector.azimuth_deg)
    axes.plot(range_m * math.sin(angle), range_m * math.cos(angle), "C3D", label="reflector")
    axes.legend(loc="center", bbox_to_anchor=(0.5, 0.7))


def _draw_breathing(axes: Axes, person: Mapping[str, Any]) -> None:
    axes.plot(person["times_s"], -1e3 * person["displacement_m"], f"C{(person['id'] - 1) % 10}")
    axes.set_title(f"Breathing of track {person['id']}: {person['breaths_per_min']:.1f} a minute")
    axes.set(xlabel="Time (s)", ylabel="Chest (mm)")
    axes.grid(alpha=0.3)


def _draw_power(axes: Axes, signal: Signal) -> None:
    megahertz = signal.waveform.frequencies / 1e6
    axes.plot(megahertz, signal.snr / signal.snr.mean(), color="0.65", label="user's channel")
    axes.plot(megahertz, signal.power, color="C1", label="power")
    axes.set(title="Power allocation", xlabel="Frequency (MHz)", ylabel="Over the mean", ylim=0)
    axes.legend(loc="upper center", ncol=2, fontsize="small")
    axes.grid(alpha=0.3)


def _draw_ranging(axes: Axes, ranging: Sequence[Mapping[str, float]]) -> None:
    times_s = [each["time_s"] for each in ranging]
    for key, style, label in ("range_error_m", "C3", "measured"), ("bound_m", "k--", "bound"):
        axes.plot(times_s, [1e3 * each[key] for each in ranging], style, label=label)
    axes.set(title="The reflector's range error", xlabel="Time (s)", ylabel="RMS (mm)")
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.legend(loc="lower center", ncol=2, fontsize="small")
    axes.grid(alpha=0.3)
