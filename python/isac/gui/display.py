"""The live display block."""

import math
import time
from functools import partial
from typing import Any

import pmt
from PyQt5 import QtCore, QtWidgets

from ..blocks.base import Block
from ..blocks.messages import vector_of
from ..dsp import checks
from ..dsp.waveform import Waveform
from .dashboard import Dashboard

PICTURE_INTERVAL_MS = 10
# Drawing holds the GIL, which the blocks need too. So all but the map is drawn at this slower pace.
PANEL_INTERVAL_S = 0.2


class live_display(Block):
    """Shows the radar map, spectrum, sidelobes and constellation, and link and radio health.

    All inputs are messages, and each is optional: a panel appears with its first one. Only the
    newest on each is kept until the next picture, so a slow screen skips pictures and never slows
    the flowgraph.

    Args:
        waveform: The waveform description.
        max_velocity_mps: The map opens on velocities up to this; None shows them all.

    Attributes:
        widget: The Qt widget, for a window's layout.
    """

    def __init__(self, waveform: Waveform, *, max_velocity_mps: float | None = None) -> None:
        super().__init__()
        checks.instance("waveform", waveform, Waveform)
        limit = math.inf
        if max_velocity_mps is not None:
            limit = checks.positive("max_velocity_mps", max_velocity_mps)
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("live_display needs a QApplication: set Generate Options to QT GUI")
        self.widget = board = Dashboard(waveform, limit)
        self._painters = {
            "map": lambda message: board.show_map(_fields(pmt.car(message)), vector_of(message)),
            "power": lambda message: board.spectrum.show_power(vector_of(message)),
            "channel": lambda message: board.spectrum.show_channel(vector_of(message)),
            "sidelobes": lambda message: board.sidelobes.add(_fields(message)),
            "symbols": lambda message: board.constellation.show_symbols(vector_of(message)),
            "link": lambda message: board.link.show_fields(_fields(message)),
            "radio": lambda message: board.radio.show_fields(_fields(message)),
        }
        self._newest: dict[str, Any] = {}
        self._due: dict[str, float] = {}
        for port in self._painters:
            self.listen(port, partial(self._newest.__setitem__, port))
        self._timer = QtCore.QTimer(board)
        self._timer.timeout.connect(self._draw)
        self._timer.start(PICTURE_INTERVAL_MS)

    def clear(self) -> None:
        """Forgets the messages not yet drawn, and what the link and the radio reported."""
        self._newest.clear()
        self.widget.link.show_lines([])
        self.widget.radio.show_lines([])
        self.widget.spectrum.forget_channel()

    def _draw(self) -> None:
        now = time.monotonic()
        for port in list(self._newest):
            if port == "map" or now >= self._due.get(port, 0):
                self._due[port] = now + PANEL_INTERVAL_S
                self.handle(port, self._painters[port], self._newest.pop(port))


def _fields(message: Any) -> dict[str, Any]:
    fields = pmt.to_python(message)
    if not isinstance(fields, dict):
        raise ValueError("expected a dictionary")
    return fields
