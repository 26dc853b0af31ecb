"""A CPI whose grids were not taken at the same time: a scan's beams, or transmitters in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import checks
from ...phy.codebook import antenna_places
from ...phy.schedule import BeamSchedule


@dataclass(frozen=True)
class Turns:
    """Each position of the schedule is a turn, with a grid for each receive antenna.

    The CPI's waveform and times are those of one turn.

    Attributes:
        offsets_s: How much later than the map's middle each grid's lies.
        lead_s: How much later than the first turn's middle the map's lies.
        stride: The frame periods on the air in one of the CPI's.
    """

    schedule: BeamSchedule
    offsets_s: tuple[float, ...]
    lead_s: float
    stride: int = 1

    @classmethod
    def of(
        cls, schedule: BeamSchedule, starts_s: np.ndarray, antennas: int, stride: int = 1
    ) -> "Turns":
        """For turns that start at those times."""
        if antennas > 1 and not antenna_places(schedule.tx):
            raise ValueError(
                "a scan of beams has one receive chain: leave antennas_m out, or let transmit "
                "antennas take turns by Codebook.of_antennas"
            )
        middle_s = float(starts_s.min() + starts_s.max()) / 2
        offsets_s = tuple(np.repeat(starts_s - middle_s, antennas).tolist())
        return cls(schedule, offsets_s, middle_s - float(starts_s[0]), stride)

    @property
    def count(self) -> int:
        return len(self.schedule.scan or ())

    @property
    def is_scan(self) -> bool:
        """Otherwise the grids are those of a virtual array."""
        return not antenna_places(self.schedule.tx)

    def virtual_antennas_m(self, antennas_m: Sequence[float], wavelength_m: float) -> list[float]:
        """Each transmitter's position plus each receiver's. A scan has none."""
        if self.is_scan:
            return []
        places = np.take(antenna_places(self.schedule.tx), np.array(self.schedule.scan)[:, 0])
        return np.add.outer(places * wavelength_m, antennas_m or [0.0]).ravel().tolist()

    def only(self, grids: Sequence[int]) -> "Turns":
        schedule = self.schedule
        if self.is_scan:
            schedule = replace(schedule, scan=np.array(schedule.scan)[list(grids)].tolist())
        return replace(self, schedule=schedule, offsets_s=tuple(self.offsets_s[k] for k in grids))

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "schedule": self.schedule.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Turns":
        schedule, offsets_s = BeamSchedule.from_dict(stored["schedule"]), stored["offsets_s"]
        return cls(
            schedule, checks.numbers("offsets_s", offsets_s), stored["lead_s"], stored["stride"]
        )
