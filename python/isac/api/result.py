"""What the radar found, as a sequence of maps that can be plotted and made into tables."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ..dsp import checks
from ..dsp.radar import (
    Ambiguity,
    Breathing,
    Detection,
    Limits,
    RadarMap,
    RadarObject,
    SlowTime,
    Spectrogram,
    Track,
)
from ..dsp.radar.perception.trails import trails
from ..sensing.survey import Survey
from .terms import errors_with_keywords, with_keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_ROWS = {"targets": Detection, "objects": RadarObject, "tracks": Track}


class SensingResult(Sequence[RadarMap]):
    """What the `sense` functions return: a `RadarMap` for each coherent processing interval.

    Each plot goes into `axes`, or else into a new pyplot figure, and returns its axes.

    Attributes:
        targets: The point detections of all maps, in the order of time.
        objects: Likewise, one for each body in each map.
        tracks: The state of each confirmed track after each map.
        breathing: With `breathing=True`, one for each person who keeps still, by rising range.
        limits: The resolution and the reach of the maps.
        ambiguities: Those of what was sent, as in the map with the most targets.
        leakage_phases_deg: The antennas' calibration, as given, recorded or found by `reflector`.
        cell_id: That of the NR cell which was found with no reference, or else None.
        notes: What was assumed or left out, in words.
    """

    def __init__(self, found: Survey, /) -> None:
        self._found = found
        self.targets: tuple[Detection, ...] = tuple(found.targets)
        self.objects: tuple[RadarObject, ...] = tuple(found.objects)
        self.tracks: tuple[Track, ...] = tuple(found.tracks)
        self.breathing: tuple[Breathing, ...] | None = found.breathing
        self.limits: Limits = found.limits
        self.ambiguities: tuple[Ambiguity, ...] = found.fullest.ambiguities
        self.leakage_phases_deg: tuple[float, ...] = tuple(found.leakage_phases_deg)
        self.cell_id: int | None = found.cell_id
        self.notes: tuple[str, ...] = tuple(map(with_keywords, found.notes))

    def __len__(self) -> int:
        return len(self._found.kept)

    def __getitem__(self, index: Any) -> Any:
        return self._found.kept[index]

    def __repr__(self) -> str:
        found, (bodies, ghosts) = self._found, trails(self.tracks)
        advice = found.clean_up.advice().values() if found.clean_up else ()
        counts = (
            f"maps: {found.maps}, detections: {len(self.targets)}, objects: {len(self.objects)}, "
            f"tracks: {len(bodies)}"
        ) + f", multipath ghosts: {len(ghosts)}" * bool(ghosts)
        counts += "" if self.breathing is None else f", breathing: {len(self.breathing)}"
        corrected = (f"the clean-up corrected: {line}" for line in advice)
        return "\n".join([found.description, str(self.limits), *self.notes, *corrected, counts])

    def table(self, of: str = "targets") -> "DataFrame":
        """A pandas table of the "targets", "objects" or "tracks", with a column for each field.

        A field that was measured for none of them, such as one antenna's azimuth, is left out.
        """
        import pandas

        names = [field.name for field in fields(_ROWS[checks.choice("of", of, _ROWS)])]
        table = pandas.DataFrame([vars(row) for row in getattr(self, of)], columns=names)
        return table.dropna(axis="columns", how="all") if len(table) else table

    def spectrogram(self, track: int | None = None) -> Spectrogram:
        """The micro-Doppler of the track with that id, or else of the gate or the longest track."""
        return self._spectrogram(track)[1]

    def slow_time(self, track: int | None = None) -> SlowTime:
        """The complex samples of that track, or else of the gate's middle or the longest track."""
        found = self._found
        with errors_with_keywords():
            if not found.request.slow_time:
                raise ValueError("no slow time was kept: sense again with slow_time=True")
            self._check_kept(found.slow_times, track)
            id = found.chosen(found.slow_times, track, "--slow-time")
            return SlowTime.joined(found.slow_times[id])

    def plot_map(self, index: int | None = None, axes: "Axes | None" = None) -> "Axes":
        """Plots a range-Doppler map with its targets; by default the one that has the most."""
        from ..figures.radar_map import draw_map

        shown, axes = self._found.fullest if index is None else self[index], axes or _new_axes()
        draw_map(axes, shown)
        axes.set_title(f"Map at {shown.time_s:.4g} s")
        return axes

    def plot_range_azimuth(self, index: int | None = None, axes: "Axes | None" = None) -> "Axes":
        """Plots the same map's range-azimuth image, which needs several antennas or a scan."""
        from ..figures.radar_map import draw_range_azimuth

        shown, axes = self._found.fullest if index is None else self[index], axes or _new_axes()
        draw_range_azimuth(axes, shown)
        axes.set_title(f"Range-azimuth image at {shown.time_s:.4g} s")
        return axes

    def plot_tracks(self, axes: "Axes | None" = None) -> "Axes":
        """Plots the tracks on a floor plan or, with one antenna, their ranges over time."""
        from ..figures.tracks import draw_floor_plan, draw_ranges

        draw = draw_ranges if self.limits.beamwidth_deg is None else draw_floor_plan
        axes = axes or _new_axes()
        draw(axes, self.tracks)
        axes.set_title("Tracks" if self.tracks else "No track was confirmed")
        return axes

    def plot_spectrogram(self, track: int | None = None, axes: "Axes | None" = None) -> "Axes":
        """Plots what `spectrogram` gives."""
        from ..figures.tracks import draw_spectrogram

        (id, spectrogram), axes = self._spectrogram(track), axes or _new_axes()
        draw_spectrogram(axes, spectrogram, f"track {id}" if id else "the range gate")
        return axes

    def _spectrogram(self, track: int | None) -> tuple[int | None, Spectrogram]:
        found = self._found
        with errors_with_keywords():
            if not found.request.spectrogram:
                raise ValueError("no spectrogram was kept: sense again with spectrogram=True")
            self._check_kept(found.spectrograms, track)
            return found.spectrogram(track)

    def _check_kept(self, kept: dict, track: int | None) -> None:
        if track not in kept and any(each.id == track for each in self.tracks):
            raise ValueError(f"that of track {track} was not kept: leave track and gate_m out")


def _new_axes() -> "Axes":
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()
