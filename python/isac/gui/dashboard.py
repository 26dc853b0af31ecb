"""The panels of the live display, laid out together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ..dsp.checks import known_fields
from ..dsp.phy.waveform import Waveform
from ..dsp.radar.results import Limits, Track
from .map_panels import MapPanel, ProfilePanel
from .panels import (
    BACKGROUND,
    GREY,
    ConstellationPanel,
    Panel,
    Readout,
    ReadoutColumn,
    SidelobePanel,
    SpectrumPanel,
)
from .track_panels import FloorPlanPanel, SpectrogramPanel
from .trade_off_panel import TradeOffPanel

# With its frame and a task bar, such a window fits a screen of 1366 × 768.
WINDOW_SIZE = QtCore.QSize(1280, 680)
_TARGETS_LISTED = 10
# Of the floor plan, the radar and the signal: without tracks, and with them.
_COLUMN_SHARES = (0, 3, 2), (8, 8, 5)
_ROW_STRETCH = 20
_TRADE_OFF_HEIGHT = 220


class Dashboard(QtWidgets.QFrame):
    """Each panel appears with its first data."""

    def __init__(self, waveform: Waveform, max_velocity_mps: float) -> None:
        super().__init__()
        self.map = MapPanel(max_velocity_mps)
        self.profile = ProfilePanel(self.map)
        self.floor_plan = FloorPlanPanel()
        self.spectrogram = SpectrogramPanel(max_velocity_mps)
        self.spectrum = SpectrumPanel(waveform)
        self.trade_off = TradeOffPanel()
        self.sidelobes = SidelobePanel()
        self.constellation = ConstellationPanel()
        self.targets, self.link, self.radio = Readout("Targets"), Readout("Link"), Readout("Radio")
        self.clean_up, self.tracks = Readout("Clean-up"), Readout("Tracks")
        self.maps_shown = 0
        self._signal = str(waveform).splitlines()[0]
        self.footer = QtWidgets.QLabel(self._signal)
        self.footer.setWordWrap(True)
        self.footer.setStyleSheet(f"color: {GREY}; font-size: 11px")
        self.reset_zoom = QtWidgets.QPushButton("Reset zoom")
        self.reset_zoom.setStyleSheet(f"color: white; background: {BACKGROUND}")
        self.reset_zoom.clicked.connect(self._reset_zoom)

        radar, signal = QtWidgets.QVBoxLayout(), QtWidgets.QVBoxLayout()
        radar.addWidget(self.map, 2)
        radar.addWidget(self.profile, 1)
        radar.addWidget(self.spectrogram, 2)
        for panel in self.spectrum, self.sidelobes, self.constellation:
            signal.addWidget(panel, 1)
        columns, foot = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        plan = QtWidgets.QVBoxLayout()
        plan.addWidget(self.floor_plan)
        columns.addLayout(plan)
        columns.addLayout(radar)
        columns.addLayout(signal)
        self._columns = columns
        readouts = [self.tracks, self.link, self.radio, self.clean_up, self.targets]
        side, readout_column = QtWidgets.QVBoxLayout(), ReadoutColumn(readouts)
        self.trade_off.setFixedSize(readout_column.width(), _TRADE_OFF_HEIGHT)
        side.addWidget(readout_column)
        side.addWidget(self.trade_off)
        columns.addLayout(side)
        foot.addWidget(self.footer, 1)
        foot.addWidget(self.reset_zoom)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(columns, 1)
        layout.addLayout(foot)
        self.setStyleSheet(f"Dashboard {{ background: {BACKGROUND} }}")
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)

    def event(self, event: QtCore.QEvent) -> bool:
        if event.type() == QtCore.QEvent.Type.LayoutRequest:  # a panel came or went
            for place, share in enumerate(_COLUMN_SHARES[not self.floor_plan.isHidden()]):
                self._columns.setStretch(
                    place, 0 if self._columns.itemAt(place).isEmpty() else share
                )
        return super().event(event)

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        """A flowgraph's window scrolls, and would open too small to show the panels."""
        window = self.window()
        room = WINDOW_SIZE.boundedTo(window.screen().availableSize())
        window.resize(window.size().expandedTo(room))
        grid: Any
        for grid in window.findChildren(QtWidgets.QGridLayout):
            if (place := grid.indexOf(self)) >= 0:  # Companion gives a row of sliders as much
                grid.setRowStretch(grid.getItemPosition(place)[0], _ROW_STRETCH)

    def show_map(self, fields: Mapping[str, Any], power: np.ndarray) -> None:
        is_tracked = not self.floor_plan.isHidden() and "objects" in fields
        self.map.show_map(fields, power, fields["objects" if is_tracked else "targets"])
        self.floor_plan.place_receiver(fields.get("receiver"))
        if self.spectrogram.isHidden():
            self.profile.show_profile()
        if self.floor_plan.isHidden():
            self._list_targets(fields["targets"])
        report = fields.get("clean_up") or {}
        found = {key: round(level, 2) for key, level in report.items() if level is not None}
        self.clean_up.show_fields(found if len(found) > 1 else {})
        lines = [self._signal]
        if limits := fields.get("limits"):
            lines += str(Limits(**known_fields(Limits, limits))).splitlines()
        self.footer.setText("  ·  ".join(lines))
        self.maps_shown += 1

    def show_tracks(self, fields: Iterable[Mapping[str, Any]]) -> None:
        """From then on the map marks objects instead of point detections."""
        tracks = [Track(**known_fields(Track, track)) for track in fields]
        self.floor_plan.show_tracks(tracks)
        self.targets.hide()
        self.tracks.show_lines([_track_line(track) for track in tracks[:_TARGETS_LISTED]])

    def show_spectrograms(self, messages: Iterable[tuple[Mapping[str, Any], np.ndarray]]) -> None:
        """It takes the place of the range profile."""
        for fields, power in messages:
            self.spectrogram.add(fields, power)
        self.spectrogram.draw(self.floor_plan.chosen)
        self.profile.hide()

    def forget_tracks(self) -> None:
        self.floor_plan.forget()
        self.spectrogram.forget()
        self.tracks.show_lines([])

    def _list_targets(self, targets: list[Mapping[str, Any]]) -> None:
        strongest = sorted(targets, key=lambda target: -target["snr_db"])[:_TARGETS_LISTED]
        lines = []
        for target in sorted(strongest, key=lambda target: target["range_m"]):
            speed = "–" if target["velocity_mps"] is None else f"{target['velocity_mps']:.1f}"
            range_m = target.get("excess_path_m") or target["range_m"]
            lines.append(f"{range_m:7.2f} m {speed:>7} m/s {target['snr_db']:4.0f} dB")
        if weaker := len(targets) - len(strongest):
            lines.append(f"and {weaker} weaker")
        self.targets.show_lines(lines)

    def _reset_zoom(self) -> None:
        panel: Any
        for panel in self.findChildren(Panel):
            panel.go_home()


def _track_line(track: Track) -> str:
    azimuth = "" if track.azimuth_deg is None else f"{track.azimuth_deg:4.0f}°"
    range_m = track.excess_path_m or track.range_m
    return f"{track.id:3} {range_m:6.1f} m {track.velocity_mps:5.1f} m/s {azimuth}"
