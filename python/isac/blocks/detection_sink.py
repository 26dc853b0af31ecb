"""The detection sink."""

from os import PathLike
from typing import Any

from ..dsp import checks
from ..dsp.radar import Detection
from ..io.detections import DetectionWriter
from .base import Block
from .messages import fields_of


class detection_sink(Block):
    """Writes a line for each target on the message input `targets`, as `gr_isac sense --csv` does.

    It takes either output of a `cfar_detector`. Each map's lines are in the file at once. If that
    cannot be written, it is logged and kept in `error`, and the rest of the flowgraph runs on.

    Args:
        path: A name that ends in .csv, or in .jsonl for JSON Lines. The file is replaced when the
            flowgraph first starts, and later runs add to it. A named pipe is closed whenever the
            flowgraph stops, and given up if its reader keeps it waiting for 5 s.
    """

    def __init__(self, path: str | PathLike) -> None:
        super().__init__()
        self._writer = DetectionWriter(path)
        self.listen("targets", self._take, to_the_last=True)

    def start(self) -> bool:
        super().start()
        self._write([])
        return True

    def stop(self) -> bool:
        super().stop()
        self._write([])  # a pipe's reader may have come since, and waits for the end
        self._writer.close()
        return True

    def _take(self, message: Any) -> None:
        fields = fields_of(message, "targets")
        self._write([Detection(**checks.known_fields(Detection, t)) for t in fields["targets"]])

    def _write(self, targets: list[Detection]) -> None:
        try:
            if self.error is None:
                self._writer.write(targets)
        except (OSError, ValueError) as error:
            self._fail(error, f"the detections end here: {error}")
