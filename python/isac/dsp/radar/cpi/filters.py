"""How a map weights the cells of a row: the filter, and the window's taper."""

import numpy as np

from ...quantile import quantile
from .settings import Cpi
from .transform import Static
from .windows import taper_for, window_over

# The SNR is measured in this many rows, and counts within these bounds.
_SAMPLE_LEN, _LEAST_SNR, _MOST_SNR = 16, 1e-3, 1e4


def range_weighting(
    cpi: Cpi, grid: np.ndarray, present: np.ndarray, removes_static: bool
) -> tuple[float, float]:
    """The taper and the regularisation of a Transform, for the rows that are `present`.

    The regularised filter adds the noise's power over the channel's to |X|², which minimises the
    sum of the noise and the sidelobes that the data causes. So it is matched at a low SNR, and
    reciprocal at a high one.
    """
    if cpi.filter == "matched" and cpi.window != "auto":
        return 1.0, 0.0
    response, spectrum = Static.of(grid)
    power, taper, regularisation = float(spectrum.mean() / present.sum()), 1.0, 0.0
    if cpi.filter == "reciprocal":
        return taper, cpi.regularisation * power
    if not 0 < power < np.inf:
        return taper, regularisation
    if cpi.filter == "regularised":
        regularisation = power / _snr(cpi, grid, present, response * removes_static, power)
        spectrum = spectrum / (regularisation + spectrum / present.sum())
    if cpi.window == "auto":
        layout = cpi.layout
        taper = taper_for(spectrum, layout.frequencies, layout.range_bins * cpi.oversampling)
    return taper, regularisation


def _snr(
    cpi: Cpi, grid: np.ndarray, present: np.ndarray, removed: np.ndarray, power: float
) -> float:
    """That of all echoes but the channel `removed`, in a cell of the mean `power`."""
    (rows,) = np.nonzero(present)
    some = grid[rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE_LEN)).astype(int)]]
    powers = some[:, 2].astype(float)
    echoes = some[:, 0] + 1j * some[:, 1] - powers * removed
    total = np.sum(np.abs(echoes) ** 2 / np.where(powers > 0, powers, np.inf))
    total /= np.count_nonzero(powers) or 1
    # Division has no sidelobes that would pass for noise, but its own noise is uneven.
    snr = _MOST_SNR
    for _ in range(2):
        noise = _noise(cpi, echoes, powers, power / snr)
        snr = float(np.clip(total / noise - 1, _LEAST_SNR, _MOST_SNR)) if noise > 0 else _MOST_SNR
    return snr


def _noise(cpi: Cpi, echoes: np.ndarray, powers: np.ndarray, regularisation: float) -> float:
    """Its power in a cell, from the median of the rows' range profiles."""
    band = cpi.layout.frequencies
    weights = window_over(band, "blackman_harris") / (powers + regularisation)
    gains = np.sum(weights**2 * powers, axis=1)
    profiles = [
        band.transform(row / gain**0.5, band.cells, 0, band.cells)
        for row, gain in zip(echoes * weights, gains, strict=True)
        if gain > 0
    ]
    return (
        float(quantile(np.abs(profiles).astype(float).ravel() ** 2)) / np.log(2) if profiles else 0
    )
