"""What the detector's results mean at a bistatic receiver."""

import math
from dataclasses import replace
from typing import TypeVar

from ...geometry import Receiver
from ..cpi.processing import Processing
from ..findings import DELAY, Findings
from ..results import Detection, RadarMap, RadarObject

Found = TypeVar("Found", Detection, RadarObject)

# In cells. What moves nearer to the direct path has been taken for the clocks' doing.
BLIND_CELLS = 1.0


def beyond_direct_path(findings: Findings, processing: Processing) -> Findings:
    if processing.remove == "nothing":
        return findings
    echoes = [echo for echo in findings.echoes if echo.position[DELAY] >= BLIND_CELLS]
    return replace(findings, echoes=echoes)


def relative_to_direct_path(result: RadarMap, processing: Processing) -> RadarMap:
    """The same with excess paths and, where there are azimuths, places."""
    receiver = Receiver(*processing.receiver)

    def placed(found: Found) -> Found:
        found = replace(found, excess_path_m=2 * found.range_m)
        if found.azimuth_deg is None:
            return found
        place = receiver.locate(max(found.range_m, 0), math.radians(found.azimuth_deg))
        return replace(found, x_m=float(place.real), y_m=float(place.imag))

    blind_m = BLIND_CELLS * processing.limits.range_resolution_m
    objects = (o for o in result.objects if o.range_m >= blind_m or processing.remove == "nothing")
    return replace(
        result,
        targets=tuple(map(placed, result.targets)),
        objects=tuple(map(placed, objects)),
        receiver=tuple(processing.receiver),
    )
