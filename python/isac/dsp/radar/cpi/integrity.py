"""What a CPI's own echoes tell of the radio: whether its streams are in step, and its array."""

import numpy as np

from ...calibration import slips
from ...calibration.antennas import ArrayCalibration
from .buffer import CpiBuffer
from .measurement import Measurement
from .transform import Static, rotate_grid

# The array is checked on this many rows of the map.
_SHIFTS = 4


class SlipWatch:
    """Compares each CPI's channel with itself, and with the end of the one before."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._last: tuple[int, np.ndarray] | None = None

    def cut(self, buffer: CpiBuffer) -> None:
        """Ends the CPI before a slip, whose two sides would give ghosts together."""
        cpi, rows = buffer.measurement.processing, buffer.rows[buffer.is_heard.argmax()]
        chosen = slips.some_of(np.flatnonzero(np.repeat(buffer.present, rows.shape[1])))
        frames, rows = chosen // rows.shape[1], rows.reshape(-1, *rows.shape[2:])[chosen]
        last, self._last = self._last, (buffer.first, rows[-1:])
        if has_pause := bool(last and last[0] < buffer.first and not cpi.bistatic):
            frames, rows = np.append(-1, frames), np.concatenate([last[1], rows])  # type: ignore[index]
        echoes = rows[:, 0] + 1j * rows[:, 1]
        if slip := slips.find_slip(echoes, rows[:, 2], cpi.layout.frequencies, has_pause):
            frame = max(frames[slip.before], 0)
            if slip.after > 2 * has_pause:
                buffer.present[frame:] = False
            if len(self.notes) < slips.MOST_NOTES:
                time_s = cpi.layout.times_of(buffer.first, np.array([frame]))[0]
                shift_m = slip.lag and slip.lag * cpi.limits.range_resolution_m
                self.notes.append(slips.described(shift_m, time_s))


def calibrate(measurement: Measurement, static: np.ndarray, array: ArrayCalibration) -> None:
    """Corrects the antennas' grids, and clears those that must be left out."""
    cpi, grids, transform = measurement.processing, measurement.grids, measurement.transform
    levels = np.sum(np.abs(static) ** 2, axis=1)
    loud, power = int(np.argmax(levels >= levels.max() / 10)), measurement.power
    if loud or not transform.removes_static:
        power = transform.removing(static=True)(grids[loud])
    shifts = cpi.rate_axis.positions[np.argsort(-power.max(axis=1))[:_SHIFTS]]
    phasors = np.exp(2j * np.pi * np.outer(shifts, cpi.layout.times.positions))
    sums = np.einsum("sr,arpk->sapk", (phasors * transform.row_weights).astype("c8"), grids)
    still = np.array([Static.of(grid).response for grid in grids])
    movers = sums[:, :, 0] + 1j * sums[:, :, 1] - sums[:, :, 2] * still
    movers /= transform.row_weights @ grids[loud, :, 2].mean(axis=1) or 1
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
