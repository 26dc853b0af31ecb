"""The panels of the live display. They know Qt, and nothing of flowgraphs."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db

BLUE, ORANGE, RED, GREY = "#4fb3ff", "#ffb347", "#ff5555", "#8a939c"
BACKGROUND = "#14181d"
HISTORY_LEN = 100
_READOUT_WIDTH = 235
Span = tuple[float, float]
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
    """A plot whose axes stay still: drawing them again costs more than drawing the data.

    It is hidden until it has data.
    """

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        super().__init__(background=BACKGROUND)
        self.name_as(title)
        self.setLabels(bottom=x_label, left=y_label)
        self.getAxis("left").setWidth(52)
        self.disableAutoRange()
        self.setMenuEnabled(False)
        self.hideButtons()
        self.setMinimumSize(200, 130)
        self._home: dict[str, Span | None] = {}
        self.hide()

    def set_home(self, x: Span | None, y: Span) -> None:
        """Shows this view, and returns to it after a zoom. None leaves the x axis to others."""
        self._home = {"xRange": x, "yRange": y}
        self.go_home()

    def go_home(self) -> None:
        if self._home:
            self.setRange(**self._home, padding=0)

    def name_as(self, title: str) -> None:
        if title != self.plotItem.titleLabel.text:
            self.setTitle(title, size="8pt" if "<br>" in title else "9pt")

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(300, 130)


def label_ranges(panel: Panel, side: str, is_bistatic: bool) -> None:
    """A bistatic receiver's ranges are shown as excess paths, which are twice as long."""
    panel.getAxis(side).setScale(2 if is_bistatic else 1)
    panel.setLabel(side, "excess path (m)" if is_bistatic else "range (m)")


def markers(size: int, pen: Any = None, brush: Any = None) -> pg.ScatterPlotItem:
    return pg.ScatterPlotItem(size=size, pen=pg.mkPen(pen), brush=pg.mkBrush(brush))


class SpectrumPanel(Panel):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__("", "frequency (MHz)", "dB over the mean")
        self._megahertz = waveform.frequencies / 1e6
        self.channel = self.plot(pen=GREY)
        self.power = self.plot(pen=ORANGE)
        edge = waveform.bandwidth / 2e6
        self.set_home((-1.05 * edge, 1.05 * edge), (-20, 10))

    def show_power(self, power: np.ndarray) -> None:
        self._show(self.power, power)

    def show_channel(self, channel: np.ndarray) -> None:
        self._show(self.channel, np.abs(channel) ** 2 if np.iscomplexobj(channel) else channel)

    def _show(self, curve: pg.PlotDataItem, levels: np.ndarray) -> None:
        relative = checks.power(levels, len(self._megahertz))
        curve.setData(self._megahertz, to_db(np.maximum(relative, 1e-4)))
        self._name_curves()

    def forget_channel(self) -> None:
        self.channel.setData([], [])
        self._name_curves()

    def _name_curves(self) -> None:
        curves = (self.power, ORANGE, "Power"), (self.channel, GREY, "Channel")
        names = [
            f'<font color="{colour}">{name}</font>'
            for curve, colour, name in curves
            if curve.xData is not None and len(curve.xData)
        ]
        self.name_as(", ".join(names))
        self.setVisible(bool(names))


class SidelobePanel(Panel):
    def __init__(self) -> None:
        super().__init__("Sidelobes", "readings ago", "ISL (dB)")
        self.history: deque[float] = deque(maxlen=HISTORY_LEN)
        self._curve = self.plot(pen=BLUE, connect="finite")
        self.invertX()
        self._kind, self._span = "", (-12.0, 3.0)
        self.set_home((0, HISTORY_LEN), self._span)

    def add(self, levels: Mapping[str, Any]) -> None:
        isl_db, psl_db = to_db([levels["isl"], levels["psl"]])
        if (kind := _kind_of_isl(levels)) != self._kind:
            self._kind = kind
            self.history.clear()
        self.history.appendleft(isl_db)
        self._curve.setData(np.array(self.history))
        low, high = self._span
        if math.isfinite(isl_db) and not low < isl_db < high:
            self._span = min(low, isl_db - 2), max(high, isl_db + 2)
            self.set_home((0, HISTORY_LEN), self._span)
        self.name_as(f"{kind}<br>{isl_db:.1f} dB, PSL {psl_db:.0f} dB")
        self.show()


def _kind_of_isl(levels: Mapping[str, Any]) -> str:
    if "periodic" not in levels:
        return "ISL"
    kind = f"{'Periodic' if levels['periodic'] else 'Aperiodic'} ISL"
    if levels.get("min_lag", 1) > 1:
        return f"{kind}, lags {levels['min_lag']} to {levels['max_lag']}"
    kind += f" of {levels['frame_len']} samples"
    is_cut = levels["max_lag"] < levels["frame_len"] - 1
    return f"{kind} to lag {levels['max_lag']}" if is_cut else kind


class ConstellationPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Constellation", "I", "Q")
        self.points = markers(3, brush=BLUE)
        self.addItem(self.points)
        self.setAspectLocked()
        self.set_home((-1.5, 1.5), (-1.5, 1.5))

    def show_symbols(self, symbols: np.ndarray) -> None:
        self.points.setData(symbols.real, symbols.imag)
        self.show()


class Readout(QtWidgets.QLabel):
    """A dictionary as lines of text, with the unit that each key ends in. Hidden while empty."""

    changed = QtCore.pyqtSignal()

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
        self.setStyleSheet("color: #d0d6dc; font-family: monospace; font-size: 11px")
        self.setFixedWidth(_READOUT_WIDTH)
        self.hide()

    def show_fields(self, fields: Mapping[str, Any]) -> None:
        self.show_lines([_line(key, value) for key, value in sorted(fields.items())])

    def show_lines(self, lines: list[str]) -> None:
        self.setText("\n".join([self._title.upper(), *lines]))
        self.setVisible(bool(lines))
        self.changed.emit()


def _line(key: str, value: Any) -> str:
    *words, last = key.split("_")
    unit = UNITS.get(last, "") if words else ""
    text = f"{value:.4g}" if isinstance(value, float) else "–" if value is None else str(value)
    return f"{' '.join(words if unit else [*words, last]):<18}{text:>9} {unit}"


class ReadoutColumn(QtWidgets.QScrollArea):
    """Readouts one under another, which scroll instead of making the window taller."""

    def __init__(self, readouts: Sequence[Readout]) -> None:
        super().__init__()
        self._readouts = readouts
        column = QtWidgets.QWidget()
        column.setStyleSheet(f"background: {BACKGROUND}")
        layout = QtWidgets.QVBoxLayout(column)
        layout.setContentsMargins(0, 0, 0, 0)
        for readout in readouts:
            layout.addWidget(readout)
            readout.changed.connect(self._show_if_used)
        layout.setStretch(len(readouts) - 1, 1)  # so that a new line shows at once
        layout.addStretch()
        self.setWidget(column)
        self.setWidgetResizable(True)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(_READOUT_WIDTH + 15)
        self.hide()

    def _show_if_used(self) -> None:
        self.setVisible(not all(readout.isHidden() for readout in self._readouts))
