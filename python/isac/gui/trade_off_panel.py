"""The panel that shows what shaping buys."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg

from .headline import error_text, rate_text
from .panel import BLUE, LIGHT, ORANGE, Panel, Span, font_of
from .trade_off_points import TradeOffPoints

# The view reaches beyond the curve by these shares of its extent, and of its values.
_MARGIN, _LEAST_MARGIN = 0.2, 0.02


class TradeOffPanel(Panel):
    """The data rate against the range error: as predicted for every alpha, and as measured.

    Without data, alpha takes the rate's place. Without a reflector, nothing is measured, and the
    error is the bound for an echo at 20 dB.
    """

    def __init__(self) -> None:
        super().__init__("", "", "")
        self.curve = self.plot(pen=pg.mkPen(BLUE, width=2), connect="finite", antialias=True)
        self.measured = self.add_markers(9, pen=ORANGE, brush=ORANGE)
        self.point = self.add_markers(17, pen=pg.mkPen(BLUE, width=2))
        self._ends = [
            pg.TextItem(color=LIGHT, anchor=anchor) for anchor in ((0.4, -0.2), (0.7, 1.2))
        ]
        for end in self._ends:
            self.addItem(end, ignoreBounds=True)
        self._points = TradeOffPoints()
        self._rate_bps = math.nan
        self._labels: dict[str, str] = {}
        self._spans: list[Span] = []

    def set_text_size(self, pixels: int) -> None:
        super().set_text_size(pixels)
        for end in self._ends:
            end.setFont(font_of(pixels))

    def show_trade_off(self, fields: Mapping[str, Any]) -> None:
        self._points.predict(fields)
        self._draw()

    def show_rate(self, rate_bps: float) -> None:
        """NaN while the signal carries no data."""
        has_changed = math.isnan(rate_bps) != math.isnan(self._rate_bps)
        self._rate_bps = rate_bps
        if has_changed:
            self._points.forget()
            self._draw()

    def show_reflector(self, time_s: float, error_m: float, bound_m: float) -> None:
        if self._points.measure(time_s, self._rate_bps, error_m, bound_m):
            self._draw()

    def forget(self) -> None:
        self._points, self._rate_bps = TradeOffPoints(), math.nan
        self.hide()

    def _draw(self) -> None:
        points = self._points
        if (curve := points.curve) is None:
            return
        has_rate = not math.isnan(self._rate_bps) and np.nan_to_num(curve.rate_bps).any()
        scale, measured = points.scale or 1, points.measured()
        ys = [
            each.rate_bps / 1e6 if has_rate else each.alpha
            for each in (curve, points.present, measured)
        ]
        xs = [
            1e3 * scale * curve.error_m,
            1e3 * scale * points.present.error_m,
            1e3 * measured.error_m,
        ]
        self.curve.setData(xs[0], ys[0])  # all the power on one subcarrier gives no finite bound
        self.point.place(xs[1], ys[1])
        self.measured.place(xs[2], ys[2])
        for end, index in zip(self._ends, (0, -1), strict=True):
            end.setVisible(bool(has_rate and np.isfinite(xs[0][index])))
            if end.isVisible():
                end.setPlainText(f"alpha {curve.alpha[index]:g}")
                end.setPos(xs[0][index], ys[0][index])

        error = "range error (mm)" if points.scale else "range error at 20 dB (mm)"
        self._frame({"bottom": error, "left": "Mbit/s" if has_rate else "alpha"}, xs, ys)
        figures = [rate_text(1e6 * ys[1][0])] if has_rate else []
        figures.append(error_text(xs[1][0] / 1e3))
        present = f"alpha {points.present.alpha[0]:.2f}: {', '.join(figures)}"
        self.name_as(
            f'Trade-off: <font color="{BLUE}">predicted</font>'
            + f', <font color="{ORANGE}">measured</font>' * bool(points.scale)
            + f'<br><font color="{BLUE}">{present}</font>'
        )
        self.show()

    def _frame(self, labels: dict[str, str], *axes: list[np.ndarray]) -> None:
        """The view stays while it holds all, and is not much too large."""
        wanted = [_around(np.concatenate(values)) for values in axes]
        if labels == self._labels and all(map(_suits, self._spans, wanted)):
            return
        self._labels, self._spans = labels, wanted
        self.label_axes(**labels)
        self.set_home(*wanted)


def _around(values: np.ndarray) -> Span:
    values = values[np.isfinite(values)]
    margin = max(_MARGIN * np.ptp(values), _LEAST_MARGIN * values.max())
    return float(values.min() - margin), float(values.max() + margin)


def _suits(span: Span, wanted: Span) -> bool:
    return bool(np.abs(np.subtract(span, wanted)).max() < _MARGIN / 2 * (wanted[1] - wanted[0]))
