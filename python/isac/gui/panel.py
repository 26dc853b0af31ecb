"""What every plot of the live display shares. It knows Qt, and nothing of flowgraphs."""

from typing import Any

import pyqtgraph as pg
from PyQt5 import QtCore, QtGui, QtWidgets

from .items import Markers

BLUE, ORANGE, GREEN, RED = "#4fb3ff", "#ffb347", "#6ee7a0", "#ff5555"
LIGHT, GREY, BACKGROUND = "#d0d6dc", "#8a939c", "#14181d"
# Sizes in pixels are meant for text of this height, and scale with the text.
TEXT_PX = 12
OLD_OPACITY = 0.45
# A view may be this many times narrower than its home, and reach this many widths beyond it.
# Without limits the mouse wheel ends in an overflow.
_MOST_ZOOM, _MOST_AWAY = 1000, 50
Span = tuple[float, float]


def font_of(pixels: float) -> QtGui.QFont:
    font = QtGui.QFont()
    font.setPixelSize(max(int(pixels), 1))
    return font


def age_text(age_s: int) -> str:
    return f"{age_s} s old" if age_s < 120 else f"{age_s // 60} min old"


class Panel(pg.PlotWidget):
    """A plot whose axes stay still: drawing them again costs more than drawing the data.

    It is hidden until it has data. It fits any room: its title wraps, and its labels shrink.

    Attributes:
        text_px: The height of its text.
    """

    _TICK_CHARACTERS = 4

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        super().__init__(background=BACKGROUND)
        self.text_px = TEXT_PX
        self._title, self._age = title, ""
        self._home: dict[str, Span | None] = {}
        self._markers: dict[Markers, int] = {}
        self._labelled = [self.getAxis("bottom"), self.getAxis("left")]
        self.disableAutoRange()
        self.setMenuEnabled(False)
        self.hideButtons()
        self.setAntialiasing(True)
        self.scene().setItemIndexMethod(QtWidgets.QGraphicsScene.ItemIndexMethod.NoIndex)
        for axis in self._labelled:
            axis.setCacheMode(axis.CacheMode.DeviceCoordinateCache)
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)

        plot = self.plotItem
        plot.layout.removeItem(plot.titleLabel)  # where it would push the plot past the edge
        plot.titleLabel.setMaximumHeight(QtWidgets.QWIDGETSIZE_MAX)
        centred = QtGui.QTextOption(QtCore.Qt.AlignmentFlag.AlignHCenter)
        plot.titleLabel.item.document().setDefaultTextOption(centred)
        plot.titleLabel.show()
        plot.geometryChanged.connect(self._fit_title)
        plot.vb.sigResized.connect(self._fit_labels)
        self.label_axes(bottom=x_label, left=y_label)
        self.hide()

    def add_markers(self, size: int, pen: Any = None, brush: Any = None) -> Markers:
        markers = Markers(pg.mkPen(pen), pg.mkBrush(brush) if brush else QtGui.QBrush())
        self.addItem(markers, ignoreBounds=True)
        self._markers[markers] = size
        return markers

    def set_text_size(self, pixels: int) -> None:
        self.text_px = pixels
        for axis in self._labelled:
            axis.setStyle(tickFont=font_of(pixels))
        self.getAxis("left").setWidth((1.4 + 0.65 * self._TICK_CHARACTERS) * pixels + 8)
        self.getAxis("bottom").setHeight(2.6 * pixels + 6)
        for markers, size in self._markers.items():
            markers.set_size(size * pixels / TEXT_PX)
        self._fit_title()
        self._fit_labels()

    def set_home(self, x: Span | None, y: Span) -> None:
        """Shows this view, and returns to it after a zoom. None leaves the x axis to others."""
        self._home = {"xRange": x, "yRange": y}
        for axis, span in ("x", x), ("y", y):
            if span:
                self._limit_view(axis, *span)
        self.go_home()

    def go_home(self) -> None:
        if self._home:
            self.setRange(**self._home, padding=0)

    def name_as(self, title: str) -> None:
        if title != self._title:
            self._title = title
            self._fit_title()

    def label_axes(self, **labels: str) -> None:
        self.setLabels(**labels)
        self._fit_labels()

    def show_age(self, age_s: int) -> None:
        """Dims the data, and says how old it is. 0 means that it is live."""
        self._dim(self.plotItem.vb.childGroup, age_s, "")

    def _dim(self, data: QtWidgets.QGraphicsItem, age_s: int, name: str) -> None:
        if (age := name + age_text(age_s) if age_s else "") != self._age:
            self._age = age
            data.setOpacity(OLD_OPACITY if age else 1)
            self._fit_title()

    def _limit_view(self, axis: str, low: float, high: float) -> None:
        span = high - low or 1
        ends = {f"{axis}Min": low - _MOST_AWAY * span, f"{axis}Max": high + _MOST_AWAY * span}
        self.setLimits(**ends, **{f"min{axis.upper()}Range": span / _MOST_ZOOM})

    def _fit_title(self) -> None:
        plot, label = self.plotItem, self.plotItem.titleLabel
        age = (
            f' <b style="color: {RED}; white-space: nowrap">({self._age})</b>' if self._age else ""
        )
        label.item.setTextWidth(plot.width())
        label.setText(self._title + age, size=f"{self.text_px}px", color=LIGHT)
        label.setGeometry(QtCore.QRectF(QtCore.QPointF(), label.itemRect().size()))
        left, _, right, bottom = plot.layout.getContentsMargins()
        plot.layout.setContentsMargins(left, label.itemRect().height(), right, bottom)

    def _fit_labels(self) -> None:
        """Each is no longer than its axis."""
        view, metrics = self.plotItem.vb, QtGui.QFontMetricsF(font_of(self.text_px))
        for axis in self._labelled:
            room = view.width() if axis.orientation == "bottom" else view.height()
            length = metrics.horizontalAdvance(axis.label.toPlainText()) + 1
            axis.label.setFont(font_of(self.text_px * min(room / length, 1)))
            axis.resizeEvent()


def label_ranges(panel: Panel, side: str, is_bistatic: bool) -> None:
    """A bistatic receiver's ranges are shown as excess paths, which are twice as long."""
    panel.getAxis(side).setScale(2 if is_bistatic else 1)
    panel.label_axes(**{side: "excess path (m)" if is_bistatic else "range (m)"})
