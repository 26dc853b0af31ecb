"""Detections as rows, which are the same in CSV and in JSON."""

import math
from collections.abc import Iterable

from ..dsp.radar import Detection

_COLUMNS = (
    *("time_s", "range_m", "velocity_mps", "snr_db"),
    *("range_std_m", "velocity_std_mps", "doppler_hz"),
)
_AZIMUTH = ("azimuth_deg", "azimuth_std_deg")


def _columns(has_azimuth: bool, is_bistatic: bool) -> tuple[str, ...]:
    bistatic = ("excess_path_m", *("x_m", "y_m") * has_azimuth)
    return _COLUMNS + _AZIMUTH * has_azimuth + bistatic * is_bistatic


def csv_header(has_azimuth: bool, is_bistatic: bool = False) -> str:
    return ",".join(_columns(has_azimuth, is_bistatic)) + "\n"


def row(detection: Detection) -> dict[str, float | None]:
    """Plain numbers by column. What was not measured, or is not finite, is None."""
    names = _columns(detection.azimuth_deg is not None, detection.excess_path_m is not None)
    values = ((name, getattr(detection, name)) for name in names)
    return {n: None if v is None or not math.isfinite(v) else float(v) for n, v in values}


def csv_lines(detections: Iterable[Detection]) -> str:
    """A line for each, to follow the header. None is an empty cell."""
    cells = (
        ("" if value is None else repr(value) for value in row(d).values()) for d in detections
    )
    return "".join(",".join(line) + "\n" for line in cells)
