"""The panels of the live display, laid out together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ..dsp.checks import known_fields
from ..dsp.phy.waveform import Waveform
from ..dsp.radar.results import Limits, Track
from .map_panels import MapPanel, ProfilePanel
from .panel import BACKGROUND, GREY, TEXT_PX, Panel, font_of
from .readouts import Readout, ReadoutColumn
from .signal_panels import ConstellationPanel, SidelobePanel, SpectrumPanel
from .track_panels import FloorPlanPanel, SpectrogramPanel
from .trade_off_panel import TradeOffPanel

# With its frame and a task bar, such a window fits a screen of 1366 × 768.
WINDOW_SIZE = QtCore.QSize(1280, 680)
_IS_SIZED = "isac_is_sized"
_TARGETS_LISTED = 10
_ROW_STRETCH = 20
# In heights of the text: the least width of the floor plan, the radar, the signal and the readouts,
# and the least height of a panel and of the footer.
_COLUMN_WIDTHS, _PANEL_HEIGHT, _FOOTER_HEIGHT = (23, 25, 16, 20), 13, 4
# In a large window, as on a projector, the text grows until this many lines fill its height.
_MOST_LINES = 52
_LEAST_TEXT_PX = 5


class Dashboard(QtWidgets.QFrame):
    """Each panel appears with its first data. The text takes the size at which all of them fit."""

    paused = QtCore.pyqtSignal(bool)

    def __init__(
        self, waveform: Waveform, max_velocity_mps: float, walls: Sequence[complex]
    ) -> None:
        super().__init__()
        self.map = MapPanel(max_velocity_mps)
        self.profile = ProfilePanel(self.map)
        self.floor_plan = FloorPlanPanel(walls)
        self.spectrogram = SpectrogramPanel(max_velocity_mps)
        self.spectrum = SpectrumPanel(waveform)
        self.trade_off = TradeOffPanel()
        self.sidelobes = SidelobePanel()
        self.constellation = ConstellationPanel()
        self.targets, self.link, self.radio = Readout("Targets"), Readout("Link"), Readout("Radio")
        self.clean_up, self.tracks = Readout("Clean-up"), Readout("Tracks")
        self.reflector = Readout("Reflector")
        self.maps_shown = 0
        self._signal = str(waveform).splitlines()[0]
        self.footer = QtWidgets.QLabel(self._signal)
        self.footer.setWordWrap(True)
        self.footer.setStyleSheet(f"color: {GREY}")
        self.reset_zoom = QtWidgets.QPushButton("Reset zoom")
        self.reset_zoom.setStyleSheet(f"color: white; background: {BACKGROUND}")
        self.reset_zoom.clicked.connect(self._reset_zoom)
        self.pause = QtWidgets.QPushButton("Pause")
        self.pause.setStyleSheet(self.reset_zoom.styleSheet())
        self.pause.setCheckable(True)
        self.pause.toggled.connect(self.paused)

        self._readouts = ReadoutColumn(
            [self.tracks, self.link, self.reflector, self.radio, self.clean_up, self.targets]
        )
        self._columns: list[dict[Any, int]] = [  # with each part's share of the height
            {self.floor_plan: 1},
            {self.map: 2, self.profile: 1, self.spectrogram: 2},
            {self.spectrum: 1, self.sidelobes: 1, self.constellation: 1},
            {self._readouts: 2, self.trade_off: 1},
        ]
        self._row, foot = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        for parts in self._columns:
            self._row.addLayout(column := QtWidgets.QVBoxLayout())
            for part, share in parts.items():
                column.addWidget(part, share)
        foot.addWidget(self.footer, 1)
        foot.addWidget(self.pause)
        foot.addWidget(self.reset_zoom)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(self._row, 1)
        layout.addLayout(foot)
        self.setStyleSheet(f"Dashboard {{ background: {BACKGROUND} }}")
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)
        self._text_px = 0
        self._fit()

    def event(self, event: QtCore.QEvent) -> bool:
        if event.type() in (event.Type.LayoutRequest, event.Type.Resize):
            self._fit()
        return super().event(event)

    def hasHeightForWidth(self) -> bool:
        """Its text follows its size, so its size must not follow its text."""
        return False

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        """A flowgraph's window scrolls, and would open too small to show the panels."""
        window = self.window()
        wanted = QtCore.QSize(WINDOW_SIZE)
        wanted *= max(_system_text_px() / (TEXT_PX + 1), 1)
        title_bar = QtCore.QSize(0, 3 * _system_text_px())  # which a new window has yet to get
        room = window.screen().availableSize() - title_bar
        if not (window.property(_IS_SIZED) or window.isMaximized() or window.isFullScreen()):
            window.setProperty(_IS_SIZED, True)  # from now on its size is the user's
            window.resize(window.size().expandedTo(wanted).boundedTo(room))
        grid: Any
        for grid in window.findChildren(QtWidgets.QGridLayout):
            if (place := grid.indexOf(self)) >= 0:  # Companion gives a row of sliders as much
                grid.setRowStretch(grid.getItemPosition(place)[0], _ROW_STRETCH)
        area: Any
        for area in window.findChildren(QtWidgets.QScrollArea):
            if area.isAncestorOf(self):
                area.viewport().installEventFilter(self)

    def eventFilter(self, viewport: QtCore.QObject, event: QtCore.QEvent) -> bool:
        """Controls that are too wide for their window scroll, but the display stays in view."""
        if isinstance(event, QtGui.QResizeEvent):
            margin = self.style().pixelMetric(QtWidgets.QStyle.PixelMetric.PM_LayoutLeftMargin)
            self.setMaximumWidth(max(event.size().width() - 2 * margin, self.minimumWidth()))
        return False

    def _fit(self) -> None:
        counts = [sum(not part.isHidden() for part in parts) for parts in self._columns]
        widths = [width * bool(count) for width, count in zip(_COLUMN_WIDTHS, counts, strict=True)]
        width = max(sum(widths), _COLUMN_WIDTHS[0])
        height = _PANEL_HEIGHT * max(*counts, 1) + _FOOTER_HEIGHT
        self.setMinimumSize(width * _LEAST_TEXT_PX, height * _LEAST_TEXT_PX)
        wanted = max(_system_text_px(), self.height() // _MOST_LINES)
        pixels = max(min(wanted, self.width() // width, self.height() // height), _LEAST_TEXT_PX)
        # The plots share what room the readouts do not need.
        spare = max(self.width() - pixels * width, 0) / max(sum(widths[:-1]), 1)
        for place, least in enumerate(widths):
            self._row.setStretch(place, round(least * (pixels + spare * (place < len(widths) - 1))))
        if pixels != self._text_px:
            self._text_px = pixels
            for parts in self._columns:
                for part in parts:
                    part.set_text_size(pixels)
            for text in self.footer, self.pause, self.reset_zoom:
                text.setFont(font_of(0.92 * pixels))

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


def _system_text_px() -> int:
    return QtGui.QFontInfo(QtWidgets.QApplication.font()).pixelSize()


def _track_line(track: Track) -> str:
    azimuth = "" if track.azimuth_deg is None else f"{track.azimuth_deg:4.0f}°"
    range_m = track.excess_path_m or track.range_m
    return f"{track.id:3} {range_m:6.1f} m {track.velocity_mps:5.1f} m/s {azimuth}"
