"""What `gr_isac sense` prints."""

from collections.abc import Sequence

import numpy as np

from ..dsp.radar import Breathing, Detection, RadarObject, Track
from ..dsp.radar.perception.trails import trails
from ..sensing.survey import Survey
from ._report import advice_lines, table


def summary(found: Survey) -> str:
    lines = [found.description, str(found.limits), *found.notes, *advice_lines(found.clean_up)]
    if found.method == "bistatic":
        lines.insert(1, "a range is half of the excess path, and a velocity the rate of that")
    noun = "detection" if found.maps > 1 else "target"
    lines += _listed(found.targets, noun, found.maps)
    if len(found.objects) != len(found.targets):
        lines += _listed(found.objects, "object", found.maps)
    for noun, each in zip(("track", "multipath ghost"), trails(found.tracks), strict=True):
        if each:
            lines += ["", _counted(len(each), noun), _table([*map(_course, each)])]
    if found.breathing:
        lines += ["", "breathing", _table([*map(_breaths, found.breathing)])]
    elif found.breathing is not None:
        lines += ["", "nobody was found to breathe"]
    return "\n".join(lines)


def _breaths(person: Breathing) -> dict[str, str]:
    columns = {"range (m)": f"{person.range_m:.2f}"}
    if person.azimuth_deg is not None:
        columns["azimuth (°)"] = f"{person.azimuth_deg:.1f}"
    return columns | {
        "time (s)": f"{person.times_s[0]:.1f} to {person.times_s[-1]:.1f}",
        "breaths a minute": f"{person.breaths_per_min:.1f}",
        "confidence": f"{person.confidence:.2f}",
    }


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def _listed(items: Sequence[Detection | RadarObject], noun: str, maps: int) -> list[str]:
    lines = ["", _counted(len(items), noun) + f" in {maps} maps" * (maps > 1)]
    rows = [{"time (s)": f"{item.time_s:.6f}"} if maps > 1 else {} for item in items]
    rows = [{**row, **_columns(item)} for row, item in zip(rows, items, strict=True)]
    return [*lines, _table(rows)] if rows else lines


def _table(rows: list[dict[str, str]]) -> str:
    return table([*rows[0]], [[row.get(name, "") for name in rows[0]] for row in rows])


def _range_column(item: Detection | RadarObject | Track) -> tuple[str, int]:
    """Its name, and how many times the range it shows."""
    return ("range (m)", 1) if item.excess_path_m is None else ("excess path (m)", 2)


def _columns(item: Detection | RadarObject) -> dict[str, str]:
    is_bistatic = item.excess_path_m is not None
    name, scale = _range_column(item)
    columns = {name: _with_deviation(scale * item.range_m, scale * item.range_std_m, 4)}
    doppler_hz = item.doppler_hz if isinstance(item, Detection) else None
    if doppler_hz is not None and (is_bistatic or item.velocity_mps is None):
        columns["Doppler (Hz)"] = f"{doppler_hz:.2f}"
    if item.velocity_mps is not None and item.velocity_std_mps is not None:
        columns["velocity (m/s)"] = _with_deviation(item.velocity_mps, item.velocity_std_mps, 4)
    if item.azimuth_deg is not None and item.azimuth_std_deg is not None:
        columns["azimuth (°)"] = _with_deviation(item.azimuth_deg, item.azimuth_std_deg, 2)
    if item.x_m is not None:
        columns["x, y (m)"] = f"{item.x_m:.2f}, {item.y_m:.2f}"
    if isinstance(item, RadarObject):
        columns["depth (m)"] = f"{item.range_extent_m:.2f}"
    return {**columns, "SNR (dB)": f"{item.snr_db:.1f}"}


def _with_deviation(value: float, deviation: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f} ± {deviation:.{digits}f}"


def _course(trail: list[Track]) -> dict[str, str]:
    first, last = trail[0], trail[-1]
    name, scale = _range_column(last)
    columns = {
        "id": str(last.id),
        "time (s)": f"{first.time_s:.3f} to {last.time_s:.3f}",
        name: f"{scale * first.range_m:.2f} to {scale * last.range_m:.2f}",
        "mean velocity (m/s)": f"{np.mean([track.velocity_mps for track in trail]):.2f}",
    }
    if last.azimuth_deg is not None:
        columns["azimuth (°)"] = f"{first.azimuth_deg:.1f} to {last.azimuth_deg:.1f}"
    return {**columns, "echo of": str(last.copy_of)} if last.copy_of else columns
