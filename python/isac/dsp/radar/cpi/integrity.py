"""What a CPI's own echoes tell of the radio: whether its streams are in step and coherent, and
how its array is wired.
"""

import math
from functools import partial

import numpy as np

from ....bindings.radar import sum_rows
from ...calibration import coherence, slips
from ...calibration.antennas import ArrayCalibration
from .measurement import Measurement
from .settings import Cpi
from .transform import Static, rotate_grid

# The array is checked on this many rows of the map.
_SHIFTS = 4
# After frames have proved coherent, this many maps pass unseen.
_UNWATCHED = 32


class SlipWatch:
    """Compares each CPI's channel with itself, and with the end of the one before."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._first, self._last_row = math.inf, np.zeros(0)

    def cut(self, cpi: Cpi, first: int, rows: np.ndarray, present: np.ndarray) -> None:
        """Ends `present` before a slip in rows[frame], whose two sides would give ghosts."""
        chosen = slips.some_of(np.flatnonzero(np.repeat(present, rows.shape[1])))
        frames, places = np.divmod(chosen, rows.shape[1])
        taken = [rows[at] for at in zip(frames.tolist(), places.tolist(), strict=True)]
        if has_pause := self._first < first and not cpi.bistatic:
            frames, taken = np.append(0, frames), [self._last_row, *taken]
        self._first, self._last_row = first, taken[-1].copy()
        if slips.ends_alike(*_parts([taken[0], taken[-1]])):
            return
        if slip := slips.find_slip(*_parts(taken), cpi.layout.frequencies):
            present[frames[slip.before] :] &= slip.after <= 2 * has_pause
            time_s = cpi.layout.times_of(first, frames[[slip.before]])[0]
            note = slips.described(slip.lag and slip.lag * cpi.limits.range_resolution_m, time_s)
            self.notes = [*self.notes, note][: slips.MOST_NOTES]


def _parts(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    real, imaginary, powers = np.stack(rows, axis=1)
    return real + 1j * imaginary, powers


class CoherenceWatch:
    """Looks at a run of frames now and then, until one proves not to be coherent."""

    def __init__(self) -> None:
        self._channels: list[np.ndarray] = []
        self._times_s: list[float] = []
        self._causes: list[str] = []
        self._judged = self._unwatched = 0

    @property
    def notes(self) -> list[str]:
        if len(self._channels) >= max(coherence.FEWEST_SNAPSHOTS, self._judged + 1):
            self._judge()
        return [coherence.described(self._causes)] if self._causes else []

    def add(self, cpi: Cpi, first: int, rows: np.ndarray, present: np.ndarray) -> None:
        """Takes a map's rows[frame], of which those are `present`."""
        self._cpi, self._unwatched = cpi, self._unwatched - 1
        if self._unwatched >= 0 or self._causes or cpi.bistatic:
            return
        frames = np.flatnonzero(present)[: coherence.ENOUGH_SNAPSHOTS - len(self._channels)]
        for frame in frames:
            real, imaginary, power = rows[frame].sum(axis=0)
            is_heard = power > 0.1 * power.mean()
            self._channels.append((real + 1j * imaginary) / np.where(is_heard, power, np.inf))
            self._times_s.append(cpi.layout.times_of(first, frame)[0])
        if len(self._channels) == coherence.ENOUGH_SNAPSHOTS:
            self._judge()
            self._channels, self._times_s, self._unwatched = [], [], _UNWATCHED

    def _judge(self) -> None:
        channels, times_s, cpi = np.array(self._channels), np.array(self._times_s), self._cpi
        self._judged, axis = len(channels), (cpi.layout.frequencies, cpi.limits.range_resolution_m)
        if not self._causes and np.all(np.diff(times_s) > 0):
            self._causes = coherence.random_parts(channels, times_s, *axis)


def calibrate(measurement: Measurement, static: np.ndarray, array: ArrayCalibration) -> None:
    """Corrects the antennas' grids, and clears those that must be left out."""
    cpi, grids, transform = measurement.processing, measurement.grids, measurement.transform
    levels = np.sum(np.abs(static) ** 2, axis=1)
    loud, power = int(np.argmax(levels >= levels.max() / 10)), measurement.power
    if loud or not transform.removes_static:
        power = transform.removing(static=True)(grids[loud])
    shifts = cpi.rate_axis.positions[np.argsort(-power.max(axis=1))[:_SHIFTS]]
    phasors = np.exp(2j * np.pi * np.outer(shifts, cpi.layout.times.positions))
    still = [Static.of(grid).response for grid in grids]

    def moving(grid: np.ndarray, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        parts = sum_rows(grid, weights.real), sum_rows(grid, weights.imag)
        real, imaginary = (echo - spectrum * response for echo, spectrum in parts)
        return real + 1j * imaginary

    by_shift = phasors * transform.row_weights
    movers = np.array([[*map(partial(moving, weights=w), grids, still)] for w in by_shift])
    movers /= transform.row_weights @ grids[loud, :, 2].mean(axis=1) or 1
    movers *= cpi.turn_phasors(shifts)[..., None]
    factors = array.factors(static, movers, cpi.leakage_phases_deg)
    for each in [grids] + [measurement.finest] * bool(cpi.segments_per_frame):
        for grid, factor in zip(each, factors, strict=True):
            if not factor.any():
                grid[:] = 0
            elif np.any(factor != factor[0]):
                echoes = (grid[:, 0] + 1j * grid[:, 1]) * factor
                grid[:, 0], grid[:, 1] = echoes.real, echoes.imag
            elif factor[0] != 1:
                rotate_grid(grid, factor[0])
