"""The plot of `gr_isac allocate`."""

import numpy as np
from matplotlib.figure import Figure

from ..dsp.allocation import Allocation
from ..dsp.range_response import is_even
from ..dsp.sidelobes import expected_sidelobes
from ..dsp.units import to_db
from .canvas import new_figure

_LAGS = 64


def allocation_figure(
    title: str,
    snr: np.ndarray,
    frequencies: np.ndarray | None,
    fft_len: int | None,
    allocation: Allocation,
) -> Figure:
    """The channel, the power and, on an even grid, the sidelobes beside those of flat power."""
    has_lags = len(snr) > 1 and (frequencies is None or is_even(frequencies))
    figure = new_figure(7.5, 7.2 if has_lags else 5.0)
    figure.suptitle(title, parse_math=False)
    channel, power, *lags = figure.subplots(3 if has_lags else 2)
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
    for axes in lags:
        for name, shape, style in (
            ("flat", np.ones(len(snr)), "k:"),
            ("shaped", allocation.power, "C1"),
        ):
            levels = expected_sidelobes(shape, fft_len=fft_len)[:_LAGS]
            axes.plot(to_db(levels), style, label=name)
        axes.set(xlabel="Lag (samples)", ylabel="Mean aperiodic\nautocorrelation (dB)")
        axes.legend()
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure
