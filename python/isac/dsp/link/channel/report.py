"""Channel state feedback: what the receiver reports to the transmitter.

A report describes the channel at flat power, so it holds for any allocation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import checks
from ...allocation import checked_snr
from ...units import to_db
from .estimation import Sounding

# For what the thresholds leave out: errors in the channel estimate, and packets of several blocks.
_LEAST_MARGIN_DB = 0.3
# The outer loop: a failure that the channel does not explain adds to the margin, and a success
# takes a share of the addition back.
_FAILURE_DB, _RECOVERY, _MOST_ADDED_DB = 0.5, 0.01, 10.0
# Soundings are averaged until they hold this much energy over the noise, or are this many.
_ENOUGH_ENERGY, _MOST_AVERAGED = 20_000, 16


@dataclass(frozen=True, eq=False)
class LinkReport:
    """What a receiver tells the transmitter and the allocator.

    Attributes:
        snr: Each active subcarrier's linear SNR at flat power, averaged over frames if it is low.
        margin_db: How far above its threshold the code rate should stay.
    """

    snr: np.ndarray
    margin_db: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "snr", checked_snr(self.snr))
        object.__setattr__(self, "margin_db", checks.number("margin_db", self.margin_db, -100, 100))


class BeamReport(NamedTuple):
    """How strong each burst of a superframe was, from which the far end finds its best beam.

    Attributes:
        frame: The superframe's number, modulo 65,536.
        powers: Of the signal alone, relative to full scale; 0 for a burst that was not heard.
    """

    frame: int
    powers: np.ndarray


class Reporter:
    def __init__(self) -> None:
        self._snr, self._averaged, self._added_db = np.zeros(1), 0, 0.0

    def report(self, sounding: Sounding, failure: float | None) -> LinkReport:
        """After each frame. `failure` runs from 0 to 1, or is None if it tells nothing."""
        snr = np.abs(sounding.gains).astype(float) ** 2 / sounding.noise + 1e-12
        # Smoothing loses the weakest paths. With the pilots too, the data loses about half as much.
        snr *= (sounding.signal / sounding.noise / snr.mean()) ** 0.5
        snr += 1e-12
        energy = max(float(snr.sum()) * sounding.symbols, 1)
        std_db = float(to_db(1 + (2 / energy) ** 0.5))  # of the level
        change_db = float(to_db(snr.mean() / self._snr.mean())) if self._averaged else 0
        has_changed = abs(change_db) > 0.3 + 4 * std_db
        if failure and not has_changed:
            self._added_db = min(self._added_db + failure * _FAILURE_DB, _MOST_ADDED_DB)
        elif failure is not None:
            self._added_db *= 1 - _RECOVERY
        most = 1 if has_changed or failure else min(_ENOUGH_ENERGY / energy, _MOST_AVERAGED)
        self._averaged = int(max(min(self._averaged + 1, most), 1))
        self._snr = self._snr + (snr - self._snr) / self._averaged
        margin_db = _LEAST_MARGIN_DB + 2 * std_db / self._averaged**0.5 + self._added_db
        return LinkReport(self._snr, margin_db + sounding.fading_db)
