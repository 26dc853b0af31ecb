"""What a strong echo leaves elsewhere. A point is subtracted exactly, but a body is not.

Distances are in resolution cells.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...phy.evening import low_sidelobe_weights
from ..cpi.lattice import Axis
from ..cpi.measurement import Measurement
from ..cpi.transform import Transform
from ..detection.echo import DELAY, DOPPLER, Echo

# A peak of the map with less of the strongest in its row or column may be a sidelobe. A few of
# Hamming's, which lie at −43 dB, add up to that in phase.
WINDOW_SIDELOBE = 1e-3
# Within this, an echo that is masked shows that the stronger one is no point.
_VICINITY = 3
_OVERSAMPLING = 4


def distinct(
    echoes: list[Echo],
    misfits: np.ndarray,
    floors: np.ndarray,
    axes: tuple[Axis, Axis],
    ambiguities: Sequence[tuple[float, float, float]],
) -> list[Echo]:
    """Those that cannot be the model mismatch of an earlier, stronger one.

    Args:
        misfits: The power that each has left around it, if it stands for a body.
        floors: The power of noise and clutter at each.
        ambiguities: The pattern's. A body leaves as much at each, times its share.
    """
    if not echoes:
        return []
    positions = np.array([echo.position for echo in echoes])
    energies = np.array([echo.energy for echo in echoes])
    # [i, j]: of echo i as a part of echo j
    apart = positions[:, None] - positions
    delay, doppler = _distances(apart, axes)
    skirts = np.tril(_skirt(delay, doppler), -1)
    is_near = np.maximum(delay, doppler) < _VICINITY
    skirts[is_near & [echo.pair_energy > 0 for echo in echoes]] = 0
    is_part = is_near & (energies[:, None] <= energies * skirts)
    misfits = np.maximum(misfits, np.max(is_part * energies[:, None], axis=0))
    # Further away only the misfit casts a skirt, so a true point hides nothing there.
    for lag, shift, share in ambiguities if misfits.any() else ():
        for sign in (-1, 1) if max(abs(lag), abs(shift)) > _VICINITY else ():
            beside = _distances(apart - sign * np.array([lag, shift, 0]), axes)
            skirts = np.maximum(skirts, np.tril(share * _skirt(*beside), -1))
    is_part |= energies[:, None] < np.minimum(energies, 3 * misfits) * skirts
    masked = is_part.any(axis=1)
    # A body's position is as uncertain as if its misfit were noise.
    return [
        replace(echo, variances=echo.variances * max(misfit / floor, 1), is_extended=True)
        if misfit
        else echo
        for echo, misfit, floor, is_masked in zip(echoes, misfits, floors, masked, strict=True)
        if not is_masked
    ]


def _distances(apart: np.ndarray, axes: tuple[Axis, Axis]) -> np.ndarray:
    return np.abs([axes[0].fold(apart[..., DELAY]), axes[1].fold(apart[..., DOPPLER])])


def _skirt(delay: np.ndarray, doppler: np.ndarray) -> np.ndarray:
    """The share of its energy that an echo which is no point may leave that far away."""
    delay, doppler = np.maximum(delay, 0.5), np.maximum(doppler, 0.5)
    along_range = np.where(delay < 1, 1, 0.1 / delay**2 + 0.01 / delay)
    return (along_range * np.where(doppler < 1, 1, 0.1 / doppler**2)) ** 2


def without_sidelobes(
    measurement: Measurement, echoes: list[Echo], noise: float
) -> tuple[Measurement, np.ndarray | float]:
    """The grids weighted against the range sidelobes of bodies, and each echo's noise in them."""
    if not any(echo.is_extended for echo in echoes):
        return measurement, noise
    cpi, spectrum = measurement.processing, measurement.statics[0].spectrum
    weights, pedestal = low_sidelobe_weights(spectrum, cpi.layout.frequencies.positions)
    weighted = Measurement(cpi, measurement.floats.copy())
    weighted.grids *= weights.astype(np.float32)
    weighted.pattern, weighted.transform = measurement.pattern, measurement.transform
    shifts, rests = np.transpose([(e.position[DOPPLER], e.energy * e.is_extended) for e in echoes])
    cast = np.max(rests * (np.abs(shifts[:, None] - shifts) < _VICINITY), axis=1)
    return weighted, noise * np.average(weights**2, weights=spectrum) + pedestal * cast


def along_range(
    transform: Transform,
    spectrum: np.ndarray,
    power: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """What the other cells of its row may cast on each of those cells, if all add in phase."""
    cpi, subcarriers = transform.cpi, transform.cpi.layout.frequencies
    length = cpi.layout.range_bins * cpi.oversampling * _OVERSAMPLING
    if transform.regularisation:
        spectrum = spectrum / (transform.regularisation + spectrum / len(transform.row_weights))
    response = abs(subcarriers.transform(transform.window * spectrum, length, 0, length // 2 + 1))
    null = int(np.argmax(np.diff(response) > 0))
    envelope = np.maximum.accumulate(response[:null:-1])[::-1] / response[0]
    lags = np.arange(power.shape[1]) * _OVERSAMPLING - null
    by_lag = envelope[np.clip(lags - _OVERSAMPLING // 2, 0, len(envelope) - 1)] * (lags > 0)
    apart = np.abs(np.arange(power.shape[1]) - columns[:, None])
    apart = np.minimum(apart, length // _OVERSAMPLING - apart)  # sidelobes wrap around
    amplitudes = np.einsum("pc,pc->p", np.sqrt(power[rows]), by_lag.astype(np.float32)[apart])
    return (amplitudes / cpi.oversampling) ** 2
