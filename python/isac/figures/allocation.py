"""The plot of `gr_isac allocate`."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..dsp.allocation import Allocation
from ..dsp.range_response import is_even
from ..dsp.sidelobes import expected_sidelobes
from ..dsp.units import to_db
from .canvas import new_figure
from .range_response import draw_range_response

_LAGS = 64


class Constraints(NamedTuple):
    """Those of `dsp.allocate` that can be drawn."""

    ceiling: float | np.ndarray | None
    max_psl_db: float | None
    main_lobe_cells: float
    constellation: str


def allocation_figure(
    title: str,
    snr: np.ndarray,
    frequencies: np.ndarray | None,
    fft_len: int | None,
    allocation: Allocation,
    limits: Constraints,
) -> Figure:
    """The channel, the power, its range response and, on an even grid, a symbol's sidelobes."""
    has_lags = len(snr) > 1 and (frequencies is None or is_even(frequencies))
    figure = new_figure(7.5, 9.2 if has_lags else 7.0)
    figure.suptitle(title, parse_math=False)
    channel, power, response, *lags = figure.subplots(4 if has_lags else 3)
    if frequencies is None:
        x, label = np.arange(len(snr), dtype=float), "Subcarrier"
    else:
        scale, unit = (1e9, "GHz") if abs(frequencies).max() >= 1e9 else (1e6, "MHz")
        x, label = frequencies / scale, f"Frequency ({unit})"

    channel.plot(x, to_db(snr), linewidth=0.8)
    channel.set(xlabel=label, ylabel="SNR at flat power (dB)")
    power.sharex(channel)
    power.plot(x, allocation.power, "C1", linewidth=0.8, drawstyle="steps-mid")
    power.axhline(1, color="gray", linestyle=":")
    power.set(xlabel=label, ylabel="Power over its mean", ylim=(0, None))
    if limits.ceiling is not None:
        ceiling = np.broadcast_to(limits.ceiling, x.shape)
        power.plot(x, ceiling, "C3--", linewidth=1, drawstyle="steps-mid", label="ceiling")
        power.legend()

    shapes = ("flat", np.ones(len(snr)), "k:"), ("shaped", allocation.power, "C1")
    for name, shape, style in shapes:
        draw_range_response(response, shape, frequencies, style, name)
    if limits.max_psl_db is not None and np.isfinite(limits.max_psl_db):
        lags_held = limits.main_lobe_cells, max(response.get_xlim()[1], limits.main_lobe_cells)
        response.plot(lags_held, [limits.max_psl_db] * 2, "C3--", linewidth=1, label="limit")
        response.set_ylim(min(response.get_ylim()[0], limits.max_psl_db - 15))
    response.legend(loc="upper right", ncol=3)
    for axes in lags:
        for name, shape, style in shapes:
            levels = expected_sidelobes(shape, constellation=limits.constellation, fft_len=fft_len)
            axes.plot(to_db(levels[:_LAGS]), style, label=name)
        axes.set(xlabel="Lag (samples)", ylabel="Mean aperiodic\nautocorrelation (dB)")
        axes.legend()
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure
