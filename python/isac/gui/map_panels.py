"""The range-Doppler map, the range profile beneath it, and the range-azimuth image."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore

from ..dsp.units import to_db
from .items import Picture
from .panel import BLUE, RED, Panel, font_of, label_ranges

# An image needs so many beams, and is drawn with the second number of columns.
_FEWEST_BEAMS, _COLUMNS = 9, 256


class _ImagePanel(Panel):
    """Power over noise, with its colour scale and rings around what was found.

    Attributes:
        levels_db: The latest image, as [y, x].
        top_db: The top of the colour scale.
    """

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        super().__init__(title, x_label, y_label)
        colours = pg.colormap.get("viridis")
        self.image, self.levels_db = Picture(colours), np.zeros((0, 0))
        self.addItem(self.image, ignoreBounds=True)
        self.detections = self.add_markers(16, pen=pg.mkPen(RED, width=1.5))
        self.scale = pg.ColorBarItem(colorMap=colours, interactive=False)
        self.scale.setImageItem([], insert_in=self.plotItem)
        self.scale.getAxis("left").setLabel("dB over noise")
        self._labelled.append(self.scale.getAxis("left"))
        self.top_db, self._extent = 0.0, QtCore.QRectF()

    def set_text_size(self, pixels: int) -> None:
        self.scale.layout.setColumnFixedWidth(1, pixels)
        self.scale.getAxis("left").setWidth(1.3 * pixels + 2)
        self.scale.axis.setStyle(tickFont=font_of(pixels))
        self.scale.axis.setWidth(2 * pixels + 6)
        super().set_text_size(pixels)

    def _draw_levels(self) -> None:
        peak = min(max(self.levels_db.max(), 20), 200)
        if not self.top_db - 30 < peak < self.top_db:
            self.top_db = 10 * math.ceil(peak / 10 + 0.5)
            self.scale.setLevels((0, self.top_db))
        self.image.draw(self.levels_db, 0, self.top_db, self._extent)


class RangeAzimuthPanel(_ImagePanel):
    """The image of a scan or of a large array. A few antennas' would show only blurs."""

    def __init__(self) -> None:
        super().__init__("Range-azimuth image", "azimuth (°)", "range (m)")

    def show_image(self, fields: Mapping[str, Any]) -> None:
        azimuths = np.asarray(fields.get("azimuths_deg", ()))
        if len(azimuths) < _FEWEST_BEAMS:
            return
        power = np.reshape(fields["range_azimuth"], (len(azimuths), fields["ranges"]))
        half = np.ptp(azimuths) / (len(azimuths) - 1) / 2
        low, high, step = azimuths[0] - half, azimuths[-1] + half, fields["range_step_m"]
        extent = QtCore.QRectF(
            low, fields["range_start_m"] - step / 2, high - low, step * len(power.T)
        )
        _check(extent)
        columns = np.linspace(low, high, 2 * _COLUMNS + 1)[1::2]
        nearest = np.searchsorted((azimuths[1:] + azimuths[:-1]) / 2, columns)
        self.levels_db = to_db(np.fmax(power, 1e-3))[nearest].T
        if extent != self._extent:
            self._extent = extent
            self.set_home((low, high), (0, extent.bottom()))
        self._draw_levels()
        placed = [each for each in fields.get("objects", ()) if each["azimuth_deg"] is not None]
        self.detections.place(
            *([each[key] for each in placed] for key in ("azimuth_deg", "range_m"))
        )
        self.show()


def _check(extent: QtCore.QRectF) -> None:
    if not (np.isfinite(extent.getRect()).all() and extent.isValid()):
        raise ValueError("a map's axes must be finite, and rise")


class MapPanel(_ImagePanel):
    """The range-Doppler map and its detections."""

    def __init__(self, max_velocity_mps: float) -> None:
        super().__init__("Range-Doppler map", "range (m)", "velocity (m/s)")
        self.is_bistatic, self._max_velocity_mps = False, max_velocity_mps

    def show_map(
        self, fields: Mapping[str, Any], power: np.ndarray, marked: Sequence[Mapping[str, Any]]
    ) -> None:
        levels = to_db(np.fmax(power.reshape(fields["velocities"], fields["ranges"]), 1e-3))
        range_step, velocity_step = fields["range_step_m"], fields["velocity_step_mps"] or 1
        extent = QtCore.QRectF(
            fields["range_start_m"] - range_step / 2,
            fields["velocity_start_mps"] - velocity_step / 2,
            range_step * fields["ranges"],
            velocity_step * fields["velocities"],
        )
        _check(extent)
        self.levels_db = levels
        if ("receiver" in fields) != self.is_bistatic:
            self.is_bistatic = not self.is_bistatic
            label_ranges(self, "bottom", self.is_bistatic)
        if extent != self._extent:
            self._extent = extent
            limit = self._max_velocity_mps
            velocities = max(extent.top(), -limit), min(extent.bottom(), limit)
            self.set_home((extent.left(), extent.right()), velocities)
            self.getAxis("left").setStyle(showValues=bool(fields["velocity_step_mps"]))
        self._draw_levels()
        self.detections.place(
            [t["range_m"] for t in marked], [t["velocity_mps"] or 0 for t in marked]
        )
        self.name_as("Range-Doppler map" + ": the samples are unusable" * bool(np.isnan(power[0])))
        self.show()

    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Each range, and its highest level among the velocities in view."""
        levels, extent = self.levels_db, self._extent
        rows, columns = levels.shape
        low, high = ((v - extent.top()) / extent.height() * rows for v in self.viewRange()[1])
        seen = levels[max(math.floor(low), 0) : max(math.ceil(high), 0)]
        ranges = extent.left() + extent.width() * (np.arange(columns) + 0.5) / columns
        return ranges, seen.max(axis=0, initial=-math.inf)


class ProfilePanel(Panel):
    """Follows a map's range axis, so that each peak stands under its target."""

    def __init__(self, radar_map: MapPanel) -> None:
        super().__init__("Range profile of the velocities in view", "range (m)", "dB over noise")
        self.curve = self.plot(pen=BLUE, connect="finite")
        self._map, self._top_db = radar_map, 0.0
        view = radar_map.plotItem.vb
        view.sigXRangeChanged.connect(self._follow)
        view.sigYRangeChanged.connect(self._draw)
        view.sigResized.connect(self._line_up)
        self.plotItem.vb.sigRangeChangedManually.connect(self._lead)

    def show_profile(self) -> None:
        if self._top_db != self._map.top_db:
            self._top_db = self._map.top_db
            label_ranges(self, "bottom", self._map.is_bistatic)
            self.set_home(None, (0, self._top_db))
        self._draw()
        self.show()

    def _draw(self) -> None:
        if self._map.levels_db.size:
            self.curve.setData(*self._map.profile())

    def _follow(self) -> None:
        self.setXRange(*self._map.viewRange()[0], padding=0)

    def _lead(self) -> None:
        self._map.setXRange(*self.viewRange()[0], padding=0)
        self._follow()  # the map may have reached the end of its zoom

    def _line_up(self) -> None:
        """Leaves as much room on the right as the map's colour scale takes."""
        plot, layout = self._map.plotItem, self.plotItem.layout
        left, top, _, bottom = layout.getContentsMargins()
        layout.setContentsMargins(left, top, plot.width() - plot.vb.geometry().right(), bottom)
