"""Mean sidelobe levels over more frames than fit in memory."""

import numpy as np

from . import checks
from .correlation import autocorrelation, sidelobes
from .units import to_db


def lag_levels(lags: np.ndarray) -> np.ndarray:
    """|r[l]|² / |r[0]|² along the last axis of an autocorrelation."""
    magnitudes = np.abs(lags)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.square(magnitudes / magnitudes[..., :1])


class SidelobeSurvey:
    """Averages over the frames it is given, but not over those of zeros or with a NaN or infinity.

    Args:
        periodic: As for `isl`.
        max_lag: As for `isl`.
        squelch_db: Also leave out frames whose mean power, in dB over full scale, is lower.
        keep_levels: Also average the level of each lag, which costs a second pass.
        min_lag: As for `isl`.

    Attributes:
        counted: The frames in the means.
        skipped: The frames left out.
    """

    def __init__(
        self,
        periodic: bool,
        max_lag: int | None,
        squelch_db: float | None,
        keep_levels: bool,
        min_lag: int = 1,
    ) -> None:
        self._squelch_db = None if squelch_db is None else checks.number("squelch_db", squelch_db)
        self._periodic, self._max_lag, self._keep_levels = periodic, max_lag, keep_levels
        self._min_lag = min_lag
        self.counted = self.skipped = 0
        self._isl = self._psl = 0.0
        self._levels = np.zeros(1)

    def add(self, frames: np.ndarray) -> None:
        """Takes frames [count, length]."""
        isl, psl = sidelobes(frames, self._periodic, self._max_lag, self._min_lag)
        usable = np.isfinite(isl)
        if self._squelch_db is not None:
            power = np.square(np.abs(frames), dtype=np.float64).mean(axis=1)
            usable &= to_db(power) >= self._squelch_db
        self.counted += int(usable.sum())
        self.skipped += int((~usable).sum())
        self._isl += float(isl[usable].sum(dtype=np.float64))
        self._psl += float(psl[usable].sum(dtype=np.float64))
        if self._keep_levels:
            end = None if self._max_lag is None else self._max_lag + 1
            levels = lag_levels(autocorrelation(frames, self._periodic)[usable, :end])
            self._levels = self._levels + levels.sum(axis=0, dtype=np.float64)

    @property
    def isl(self) -> float:
        return self._isl / self.counted

    @property
    def psl(self) -> float:
        return self._psl / self.counted

    @property
    def levels(self) -> np.ndarray:
        """The mean of `lag_levels`, from lag 0 to the last that counts."""
        return self._levels / self.counted
