"""The column of text beside the plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from .panel import BACKGROUND, RED, TEXT_PX, age_text, font_of

_COLOUR = "#d0d6dc"
# Text shrinks to this share of its size to fit the column's height. Beyond that the column scrolls.
_LEAST_SHARE = 0.6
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


class Readout(QtWidgets.QLabel):
    """A dictionary as lines of text, with the unit that each key ends in. Hidden while empty."""

    changed = QtCore.pyqtSignal()

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title, self._age_s = title.upper(), 0
        self._lines: list[str] = []
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
        self.setStyleSheet(f"color: {_COLOUR}")
        self.hide()

    def show_fields(self, fields: Mapping[str, Any]) -> None:
        self.show_lines([_line(key, value) for key, value in sorted(fields.items())])

    def show_lines(self, lines: list[str]) -> None:
        self._lines = lines
        age = f": {age_text(self._age_s)}" if self._age_s else ""
        self.setText("\n".join([self._title + age, *lines]))
        self.setVisible(bool(lines))
        self.changed.emit()

    def show_age(self, age_s: int) -> None:
        """As that of a panel."""
        if age_s != self._age_s:
            self._age_s = age_s
            self.setStyleSheet(f"color: {RED if age_s else _COLOUR}")
            if not self.isHidden():
                self.show_lines(self._lines)


def _line(key: str, value: Any) -> str:
    *words, last = key.split("_")
    unit = UNITS.get(last, "") if words else ""
    text = f"{value:.4g}" if isinstance(value, float) else "–" if value is None else str(value)
    return f"{' '.join(words if unit else [*words, last]):<18}{text:>9} {unit}"


class ReadoutColumn(QtWidgets.QScrollArea):
    """Readouts one under another, in text that fits the most that they have held."""

    def __init__(self, readouts: Sequence[Readout]) -> None:
        super().__init__()
        self._readouts, self._text_px = readouts, TEXT_PX
        self._most = dict.fromkeys(readouts, QtCore.QSize())  # in characters and lines
        self._sample = ""
        column = QtWidgets.QWidget()
        column.setStyleSheet(f"background: {BACKGROUND}")
        layout = QtWidgets.QVBoxLayout(column)
        layout.setContentsMargins(0, 0, 0, 0)
        for readout in readouts:
            layout.addWidget(readout)
            readout.changed.connect(self._follow_text)
        layout.setStretch(len(readouts) - 1, 1)  # so that a new line shows at once
        layout.addStretch()
        self.setWidget(column)
        self.setWidgetResizable(True)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        self.hide()

    def set_text_size(self, pixels: int) -> None:
        self._text_px = pixels
        self._fit()

    def resizeEvent(self, event: QtGui.QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def _follow_text(self) -> None:
        shown = [readout for readout in self._readouts if not readout.isHidden()]
        self.setVisible(bool(shown))
        for readout in shown:
            lines = readout.text().splitlines()
            size = QtCore.QSize(max(map(len, lines), default=0), len(lines))
            self._most[readout] = self._most[readout].expandedTo(size)
        sizes = [self._most[readout] for readout in shown]
        sample = "\n".join(f"{'0' * size.width()}\n" * size.height() for size in sizes).strip()
        if sample != self._sample:
            self._sample = sample
            self._fit()

    def _fit(self) -> None:
        width = self.width() - self.verticalScrollBar().sizeHint().width()
        for pixels in range(self._text_px, 0, -1):
            font = font_of(pixels)
            font.setFamily("monospace")
            font.setStyleHint(QtGui.QFont.StyleHint.Monospace)
            size = QtGui.QFontMetrics(font).size(0, self._sample)
            is_short = size.height() <= self.height() or pixels <= _LEAST_SHARE * self._text_px
            if is_short and size.width() <= width:
                break
        self.widget().layout().setSpacing(pixels // 2)
        for readout in self._readouts:
            readout.setFont(font)
