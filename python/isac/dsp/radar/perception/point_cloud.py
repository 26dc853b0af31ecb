"""The scatterers of bodies, as the peaks along range in every row of a map.

The detector gives a body a few points and subtracts the rest unseen. That would leave its extent,
and any second body beside it, to chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....bindings.radar import noise_power
from ...phy.scan import Scan
from ..detection.moving import MovingMap
from ..ghosts import clutter, sidelobes

# A scatterer stands this far over the map's floor.
_OVER_FLOOR = 16
_MOST_POINTS = 2000
# In range cells.
_BODY_REACH = 2


class Cloud(NamedTuple):
    """Points in resolution cells. With one antenna, every sine and its variance are 0."""

    delays: np.ndarray
    dopplers: np.ndarray
    snrs: np.ndarray
    sines: np.ndarray
    sine_variances: np.ndarray


def scatterers(moving: MovingMap, bodies: Sequence[float]) -> Cloud:
    """Those that move. `bodies` are the delays of the extended targets."""
    measurement, transform, power = moving.measurement, moving.transform, moving.power
    processing, array = measurement.processing, measurement.processing.array
    cube, spectrum = measurement.moving_spectra if array else None, measurement.statics[0].spectrum
    # Their range sidelobes raise whole rows, which is no floor at their own ranges.
    apart = np.abs(moving.delays.positions[:, None] - bodies).min(axis=1, initial=np.inf)
    noise = moving.floor.in_range
    floor = moving.floor.noise * np.where(apart < _BODY_REACH, noise, moving.floor.cells)
    least = np.maximum(clutter.SIDEBAND * measurement.clutter, _OVER_FLOOR * floor)
    rows, columns = _peaks(power, least)
    cast = sidelobes.along_range(transform, spectrum, power, rows, columns)
    is_clear = power[rows, columns] > cast
    rows, columns = rows[is_clear], columns[is_clear]

    sines = variances = np.zeros(len(rows))
    powers = power[rows[:, None], columns[:, None] + [-1, 0, 1]]
    if array and cube is not None and len(rows):
        mean = np.mean([noise_power(np.abs(each) ** 2) for each in cube])
        owners, sines, amplitudes, variances = array.directions(
            cube[:, rows, columns].T, mean * noise[columns]
        )
        rows, columns = rows[owners], columns[owners]
        beside = cube[:, rows[:, None], columns[:, None] + [-1, 0, 1]]
        powers = np.abs(np.einsum("pa,apc->pc", array.weights(sines), beside)) ** 2
        powers *= (len(cube) * np.abs(amplitudes) ** 2 / powers[:, 1].clip(1e-300))[:, None]
    offsets, peaks = _interpolated(powers)

    weights = transform.window * spectrum
    window_loss = spectrum.sum() * np.sum(weights * transform.window) / weights.sum() ** 2
    dopplers, delays = processing.rate_axis, processing.delay_axis.position(columns + offsets)
    if isinstance(array, Scan):  # to where they were in its middle
        migrations = (
            dopplers.position(rows) * processing.layout.bandwidth / processing.layout.carrier
        )
        delays -= migrations * (array.weights(sines) @ processing.turn_offsets)
    return Cloud(
        delays,
        dopplers.position(rows),
        peaks * window_loss * dopplers.step / (moving.noise * noise[columns]),
        sines,
        variances,
    )


def _peaks(power: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    inner = power[:, 1:-1]
    is_peak = (inner > least[:, 1:-1]) & (inner > power[:, :-2]) & (inner >= power[:, 2:])
    rows, columns = np.divmod(np.flatnonzero(is_peak), inner.shape[1])  # quicker than nonzero
    strongest = np.argsort(-inner[rows, columns])[:_MOST_POINTS]
    return rows[strongest], columns[strongest] + 1


def _interpolated(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and powers of peaks, from the parabolas through their three logarithms."""
    before, at, after = np.log(np.maximum(powers, 1e-3 * powers[:, 1:2] + 1e-300)).T
    offsets = np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-9), -1, 1)
    return offsets, np.exp(at + np.minimum((after - before) * offsets / 4, 0.7))
