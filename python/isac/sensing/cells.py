"""The cells of a user's resource grid that hold a signal, as an integrator takes them."""

from typing import Any

import numpy as np

from ..dsp.phy.grid import FREQUENCY_ERROR, ResourceGrid, known_cells, on_lattice, usual_step
from ..dsp.radar.cpi.processing import GridCpi
from ..dsp.units import velocity_from_doppler
from .survey import Request, Survey


class Cells:
    """Of a grid whose rows are called `row`, with a background [..., subcarrier] or None.

    Attributes:
        is_known: [row, subcarrier].
        frequencies: Those of the band in use, with any holes filled in.
        width: The band's, in its usual steps.
        cycle_mps: The velocity of a Doppler shift of 1 Hz.
    """

    def __init__(
        self, request: Request, grid: ResourceGrid, background: np.ndarray | None, row: str
    ) -> None:
        self._request, self._grid, self._background, self._row = request, grid, background, row
        self._is_sent, self.is_known = known_cells(grid)
        if background is not None:
            self.is_known &= np.isfinite(background).all(axis=0)
        (used,) = np.nonzero(self.is_known.any(axis=0))
        if len(used) < 2:
            raise ValueError("there is no signal: all but one frequency is zeros, NaN or infinity")
        self._band = slice(used[0], used[-1] + 1)
        self._columns, self.frequencies = on_lattice(grid.frequencies[self._band], FREQUENCY_ERROR)
        step_hz = usual_step(self.frequencies)
        self.width = float(np.ptp(self.frequencies) / step_hz + 1)
        self.cycle_mps = -velocity_from_doppler(1, self.frequencies.mean(), request.speed)
        # Single precision must hold the squares of the values, whatever their unit.
        self._x_peak, self._y_peak = (
            np.abs(each).max(initial=0, where=self.is_known & np.isfinite(each))
            for each in (grid.sent, grid.received)
        )

    def check_step(self, step_s: float) -> None:
        """That of the rows."""
        if step_s < (least_s := 1 / usual_step(self.frequencies)) * (1 - 1e-9):
            raise ValueError(
                f"the rows must lie at least {least_s:.6g} s apart, which is one over the step of "
                f"the frequencies, not {step_s:.6g} s. They must be in Hz"
            )

    def cpi(self, **settings: Any) -> GridCpi:
        """With the request's settings, unless they are given. It removes only the leakage."""
        request = self._request
        own: dict[str, Any] = {
            **request.settings,
            "remove": "leakage",
            "frequencies": tuple(self.frequencies),
            "max_range_m": request.max_range_m,
            "max_velocity_mps": request.max_velocity_mps,
            "antennas_m": request.antennas_m or (),
            "leakage_phases_deg": request.leakage_phases_deg or (),
        }
        return GridCpi(**own | settings)

    def background(self) -> np.ndarray | None:
        """As an integrator takes it."""
        if self._background is None:
            return None
        gains = np.zeros((len(self._background), len(self.frequencies)), complex)
        gains[:, self._columns] = np.nan_to_num(self._background[:, self._band])
        gains *= self._x_peak / self._y_peak
        return gains if len(gains) > 1 else gains[0]

    def placed(
        self, rows: slice | np.ndarray, places: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """What was sent and received in those rows, at their places among `length` frames."""
        grid, antennas = self._grid, len(self._grid.received)
        placed = np.zeros((1 + antennas, length, 1, len(self.frequencies)), np.complex64)
        values = np.concatenate([grid.sent[:1, rows], grid.received[:, rows]])
        values[:, ~self.is_known[rows]] = 0
        values /= np.array([self._x_peak, *[self._y_peak] * antennas])[:, None, None]
        placed[:, places[:, None], 0, self._columns] = values[..., self._band]
        return placed[0], placed[1:]

    def description(self, frames: int) -> str:
        """With that many rows in a map."""
        kind, count = "channel" if self._row == "snapshot" else "resource grid", len(self.is_known)
        return f"{kind}: {count:,} {self._row}{'s' * (count > 1)}, {frames} to a map"

    def note_losses(self, found: Survey) -> None:
        is_lost = self._is_sent.any(axis=1) & ~self.is_known.any(axis=1)
        if is_lost.any():
            found.note(f"{self._row}s left out as all zeros or not finite: {is_lost.sum():,}")
        if holes := np.count_nonzero((self._is_sent & ~self.is_known)[~is_lost]):
            found.note(f"cells left out as not finite, in the signal or the background: {holes:,}")


def check_antennas(request: Request, grid: ResourceGrid, empty: ResourceGrid | None) -> None:
    count = len(request.antennas_m or ())
    for name, each in ("the signal", grid), ("background", empty or grid):
        if len(each.received) != (count or 1):
            raise ValueError(
                f"antennas_m must have a position for each antenna: it has {count}, and {name}, as "
                f"[antenna, time, frequency], has {len(each.received)}"
                + ". A Wi-Fi card's need none with sense_channel's coherent=False"
                * (not count)
            )
