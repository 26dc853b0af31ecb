"""The panel that shows what shaping buys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .panel import BLUE, ORANGE, Panel, Span

# The view reaches beyond the curve by these shares of its extent, and of its values.
_MARGIN, _LEAST_MARGIN = 0.1, 2e-3


class TradeOffPanel(Panel):
    """The rate against the ranging bound for every alpha, and the point of the present one.

    At a high SNR, QPSK carries nearly 2 bits whatever alpha is, so the rate then moves little.
    """

    _TICK_CHARACTERS = 5

    def __init__(self) -> None:
        super().__init__("", "range error at 20 dB (mm)", "bit/s/Hz")
        self.curve = self.plot(pen=BLUE)
        self.point = self.add_markers(10, brush=ORANGE)

    def show_trade_off(self, fields: Mapping[str, Any]) -> None:
        errors_mm, rates = 1e3 * np.array(fields["range_std_m"]), np.array(fields["rate"])
        # All the power on one subcarrier gives no finite bound.
        errors_mm, rates = errors_mm[np.isfinite(errors_mm)], rates[np.isfinite(errors_mm)]
        present = fields["present"]
        error_mm, rate = 1e3 * present["range_std_m"], present["rate"]
        self.curve.setData(errors_mm, rates)
        self.point.setData([min(error_mm, 1e9)], [rate])
        self.set_home(_around(errors_mm), _around(rates))
        self.name_as(
            f"Trade-off at alpha {present['alpha']:.2f}<br>{rate:.4g} bit/s/Hz, {error_mm:.3g} mm"
        )
        self.show()


def _around(values: np.ndarray) -> Span:
    margin = max(_MARGIN * np.ptp(values), _LEAST_MARGIN * values.max())
    return float(values.min() - margin), float(values.max() + margin)
