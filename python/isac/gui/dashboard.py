"""The panels of the live display, laid out together."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ..dsp.checks import known_fields
from ..dsp.phy.waveform import Waveform
from ..dsp.radar.results import Limits, Track
from .breathing_panel import BreathingPanel
from .floor_plan import FloorPlanPanel
from .headline import HEIGHT, Headline, number_in
from .map_panels import MapPanel, ProfilePanel, RangeAzimuthPanel
from .panel import BACKGROUND, GREY, LIGHT, ORANGE, RED, TEXT_PX, Panel, font_of
from .readouts import Readout, ReadoutColumn
from .signal_panels import ConstellationPanel, SidelobePanel, SpectrumPanel
from .spectrogram_panel import SpectrogramPanel
from .trade_off_panel import TradeOffPanel

# With its frame and a task bar, such a window fits a screen of 1366 × 768.
WINDOW_SIZE = QtCore.QSize(1280, 680)
_IS_SIZED = "isac_is_sized"
_TARGETS_LISTED = 10
_ROW_STRETCH = 20
# In heights of the text: the least height of a panel, and of the lines beneath the panels.
_PANEL_HEIGHT, _FOOTER_HEIGHT = 13, 6
# A room this many times as wide as it is deep would leave half of a whole column empty.
_WIDE = 1.4
# In a large window, as on a projector, the text grows until this many lines fill its height.
_MOST_LINES = 52
_LEAST_TEXT_PX = 4


class Dashboard(QtWidgets.QFrame):
    """Each panel appears with its first data. The text takes the size at which all of them fit.

    The details are open until there is a headline, and from then on as the user leaves them.
    """

    paused = QtCore.pyqtSignal(bool)

    def __init__(
        self, waveform: Waveform, max_velocity_mps: float, walls: Sequence[complex]
    ) -> None:
        super().__init__()
        self.headline = Headline()
        self.map = MapPanel(max_velocity_mps)
        self.profile = ProfilePanel(self.map)
        self.range_azimuth = RangeAzimuthPanel()
        self.floor_plan = FloorPlanPanel(walls)
        self.spectrogram = SpectrogramPanel(max_velocity_mps)
        self.breathing = BreathingPanel()
        self.spectrum = SpectrumPanel(waveform)
        self.trade_off = TradeOffPanel()
        self.sidelobes = SidelobePanel()
        self.constellation = ConstellationPanel()
        self.targets, self.link, self.radio = Readout("Targets"), Readout("Link"), Readout("Radio")
        self.clean_up, self.tracks = Readout("Clean-up"), Readout("Tracks")
        self.reflector = Readout("Reflector")
        self.maps_shown = 0
        self._signal = str(waveform).splitlines()[0]
        self.footer, self.notice = _label(GREY), _label(ORANGE)
        self.footer.setText(self._signal)
        self._slowness: float | None = None
        self.details, self.pause, self.reset_zoom = map(
            _button, ["Details", "Pause", "Reset zoom"], [True, True, False]
        )
        self._all_readouts = (
            self.link,
            self.radio,
            self.reflector,
            self.clean_up,
            self.tracks,
            self.targets,
        )
        self._readouts = ReadoutColumn(self._all_readouts)
        self._widths, self._columns = zip(*self._arranged(walls), strict=True)
        self._row, self._text_px = QtWidgets.QHBoxLayout(), 0
        self._lay_out()

        self.details.setChecked(True)
        self.details.toggled.connect(self._show_details)
        self.details.toggled.connect(self._list_tracks)
        self.headline.appeared.connect(self._close_details)
        for readout in self._all_readouts:
            readout.changed.connect(self._show_details)
        self.pause.toggled.connect(self._show_notice)
        self.pause.toggled.connect(self.paused)
        self.reset_zoom.clicked.connect(self._reset_zoom)
        self.floor_plan.clicked.connect(self._draw_spectrogram)
        self._show_details()
        self._fit()

    def _arranged(self, walls: Sequence[complex]) -> list[tuple[int, dict[Any, int]]]:
        """Each column's least width in heights of the text, and its parts' relative heights."""
        signal = {self.spectrum: 3, self.sidelobes: 4, self.constellation: 3}
        details = (22, {self._readouts: 1})
        if walls and np.ptp(np.real(walls)) > _WIDE * np.ptp(np.imag(walls)):
            return [
                (40, {self.floor_plan: 5, self.range_azimuth: 3, self.spectrogram: 3}),
                (29, {self.trade_off: 5, self.map: 4, self.profile: 2, self.breathing: 3}),
                (21, signal),
                details,
            ]
        return [
            (31, {self.floor_plan: 1}),
            (24, {self.map: 2, self.profile: 1, self.range_azimuth: 2, self.spectrogram: 2}),
            (20, {self.trade_off: 2, self.breathing: 1}),
            (18, signal),
            details,
        ]

    def _lay_out(self) -> None:
        for parts in self._columns:
            self._row.addLayout(column := QtWidgets.QVBoxLayout())
            for part, share in parts.items():
                column.addWidget(part, share)
        foot = QtWidgets.QHBoxLayout()
        foot.addWidget(self.notice, 1)
        for button in self.details, self.pause, self.reset_zoom:
            foot.addWidget(button)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self.headline)
        layout.addLayout(self._row, 1)
        layout.addWidget(self.footer)
        layout.addLayout(foot)
        self.setStyleSheet(f"Dashboard {{ background: {BACKGROUND} }}")
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)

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
        widths = [width * bool(count) for width, count in zip(self._widths, counts, strict=True)]
        width = max(sum(widths), self._widths[0])
        height = _PANEL_HEIGHT * max(*counts, 1) + _FOOTER_HEIGHT
        height += math.ceil(HEIGHT) * (not self.headline.isHidden())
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
            self.headline.set_text_size(pixels)
            self.notice.setFont(font_of(1.15 * pixels))
            for text in self.footer, self.details, self.pause, self.reset_zoom:
                text.setFont(font_of(0.92 * pixels))

    def show_map(self, fields: Mapping[str, Any], power: np.ndarray) -> None:
        """It marks the `objects` if it is given those, and else the `targets`."""
        self.map.show_map(fields, power, fields["objects" if "objects" in fields else "targets"])
        self.floor_plan.place_receiver(fields.get("receiver"))
        self.range_azimuth.show_image(fields)
        if self.spectrogram.isHidden() and self.range_azimuth.isHidden():
            self.profile.show_profile()
        if self.floor_plan.isHidden():
            self._list_targets(fields["targets"])
        self.maps_shown += 1

    def describe_map(self, fields: Mapping[str, Any]) -> None:
        report = (fields.get("clean_up") or {}).items()
        found = {k: v if v is True else round(v, 2) for k, v in report if v is not None}
        self.clean_up.show_fields(found if len(found) > 1 else {})
        lines = [self._signal]
        if limits := fields.get("limits"):
            lines += str(Limits(**known_fields(Limits, limits))).splitlines()
        self.footer.setText("  ·  ".join(lines))

    def show_tracks(self, fields: Iterable[Mapping[str, Any]]) -> None:
        """Multipath ghosts are neither drawn nor counted."""
        tracks = [Track(**known_fields(Track, track)) for track in fields]
        tracks = [track for track in tracks if not track.copy_of]
        self.floor_plan.show_tracks(tracks)
        self.headline.show_tracks(tracks)
        self.targets.hide()
        self._list_tracks()

    def show_breathing(self, people: Sequence[Mapping[str, Any]]) -> None:
        """That of the chosen track, or else of the oldest that has any."""
        plan = self.floor_plan
        self.breathing.draw(people, sorted(plan.tracks, key=lambda track: track != plan.chosen))

    def show_spectrograms(self, messages: Iterable[tuple[Mapping[str, Any], np.ndarray]]) -> None:
        """It takes the place of the range profile."""
        for fields, power in messages:
            self.spectrogram.add(fields, power)
        self._draw_spectrogram()
        self.profile.hide()

    def show_link(self, status: Mapping[str, Any]) -> None:
        self.headline.show_link(status)
        if self.headline.has_data:
            self.trade_off.show_rate(number_in(status, "throughput_bps"))
        else:
            status = {key: value for key, value in status.items() if key != "throughput_bps"}
        self.link.show_fields(status)

    def show_reflector(self, fields: Mapping[str, Any]) -> None:
        figures = (number_in(fields, key) for key in ("time_s", "range_error_m", "bound_m"))
        self.trade_off.show_reflector(*figures)
        self.headline.show_reflector(fields)
        self.reflector.show_fields({key: fields[key] for key in fields.keys() - {"time_s"}})

    def show_slowness(self, factor: float | None) -> None:
        """How many times slower than life the signal runs; None if it keeps up."""
        self._slowness = factor
        self._show_notice()

    def forget(self) -> None:
        """All that a run has left, but for the sidelobes' history."""
        panels = self.floor_plan, self.spectrogram, self.breathing, self.trade_off
        for part in self.headline, *panels:
            part.forget()
        for readout in self.tracks, self.link, self.radio, self.reflector:
            readout.show_lines([])
        self.spectrum.forget_channel()
        self.show_slowness(None)

    def _draw_spectrogram(self) -> None:
        self.spectrogram.draw(self.floor_plan.chosen)

    def _show_notice(self) -> None:
        text = "Paused" * self.pause.isChecked()
        if not text and (factor := self._slowness):
            text = f"Slow motion: {factor:,.{int(factor < 9.95)}f} times slower than life."
            text += " Rates are for each second of signal." * self.headline.has_data
        self.notice.setText(text)
        self.pause.setText("Resume" if self.pause.isChecked() else "Pause")

    def _close_details(self) -> None:
        self.details.setChecked(False)

    def _show_details(self) -> None:
        """The button counts the faults, in the colour of the worst."""
        readouts, is_open = self._all_readouts, self.details.isChecked()
        self._readouts.setVisible(is_open and any(not each.isHidden() for each in readouts))
        self.footer.setVisible(is_open)
        faults = [colour for readout in readouts for colour in readout.faults.values()]
        count = f": {len(faults)} fault{'s' * (len(faults) > 1)}" * bool(faults)
        self.details.setText("Details" + count)
        style = _button_style(RED if RED in faults else ORANGE if faults else LIGHT)
        if style != self.details.styleSheet():
            self.details.setStyleSheet(style)

    def _list_tracks(self) -> None:
        if self.details.isChecked():
            self.tracks.show_lines([*map(_track_line, self.floor_plan.tracks[:_TARGETS_LISTED])])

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


def _label(colour: str) -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setWordWrap(True)
    label.setStyleSheet(f"color: {colour}")
    return label


def _button(text: str, is_checkable: bool) -> QtWidgets.QPushButton:
    button = QtWidgets.QPushButton(text)
    button.setCheckable(is_checkable)
    button.setStyleSheet(_button_style(LIGHT))
    return button


def _button_style(colour: str) -> str:
    return (
        f"* {{ color: {colour}; background: {BACKGROUND}; border: 1px solid {colour}; "
        "border-radius: 3px; padding: 0.2em 0.8em } :checked, :pressed { background: #39424c }"
    )


def _system_text_px() -> int:
    return QtGui.QFontInfo(QtWidgets.QApplication.font()).pixelSize()


def _track_line(track: Track) -> str:
    azimuth = "" if track.azimuth_deg is None else f"{track.azimuth_deg:4.0f}°"
    range_m = track.excess_path_m or track.range_m
    return f"{track.id:3} {range_m:6.1f} m {track.velocity_mps:5.1f} m/s {azimuth}"
