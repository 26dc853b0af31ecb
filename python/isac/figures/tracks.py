"""Tracks on a floor plan or over time, and a spectrogram."""

from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axes import Axes

from ..dsp.radar import Spectrogram, Track
from ..dsp.radar.perception.trails import trails
from ..dsp.units import to_db

_SPAN_DB = 45
_MOST_COLUMNS = 1200


def draw_floor_plan(axes: Axes, tracks: Iterable[Track]) -> None:
    """A trail has a gap wherever its track had no azimuth. With none at all, it draws ranges."""
    tracks = [track for trail in trails(tracks).bodies for track in trail]
    if tracks and all(track.x_m is None for track in tracks):
        draw_ranges(axes, tracks)
        return
    _draw_trails(axes, tracks, lambda track: (track.x_m, track.y_m))
    if unplaced := sorted({t.id for t in tracks} - {t.id for t in tracks if t.x_m is not None}):
        note = f"No azimuth: track {', '.join(map(str, unplaced))}"
        axes.text(0.02, 0.98, note, transform=axes.transAxes, va="top", wrap=True)
    axes.plot(0, 0, "k^", markersize=11, label="radar")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")


def draw_ranges(axes: Axes, tracks: Iterable[Track]) -> None:
    _draw_trails(axes, tracks, lambda track: (track.time_s, track.range_m))
    axes.set(xlabel="Time (s)", ylabel="Range (m)")


def _draw_trails(axes: Axes, tracks: Iterable[Track], point: Callable[[Track], tuple]) -> None:
    """Draws each body's trail, which ends in a dot. Multipath ghosts are left out."""
    for trail in trails(tracks).bodies:
        id = trail[0].id
        points = np.array([point(track) for track in trail], float)
        if not (known := np.flatnonzero(np.isfinite(points[:, 0]))).size:
            continue
        x, y = points[: known[-1] + 1].T
        colour = f"C{(id - 1) % 10}"
        axes.plot(x, y, color=colour, linewidth=2.5, marker="o", markevery=[-1], markersize=10)
        axes.annotate(
            str(id), (x[-1], y[-1]), (8, 6), textcoords="offset points", color=colour, weight="bold"
        )
    axes.grid(alpha=0.3)


def draw_spectrogram(axes: Axes, spectrogram: Spectrogram, name: str) -> None:
    """Draws the velocities that hold anything. Each column lasts until the next."""
    times, velocities, power = spectrogram.times_s, spectrogram.velocities_mps, spectrogram.power
    top_db = max(float(to_db(power.max())), _SPAN_DB / 2)
    low_db = max(top_db - _SPAN_DB, 3)
    is_used = to_db(np.quantile(power, 0.995, axis=0)) > low_db + 8
    is_shown = np.abs(velocities) <= 1.15 * np.abs(velocities[is_used]).max(initial=0)
    is_shown |= np.count_nonzero(is_shown) < 16
    wanted = np.linspace(times[0], times[-1], min(4 * len(times), _MOST_COLUMNS))
    columns = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    image = axes.imshow(
        to_db(np.maximum(power[columns][:, is_shown].T, 1)),
        extent=(times[0], times[-1] + 1e-9, *velocities[is_shown][[0, -1]]),
        origin="lower",
        aspect="auto",
        cmap="inferno",
        vmin=low_db,
        vmax=top_db,
    )
    axes.figure.colorbar(image, ax=axes, label="Power over noise (dB)")
    gait_s = spectrogram.gait_cycle_s()
    axes.set(xlabel="Time (s)", ylabel="Velocity (m/s)")
    axes.set_title(f"Micro-Doppler of {name}" + (f": gait cycle {gait_s:.2f} s" if gait_s else ""))
