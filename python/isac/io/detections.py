"""Detections as rows, which are the same in CSV and in JSON."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from ..dsp.radar import Detection
from .appending import LinePipe, append_records
from .output import check_output, is_stream, whole_file

_SUFFIXES = (".csv", ".jsonl")
_COLUMNS = (
    *("time_s", "range_m", "velocity_mps", "snr_db"),
    *("range_std_m", "velocity_std_mps", "doppler_hz"),
)
_AZIMUTH = ("azimuth_deg", "azimuth_std_deg")


def columns(has_azimuth: bool, is_bistatic: bool = False) -> tuple[str, ...]:
    bistatic = ("excess_path_m", *("x_m", "y_m") * has_azimuth)
    return _COLUMNS + _AZIMUTH * has_azimuth + bistatic * is_bistatic


def csv_text(detections: Iterable[Detection], names: Sequence[str], header: bool = True) -> str:
    """A line for each. What was not measured is an empty cell."""
    cells = (("" if v is None else repr(v) for v in _row(d, names).values()) for d in detections)
    return "".join(",".join(line) + "\n" for line in [*[names] * header, *cells])


def _row(detection: Detection, names: Sequence[str]) -> dict[str, float | None]:
    """Plain numbers by column. What was not measured, or is not finite, is None."""
    values = ((name, getattr(detection, name)) for name in names)
    return {n: None if v is None or not math.isfinite(v) else float(v) for n, v in values}


class DetectionWriter:
    """Writes CSV or JSON Lines, map by map. The first write replaces the file.

    A file gains a column once a detection has a value for it. A pipe has them all from the start.
    """

    def __init__(self, path: str | PathLike) -> None:
        if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
            raise ValueError(f"path must end in {' or '.join(_SUFFIXES)}, which {path!r} does not")
        self._path = Path(path).absolute()
        check_output(self._path)
        self._is_csv = self._path.suffix.lower() == ".csv"
        self._pipe = LinePipe(self._path) if is_stream(self._path) else None
        self._names = columns(True, True) if self._pipe and self._is_csv else _COLUMNS
        self._has_begun = self._has_rows = False

    def write(self, detections: Sequence[Detection]) -> None:
        if self._pipe and not (detections or self._pipe.has_reader()):
            return
        names = columns(
            "azimuth_deg" in self._names or any(d.azimuth_deg is not None for d in detections),
            "excess_path_m" in self._names or any(d.excess_path_m is not None for d in detections),
        )
        if self._is_csv and names != self._names:
            self._widen(names)
        self._names = names
        if self._is_csv:
            text = csv_text(detections, names, header=not self._has_begun)
        else:
            text = "".join(json.dumps(_row(each, names)) + "\n" for each in detections)
        if self._pipe:
            self._pipe.write(text)
        else:
            if not self._has_begun:
                self._path.write_bytes(b"")
            append_records(self._path, text.encode(), len(text))
        self._has_begun, self._has_rows = True, self._has_rows or bool(detections)

    def close(self) -> None:
        """A pipe's reader sees its end. A later write opens it again, for another reader."""
        if self._pipe:
            self._pipe.close()
            self._has_begun = False

    def _widen(self, names: Sequence[str]) -> None:
        if not self._has_rows:
            self._has_begun = False
            return
        with whole_file(self._path) as draft, self._path.open() as old, draft.open("w") as new:
            writer = csv.DictWriter(new, names, lineterminator="\n")
            writer.writeheader()
            writer.writerows(csv.DictReader(old))
