"""The panels that show the signal: its spectrum, its sidelobes and its constellation."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from .panel import BLUE, GREY, ORANGE, Panel, font_of

HISTORY_LEN = 60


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
        levels_db = to_db(np.maximum(relative, 1e-4))
        if not np.array_equal(levels_db, curve.yData):
            curve.setData(self._megahertz, levels_db)
            self._name_curves()

    def show_age(self, age_s: int) -> None:
        """That of the channel. The power holds until another comes."""
        self._dim(self.channel, age_s, "channel ")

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
    """The ISL's history, in which a line and a name mark each change of the signal.

    Attributes:
        marks: The names in view, the newest first, each with its first reading's place.
    """

    def __init__(self) -> None:
        super().__init__("Sidelobes", "readings ago", "ISL (dB)")
        self.history: deque[float] = deque(maxlen=HISTORY_LEN)
        self.marks: deque[pg.TextItem] = deque()
        self._curve = self.plot(pen=BLUE, connect="finite")
        self._lines = self.plot(pen=GREY, connect="pairs")
        self.invertX()
        self._kind = self._next_mark = ""
        self._span = math.inf, -math.inf
        self.set_home((0, HISTORY_LEN), (-12, 3))

    def mark(self, name: str) -> None:
        """Names the readings from now on, as after a change of constellation."""
        self._next_mark = name

    def set_text_size(self, pixels: int) -> None:
        super().set_text_size(pixels)
        for mark in self.marks:
            mark.setFont(font_of(0.85 * pixels))

    def add(self, levels: Mapping[str, Any]) -> None:
        isl_db, psl_db = to_db([levels["isl"], levels["psl"]])
        if (kind := _kind_of_isl(levels)) != self._kind:  # which cannot be compared
            self._kind = kind
            self.history.clear()
        self.history.appendleft(isl_db)
        self._curve.setData(np.array(self.history))
        low, high = self._span
        if math.isfinite(isl_db) and not low + 0.5 < isl_db < high - 2:
            self._span = min(low, isl_db - 2), max(high, isl_db + 4)  # with room for the names
            self.set_home((0, HISTORY_LEN), self._span)
        if self.marks or self._next_mark:
            self._move_marks()
        self.name_as(f"{kind}<br>{isl_db:.1f} dB, PSL {psl_db:.0f} dB")
        self.show()

    def _move_marks(self) -> None:
        oldest, (low, high) = len(self.history) - 1, self.viewRange()[1]
        for mark in self.marks:
            mark.setX(min(mark.x() + 1, oldest))
        if self._next_mark:
            self.marks.appendleft(
                mark := pg.TextItem(self._next_mark, ORANGE, anchor=(1, 0), angle=90)
            )
            mark.setFont(font_of(0.85 * self.text_px))
            self.addItem(mark, ignoreBounds=True)
            self._next_mark = ""
        while len(self.marks) > 1 and self.marks[-2].x() == oldest:
            self.removeItem(self.marks.pop())
        for mark in self.marks:
            mark.setY(high)
        changes = [mark.x() + 0.5 for mark in self.marks if mark.x() < oldest]
        self._lines.setData(np.repeat(changes, 2), [low, high] * len(changes))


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
        self.points = self.add_markers(3, brush=BLUE)
        self.setAspectLocked()
        self.setAntialiasing(False)  # which is slow for hundreds of dots
        self.set_home((-1.5, 1.5), (-1.5, 1.5))

    def show_symbols(self, symbols: np.ndarray) -> None:
        self.points.place(symbols.real, symbols.imag)
        self.show()
