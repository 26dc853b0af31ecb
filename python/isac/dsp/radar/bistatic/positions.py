"""What the detector's results mean at a bistatic receiver."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from ...geometry import Receiver
from ..results import Detection, RadarMap, RadarObject

Placed = TypeVar("Placed", Detection, RadarObject)


def with_positions(result: RadarMap, receiver: Sequence[float]) -> RadarMap:
    """The same with excess paths and, where there are azimuths, places."""

    def placed(found: Placed) -> Placed:
        found = replace(found, excess_path_m=2 * found.range_m)
        if found.azimuth_deg is None:
            return found
        place = Receiver(*receiver).locate(max(found.range_m, 0), math.radians(found.azimuth_deg))
        return replace(found, x_m=float(place.real), y_m=float(place.imag))

    targets, objects = tuple(map(placed, result.targets)), tuple(map(placed, result.objects))
    ghosts = tuple(map(placed, result.ghosts))
    return replace(
        result, targets=targets, objects=objects, ghosts=ghosts, receiver=tuple(receiver)
    )
