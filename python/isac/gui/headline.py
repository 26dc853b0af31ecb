"""What the signal does, in large figures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from ..dsp.radar.results import Track
from ..dsp.radar.target_model import PERSON
from .panel import BLUE, GREEN, GREY, LIGHT, OLD_OPACITY, ORANGE, RED, TEXT_PX, age_text, font_of

# In heights of the display's text: the headline's height, and that of a number and of its words.
HEIGHT, _NUMBER, _WORDS = 4.4, 3.2, 1.4


def rate_text(rate_bps: float) -> str:
    scale, unit = (1e3, "kbit/s") if 0 < rate_bps < 1e6 else (1e6, "Mbit/s")
    return f"{_rounded(rate_bps / scale)} {unit}"


def error_text(error_m: float) -> str:
    return f"{_rounded(1e3 * error_m)} mm"


def _rounded(value: float) -> str:
    return f"{value:.1f}" if value < 99.95 else f"{value:.0f}"


def number_in(fields: Mapping[str, Any], key: str) -> float:
    """NaN if there is none."""
    return math.nan if fields.get(key) is None else float(fields[key])


class Figure(QtWidgets.QWidget):
    """A large number with a few words, which shrink to fit. Hidden while it has neither.

    It paints itself, since a label would have the window laid out again for each new number.
    """

    def __init__(self) -> None:
        super().__init__()
        self.text_px, self._age_s = TEXT_PX, 0
        self._shown = "", "", LIGHT
        self.hide()

    def text(self) -> str:
        return " ".join(self._parts()).strip()

    def say(self, number: str = "", words: str = "", colour: str = LIGHT) -> None:
        if (number, words, colour) != self._shown:
            self._shown = number, words, colour
            self.setVisible(bool(number or words))
            self.update()

    def show_age(self, age_s: int) -> None:
        """As that of a panel."""
        if age_s != self._age_s:
            self._age_s = age_s
            self.update()

    def paintEvent(self, event: QtGui.QPaintEvent | None) -> None:
        number, words = self._parts()
        texts, scale = (number, f"  {words}"), float(self.text_px)
        for _ in range(2):
            fonts = font_of(_NUMBER * scale), font_of(_WORDS * scale)
            fonts[0].setBold(True)
            sizes = [QtGui.QFontMetrics(f).size(0, t) for f, t in zip(fonts, texts, strict=True)]
            width = sizes[0].width() + sizes[1].width()
            scale *= min(0.95 * self.width() / width, 1)
        left = (self.width() - width) / 2
        base = (self.height() + QtGui.QFontMetrics(fonts[0]).capHeight()) / 2
        colours = self._shown[2], RED if self._age_s else LIGHT
        with QtGui.QPainter(self) as painter:
            for text, font, size, colour in zip(texts, fonts, sizes, colours, strict=True):
                painter.setOpacity(OLD_OPACITY if self._age_s and text is number else 1)
                painter.setFont(font)
                painter.setPen(QtGui.QColor(colour))
                painter.drawText(QtCore.QPointF(left, base), text)
                left += size.width()

    def _parts(self) -> tuple[str, str]:
        number, words, _ = self._shown
        return number, words + f" ({age_text(self._age_s)})" * bool(words and self._age_s)


class Headline(QtWidgets.QWidget):
    """The data rate, the people and the range error, each once it is known.

    Attributes:
        has_data: Whether the link has delivered anything. Until then there is no rate to show.
    """

    appeared = QtCore.pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.rate, self.people, self.error, self.dropped = self._figures = [
            Figure() for _ in range(4)
        ]
        self.has_data = self._has_vehicles = False
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for figure in self._figures:
            layout.addWidget(figure, 1)
        self.hide()

    def set_text_size(self, pixels: int) -> None:
        self.setFixedHeight(round(HEIGHT * pixels))
        for figure in self._figures:
            figure.text_px = pixels

    def show_link(self, status: Mapping[str, Any]) -> None:
        rate_bps = number_in(status, "throughput_bps")
        self.has_data |= rate_bps > 0
        if self.has_data and not status.get("locked", True):
            self._say(self.rate, rate_text(0), "the link is lost", RED)
        elif self.has_data and rate_bps >= 0:
            self._say(self.rate, rate_text(rate_bps), "delivered", BLUE)
        if dropped := status.get("datagrams_dropped"):
            self._say(self.dropped, f"{dropped:,}", f"datagram{'s' * (dropped != 1)} dropped", RED)
        else:
            self.dropped.say()

    def show_tracks(self, tracks: Sequence[Track]) -> None:
        """They are called people until one has moved faster than a person's foot."""
        self._has_vehicles |= any(abs(t.velocity_mps) > PERSON.part_speed_mps for t in tracks)
        names = ("target", "targets") if self._has_vehicles else ("person", "people")
        self._say(self.people, str(len(tracks)), f"{names[len(tracks) != 1]} tracked", GREEN)

    def show_reflector(self, fields: Mapping[str, Any]) -> None:
        if math.isfinite(error_m := number_in(fields, "range_error_m")):
            self._say(self.error, error_text(error_m), "range error", ORANGE)
        else:
            self._say(self.error, "–", "no reflector", GREY)

    def forget(self) -> None:
        self.has_data = self._has_vehicles = False
        for figure in self._figures:
            figure.say()

    def _say(self, figure: Figure, number: str, words: str, colour: str) -> None:
        figure.say(number, words, colour)
        if self.isHidden():
            self.show()
            self.appeared.emit()
