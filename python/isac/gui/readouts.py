"""The details: a column of text beside the plots."""

import math
import time
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from .panel import BACKGROUND, GREY, LIGHT, ORANGE, RED, TEXT_PX, age_text, font_of

# Text shrinks to this share of its size to fit the column's height. Beyond that the column scrolls.
_LEAST_SHARE = 0.6
UNITS = {
    "bps": "Mbit/s",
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
_CAPITALS = {word: word.upper() for word in ("crc", "dc", "evm", "snr")}
# The keys go from whether it works, by how well and how much, to what went wrong on the signal's
# way. Any others follow.
_MEASURES = """
    locked version direct_path throughput_bps reverse_throughput_bps code_rate range_m range_error_m
    bound_m snr_db direct_snr_db evm_db peak_db noise_rise_db carrier_offset_hz clock_offset_ppm
    mirrored loop_delay_samples latency_samples frames_sent frames frames_sensed codewords
    retransmissions packets payload_bytes
"""
_FAULT_COUNTS = """
    datagrams_dropped periods_skipped late_bursts doubtful_bursts underflows sequence_errors
    overflows latency_jumps frames_clipped frames_unlocked frames_retuned frames_unsettled
    frames_dropped frames_missing frames_left_out header_failures codeword_failures crc_failures
    packets_missing
"""
_PLACES = {key: place for place, key in enumerate((_MEASURES + _FAULT_COUNTS).split())}
_FAULT_STATES = {"locked": False, "direct_path": "lost", "payload_repeats": True}
# A fault lasts this long after it was last counted.
_RECENT_S = 10


class Readout(QtWidgets.QLabel):
    """A dictionary as lines of text, with the unit that each key ends in. Hidden while empty.

    Attributes:
        lines: Those under the title.
        faults: The colour of each key that shows one: red while it lasts, and orange afterwards.
    """

    changed = QtCore.pyqtSignal()

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title, self._age_s = title.upper(), 0
        self.lines: list[str] = []
        self.faults: dict[str, str] = {}
        self._colours: list[str] = []
        self._counts: dict[str, tuple[int, float]] = {}  # each with the time that it was reached
        self.setTextFormat(QtCore.Qt.TextFormat.RichText)
        self.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
        self.hide()

    @property
    def heading(self) -> str:
        return self._title + f": {age_text(self._age_s)}" * bool(self._age_s)

    def show_fields(self, fields: Mapping[str, Any]) -> None:
        keys = sorted(fields, key=lambda key: (_PLACES.get(key, len(_PLACES)), key))
        lines, now_s = [_line(key, fields[key]) for key in keys], time.monotonic()
        counts = {key: fields[key] for key in _FAULT_COUNTS.split() if fields.get(key)}
        self._counts = {
            key: old if (old := self._counts.get(key)) and old[0] == count else (count, now_s)
            for key, count in counts.items()
        }
        self.faults = {
            key: RED if now_s - time_s < _RECENT_S else ORANGE
            for key, (_, time_s) in self._counts.items()
        } | {key: RED for key, bad in _FAULT_STATES.items() if fields.get(key) == bad}
        self._show(lines, [self.faults.get(key, LIGHT) for key in keys])

    def show_lines(self, lines: list[str]) -> None:
        self.faults, self._counts = {}, {}
        self._show(lines, [LIGHT] * len(lines))

    def show_age(self, age_s: int) -> None:
        """As that of a panel."""
        if age_s != self._age_s:
            self._age_s = age_s
            self._show(self.lines, self._colours)

    def _show(self, lines: list[str], colours: list[str]) -> None:
        self.lines, self._colours = lines, colours
        rows = [(self.heading, RED if self._age_s else GREY), *zip(lines, colours, strict=True)]
        text = "<br>".join(f'<font color="{colour}">{escape(row)}</font>' for row, colour in rows)
        self.setText(f'<div style="white-space: pre">{text}</div>')
        self.setVisible(bool(lines))
        self.changed.emit()


def _line(key: str, value: Any) -> str:
    *words, last = (_CAPITALS.get(word, word) for word in key.split("_"))
    unit = UNITS.get(last, "") if words else ""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        text = "–"
    elif isinstance(value, bool):
        text = "yes" if value else "no"
    elif last == "bps":
        text = f"{value / 1e6:.4g}"
    else:
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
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

    def set_text_size(self, pixels: int) -> None:
        self._text_px = pixels
        self._fit()

    def resizeEvent(self, event: QtGui.QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def _follow_text(self) -> None:
        shown = [readout for readout in self._readouts if not readout.isHidden()]
        for readout in shown:
            lines = [readout.heading, *readout.lines]
            size = QtCore.QSize(max(map(len, lines)), len(lines))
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
