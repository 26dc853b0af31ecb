"""The panels of the live display. They know Qt, and nothing of flowgraphs."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtGui, QtWidgets

from ..dsp import checks
from ..dsp.units import to_db
from ..dsp.waveform import Waveform

BLUE, ORANGE, RED, GREY = "#4fb3ff", "#ffb347", "#ff5555", "#8a939c"
BACKGROUND = "#14181d"
HISTORY_LEN = 100
UNITS = {
    "db": "dB",
    "dbc": "dBc",
    "dbfs": "dBFS",
    "deg": "°",
    "hz": "Hz",
    "m": "m",
    "mps": "m/s",
    "s": "s",
    "ppm": "ppm",
}


class Panel(pg.PlotWidget):
    """A plot whose axes stay still: drawing them again costs more than drawing the data."""

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        super().__init__(background=BACKGROUND, title=title)
        self.setLabels(bottom=x_label, left=y_label)
        self.getAxis("left").setWidth(52)
        self.disableAutoRange()
        self.setMenuEnabled(False)
        self.hideButtons()
        self.setMinimumSize(200, 130)

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(300, 200)


def _markers(size: int, pen: Any = None, brush: Any = None) -> pg.ScatterPlotItem:
    return pg.ScatterPlotItem(size=size, pen=pg.mkPen(pen), brush=pg.mkBrush(brush))


class MapPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Range-Doppler map", "range (m)", "velocity (m/s)")
        self.image = pg.ImageItem(axisOrder="row-major")
        self.detections = _markers(16, pen=pg.mkPen(RED, width=1.5))
        self.addItem(self.image)
        self.addItem(self.detections)
        self.scale = pg.ColorBarItem(colorMap=pg.colormap.get("viridis"), interactive=False)
        self.scale.setImageItem(self.image, insert_in=self.plotItem)
        self.scale.getAxis("left").setLabel("dB over noise")


class SpectrumPanel(Panel):
    def __init__(self, waveform: Waveform) -> None:
        title = f'<font color="{ORANGE}">Power</font> over the channel'
        super().__init__(title, "frequency (MHz)", "dB")
        self._megahertz = waveform.frequencies / 1e6
        self.channel = self.plot(pen=GREY)
        self.power = self.plot(self._megahertz, np.zeros_like(self._megahertz), pen=ORANGE)
        self.setRange(xRange=self._megahertz[[0, -1]], yRange=(-20, 10))

    def show_power(self, power: np.ndarray) -> None:
        self._show(self.power, power)

    def show_channel(self, channel: np.ndarray) -> None:
        self._show(self.channel, np.abs(channel) ** 2 if np.iscomplexobj(channel) else channel)

    def _show(self, curve: pg.PlotDataItem, levels: np.ndarray) -> None:
        relative = checks.power(levels, len(self._megahertz))
        curve.setData(self._megahertz, to_db(np.maximum(relative, 1e-4)))


class SidelobePanel(Panel):
    def __init__(self) -> None:
        super().__init__("Sidelobes", "readings ago", "ISL (dB)")
        self.history: deque[float] = deque(maxlen=HISTORY_LEN)
        self._curve = self.plot(pen=BLUE, connect="finite")
        self.invertX()
        self.setRange(xRange=(0, HISTORY_LEN), yRange=(-10, 5))

    def add(self, levels: Mapping[str, float]) -> None:
        isl_db, psl_db = to_db([levels["isl"], levels["psl"]])
        self.history.appendleft(isl_db)
        self._curve.setData(np.array(self.history))
        low, high = self.viewRange()[1]
        if math.isfinite(isl_db) and not low < isl_db < high:
            self.setYRange(min(low, isl_db - 2), max(high, isl_db + 2), padding=0)
        title = f"ISL {isl_db:.1f} dB, PSL {psl_db:.0f} dB"
        if title != self.plotItem.titleLabel.text:
            self.setTitle(title)


class ConstellationPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Constellation", "I", "Q")
        self.points = _markers(3, brush=BLUE)
        self.addItem(self.points)
        self.setAspectLocked()
        self.setRange(xRange=(-1.4, 1.4), yRange=(-1.4, 1.4))

    def show_symbols(self, symbols: np.ndarray) -> None:
        self.points.setData(symbols.real, symbols.imag)


class Readout(QtWidgets.QLabel):
    """A dictionary as lines of text, with the unit that each key ends in. Hidden while empty."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
        self.setStyleSheet("color: #d0d6dc; font-family: monospace; font-size: 11px")
        self.setFixedWidth(235)
        self.hide()

    def show_fields(self, fields: Mapping[str, Any]) -> None:
        self.show_lines([_line(key, value) for key, value in sorted(fields.items())])

    def show_lines(self, lines: list[str]) -> None:
        self.setText("\n".join([self._title.upper(), *lines]))
        self.setVisible(bool(lines))


def _line(key: str, value: Any) -> str:
    *words, last = key.split("_")
    unit = UNITS.get(last, "") if words else ""
    text = f"{value:.4g}" if isinstance(value, float) else "–" if value is None else str(value)
    return f"{' '.join(words if unit else [*words, last]):<18}{text:>9} {unit}"


class Dashboard(QtWidgets.QFrame):
    """All the panels together."""

    def __init__(self, waveform: Waveform, max_velocity_mps: float) -> None:
        super().__init__()
        self.map = MapPanel()
        self.profile = Panel("Range profile", "range (m)", "dB over noise")
        self.spectrum = SpectrumPanel(waveform)
        self.sidelobes = SidelobePanel()
        self.constellation = ConstellationPanel()
        self.targets, self.link, self.radio = Readout("Targets"), Readout("Link"), Readout("Radio")
        self.clean_up = Readout("Clean-up")
        self.maps_shown = 0
        self._max_velocity_mps = max_velocity_mps
        self._profile_curve = self.profile.plot(pen=BLUE)
        self._extent = QtCore.QRectF()
        self._top_db = 0.0

        readouts = QtWidgets.QVBoxLayout()
        for readout in (self.link, self.radio, self.clean_up, self.targets):
            readouts.addWidget(readout)
        readouts.addStretch()
        limits = QtWidgets.QLabel(str(waveform).replace("\n", "  ·  "))
        limits.setWordWrap(True)
        limits.setStyleSheet(f"color: {GREY}; font-size: 11px")
        grid = QtWidgets.QGridLayout(self)
        grid.addWidget(self.map, 0, 0, 2, 1)
        grid.addWidget(self.profile, 2, 0)
        for row, panel in enumerate((self.spectrum, self.sidelobes, self.constellation)):
            grid.addWidget(panel, row, 1)
            grid.setRowStretch(row, 1)
        grid.addLayout(readouts, 0, 2, 3, 1)
        grid.addWidget(limits, 3, 0, 1, 3)
        grid.setColumnStretch(0, 3)
        grid.setColumnStretch(1, 2)
        self.setStyleSheet(f"Dashboard {{ background: {BACKGROUND} }}")
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)
        self._set_top(30)

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(1200, 680)

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        """A flowgraph's window scrolls, and would open too small to show the panels."""
        window = self.window()
        room = self.sizeHint() + QtCore.QSize(40, 140)  # for the controls beside them
        window.resize(window.size().expandedTo(room.boundedTo(window.screen().availableSize())))

    def show_map(self, fields: Mapping[str, Any], power: np.ndarray) -> None:
        levels = to_db(np.fmax(power.reshape(fields["velocities"], fields["ranges"]), 1e-3))
        range_step, velocity_step = fields["range_step_m"], fields["velocity_step_mps"]
        extent = QtCore.QRectF(
            fields["range_start_m"] - range_step / 2,
            fields["velocity_start_mps"] - velocity_step / 2,
            range_step * fields["ranges"],
            velocity_step * fields["velocities"],
        )
        self.map.image.setImage(levels, autoLevels=False)
        if extent != self._extent:
            self._extent = extent
            self.map.image.setRect(extent)
            view = QtCore.QRectF(extent)
            view.setTop(max(view.top(), -self._max_velocity_mps))
            view.setBottom(min(view.bottom(), self._max_velocity_mps))
            self.map.setRange(view, padding=0)
            self.profile.setXRange(extent.left(), extent.right(), padding=0)
        peak = min(levels.max(), 200)
        if not self._top_db - 30 < max(peak, 20) < self._top_db:
            self._set_top(10 * math.ceil(max(peak, 20) / 10 + 0.5))
        ranges = fields["range_start_m"] + range_step * np.arange(fields["ranges"])
        self._profile_curve.setData(ranges, levels.max(axis=0))

        targets = [(t["range_m"], t["velocity_mps"] or 0, t["snr_db"]) for t in fields["targets"]]
        self.map.detections.setData([t[0] for t in targets], [t[1] for t in targets])
        strongest = sorted(sorted(targets, key=lambda target: -target[2])[:10])
        self.targets.show_lines(["{:7.2f} m {:7.1f} m/s {:4.0f} dB".format(*t) for t in strongest])
        report = fields.get("clean_up") or {}
        found = {key: round(level, 2) for key, level in report.items() if level is not None}
        self.clean_up.show_fields(found if len(found) > 1 else {})
        self.maps_shown += 1

    def _set_top(self, top_db: float) -> None:
        self._top_db = top_db
        self.map.scale.setLevels((0, top_db))
        self.profile.setYRange(0, top_db, padding=0)
