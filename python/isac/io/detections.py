"""Detections as rows, which are the same in CSV and in JSON."""

import math
from collections.abc import Iterable
from dataclasses import fields

from ..dsp.radar import Detection

COLUMNS = ("time_s", *(field.name for field in fields(Detection) if field.name != "time_s"))
CSV_HEADER = ",".join(COLUMNS) + "\n"


def row(detection: Detection) -> dict[str, float | None]:
    """Plain numbers by column. What was not measured, or is not finite, is None."""
    values = ((name, getattr(detection, name)) for name in COLUMNS)
    return {n: None if v is None or not math.isfinite(v) else float(v) for n, v in values}


def csv_lines(detections: Iterable[Detection]) -> str:
    """A line for each, to follow CSV_HEADER. None is an empty cell."""
    cells = (
        ("" if value is None else repr(value) for value in row(d).values()) for d in detections
    )
    return "".join(",".join(line) + "\n" for line in cells)
