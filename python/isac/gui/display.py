"""The live display block."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from PyQt5 import QtCore, QtWidgets

from ..blocks.base import Block
from ..blocks.messages import fields_of, vector_of
from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .ages import Arrivals
from .dashboard import Dashboard

PICTURE_INTERVAL_MS = 10
# Drawing holds the GIL, which the blocks need too. So all but the radar is drawn less often,
# or like the trade-off only when it changes.
PANEL_INTERVAL_S = 0.5
# A spectrogram needs all its messages, not only the newest.
_MOST_COLUMN_MESSAGES = 256


class live_display(Block):
    """Shows the radar's map, tracks and micro-Doppler, the signal, and link and radio health.

    All inputs are messages, and each is optional: a panel appears with its first one. Only the
    newest on each is kept until the next picture, so a slow screen skips pictures and never slows
    the flowgraph. A panel whose messages have stopped is dimmed, and says how old it is.

    Args:
        waveform: The waveform description.
        max_velocity_mps: The map opens on velocities up to this; None shows them all.
        walls: The corners (x_m, y_m) of a line on the floor plan. Repeat the first to close it.

    Attributes:
        widget: The Qt widget, for a window's layout. Its Pause button holds the picture, and
            emits the signal `paused(bool)`.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        max_velocity_mps: float | None = None,
        walls: Iterable[Sequence[float]] = (),
    ) -> None:
        super().__init__()
        checks.instance("waveform", waveform, Waveform)
        limit = math.inf
        if max_velocity_mps is not None:
            limit = checks.positive("max_velocity_mps", max_velocity_mps)
        corners = _checked_corners(walls)
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("live_display needs a QApplication: set Generate Options to QT GUI")
        self.widget = board = Dashboard(waveform, limit, corners)
        self._painters = {
            "map": lambda message: board.show_map(fields_of(message), vector_of(message)),
            "tracks": lambda message: board.show_tracks(fields_of(message, "tracks")["tracks"]),
            "power": lambda message: board.spectrum.show_power(vector_of(message)),
            "trade_off": lambda message: board.trade_off.show_trade_off(fields_of(message)),
            "channel": lambda message: board.spectrum.show_channel(vector_of(message)),
            "sidelobes": lambda message: board.sidelobes.add(fields_of(message)),
            "symbols": lambda message: board.constellation.show_symbols(vector_of(message)),
            "link": lambda message: board.link.show_fields(fields_of(message)),
            "radio": lambda message: board.radio.show_fields(fields_of(message)),
            "reflector": lambda message: board.reflector.show_fields(fields_of(message)),
            "truth": lambda message: board.floor_plan.show_truth(**fields_of(message, "people")),
        }
        self._newest: dict[str, Any] = {}
        self._due: dict[str, float] = {}
        # The other inputs speak only when something changes, so their silence means nothing.
        self._ageing: dict[str, list[Any]] = {
            "map": [board.map, board.profile, board.targets, board.clean_up],
            "tracks": [board.floor_plan, board.tracks],
            "spectrograms": [board.spectrogram],
            "channel": [board.spectrum],
            "sidelobes": [board.sidelobes],
            "symbols": [board.constellation],
            "link": [board.link],
        }
        self._arrivals: defaultdict[str, Arrivals] = defaultdict(Arrivals)
        for port in self._painters:
            self.listen(port, partial(self._newest.__setitem__, port))
        self._columns: deque[Any] = deque(maxlen=_MOST_COLUMN_MESSAGES)
        self.listen("spectrograms", self._columns.append)
        self._timer = QtCore.QTimer(board)
        self._timer.timeout.connect(self._draw)
        self._timer.start(PICTURE_INTERVAL_MS)

    def clear(self) -> None:
        """Forgets the messages not yet drawn, and the tracks, and what link and radio reported."""
        self._newest.clear()
        self._columns.clear()
        self._arrivals.pop("channel", None)
        self.widget.forget_tracks()
        self.widget.link.show_lines([])
        self.widget.radio.show_lines([])
        self.widget.spectrum.forget_channel()

    def _draw(self) -> None:
        if self.widget.pause.isChecked():
            return
        now = time.monotonic()
        for port in list(self._newest):
            if port in ("map", "tracks", "truth", "trade_off") or now >= self._due.get(port, 0):
                self._due[port] = now + PANEL_INTERVAL_S
                self._paint(port, self._painters[port], self._newest.pop(port), now)
        if self._columns:
            messages = [self._columns.popleft() for _ in range(len(self._columns))]
            self._paint("spectrograms", self._paint_columns, messages, now)
        for port, parts in self._ageing.items():
            age_s = self._arrivals[port].overdue_age_s(now)
            for part in parts:
                part.show_age(age_s)

    def _paint(self, port: str, painter: Callable[[Any], None], message: Any, now: float) -> None:
        def paint(message: Any) -> None:
            painter(message)
            self._arrivals[port].add(now)  # a message that cannot be drawn renews nothing

        self.handle(port, paint, message)

    def _paint_columns(self, messages: list[Any]) -> None:
        self.widget.show_spectrograms((fields_of(m), vector_of(m)) for m in messages)


def _checked_corners(walls: Any) -> list[complex]:
    if isinstance(walls, str) or not isinstance(walls, Iterable):
        raise ValueError(f"walls must be a list of (x_m, y_m) corners, not {walls!r}")
    corners = [complex(*checks.pair("the walls' corners", corner)) for corner in walls]
    if len(corners) == 1:
        raise ValueError("walls needs at least two corners")
    return corners
