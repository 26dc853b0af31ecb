"""A range-Doppler map with its detections, and a range-azimuth image."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..dsp.radar import RadarMap, RadarObject
from ..dsp.units import to_db

# More bins than this are merged by their maximum, so that no peak falls between pixels.
_MOST_BINS = 320
_LEAST_SPAN_DB = 25
_MARK = "tab:red"


def draw_map(
    axes: Axes, result: RadarMap, *, zoom: bool = True, marked: Sequence[RadarObject] | None = None
) -> None:
    """Draws the map in dB over noise, and rings its targets. One with no velocity is a curve.

    With `zoom`, it shows the part of the map around the targets. `marked` is ringed in their place.
    """
    targets = result.targets if marked is None else marked
    ranges, velocities = result.ranges_m, result.velocities_mps
    target_ranges = [target.range_m for target in targets]
    target_velocities = [target.velocity_mps or 0.0 for target in targets]
    columns = _view(ranges, target_ranges if zoom else [])
    rows = _view(velocities, [t.velocity_mps or 0.0 for t in result.targets] if zoom else [])
    axes.set_xlabel("Range (m)")
    if len(velocities) == 1:
        levels = to_db(np.maximum(result.power[0], 0.01))
        axes.plot(ranges[columns], levels[columns], linewidth=0.8)
        axes.set_ylabel("Power over noise (dB)")
        heights = list(np.interp(target_ranges, ranges, levels))
    else:
        levels = to_db(np.maximum(_thinned(_thinned(result.power[rows, columns]).T).T, 1))
        image = axes.imshow(
            levels,
            extent=(*_edges(ranges[columns]), *_edges(velocities[rows])),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            vmin=0,
            vmax=max(_LEAST_SPAN_DB, levels.max()),
        )
        axes.figure.colorbar(image, ax=axes, label="Power over noise (dB)")
        axes.set_ylabel("Velocity (m/s), positive receding")
        heights = target_velocities
    axes.scatter(
        target_ranges, heights, s=170, facecolors="none", edgecolors=_MARK, label="detected"
    )


def draw_range_azimuth(axes: Axes, result: RadarMap) -> None:
    """Draws the image in dB over noise, and rings the objects."""
    if result.range_azimuth is None:
        raise ValueError("a range-azimuth image needs several antennas, or a scan of beams")
    placed = [each for each in result.objects if each.azimuth_deg is not None]
    columns = _view(result.ranges_m, [each.range_m for each in placed])
    levels = to_db(np.fmax(result.range_azimuth[:, columns], 1))
    low = min(np.median(levels), levels.max() - _LEAST_SPAN_DB)
    image = axes.pcolormesh(
        result.azimuths_deg, result.ranges_m[columns], levels.T, vmin=max(low, 0), rasterized=True
    )
    axes.figure.colorbar(image, ax=axes, label="Power over noise (dB)")
    axes.set(xlabel="Azimuth (°)", ylabel="Range (m)")
    places = [each.azimuth_deg for each in placed], [each.range_m for each in placed]
    axes.scatter(*places, s=170, facecolors="none", edgecolors=_MARK, label="detected")


def _view(bins: np.ndarray, wanted: list[float]) -> slice:
    """The bins from 0 to the wanted places, and a margin."""
    if not wanted:
        return slice(None)
    first, last = np.searchsorted(bins, [min(0, *wanted), max(0, *wanted)])
    margin = max((last - first) // 4, 16)
    return slice(max(first - margin, 0), last + margin)


def _thinned(power: np.ndarray) -> np.ndarray:
    if len(power) <= _MOST_BINS:
        return power
    return np.maximum.reduceat(power, np.arange(_MOST_BINS) * len(power) // _MOST_BINS)


def _edges(bins: np.ndarray) -> tuple[float, float]:
    half = (bins[-1] - bins[0]) / max(len(bins) - 1, 1) / 2
    return bins[0] - half, bins[-1] + half
