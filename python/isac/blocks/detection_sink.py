"""The detection sink."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from ..dsp import checks
from ..dsp.radar import Detection
from ..io.detections import csv_header, csv_lines, row
from ..io.output import check_output
from .base import Block
from .messages import fields_of

_SUFFIXES = (".csv", ".jsonl")


class detection_sink(Block):
    """Writes a line for each target on the message input `targets`, as `gr_isac sense --csv` does.

    It takes either output of a `cfar_detector`. Each map's lines are in the file at once. If that
    cannot be written, it is logged and kept in `error`, and the rest of the flowgraph runs on.

    Args:
        path: A name that ends in .csv, or in .jsonl for JSON Lines. The file is replaced when the
            flowgraph first starts, and later runs add to it.
    """

    def __init__(self, path: str | PathLike) -> None:
        super().__init__()
        if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
            raise ValueError(f"path must end in {' or '.join(_SUFFIXES)}, which {path!r} does not")
        self._path = Path(path).absolute()
        check_output(self._path)
        self._is_csv = self._path.suffix.lower() == ".csv"
        self._has_begun = self._has_rows = False
        self.listen("targets", self._take, to_the_last=True)

    def start(self) -> bool:
        super().start()
        if not self._has_begun:
            self._write(csv_header(has_azimuth=False) * self._is_csv)
        return True

    def _take(self, message: Any) -> None:
        fields = fields_of(message, "targets")
        targets = [Detection(**checks.known_fields(Detection, t)) for t in fields["targets"]]
        if self._is_csv and targets and not self._has_rows:  # only they tell which columns it has
            self._has_begun, self._has_rows = False, True
            extras = targets[0].azimuth_deg is not None, targets[0].excess_path_m is not None
            self._write(csv_header(*extras) + csv_lines(targets))
        elif self._is_csv:
            self._write(csv_lines(targets))
        else:
            self._write("".join(json.dumps(row(target)) + "\n" for target in targets))

    def _write(self, text: str) -> None:
        if self.error is not None:
            return
        try:
            with self._path.open("a" if self._has_begun else "w") as file:
                file.write(text)
            self._has_begun = True
        except OSError as error:
            self._fail(error, f"the detections in {self._path} end here: {error}")
