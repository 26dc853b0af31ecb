"""The live display block."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pmt
from PyQt5 import QtCore, QtWidgets

from ..blocks.base import Block
from ..blocks.messages import fields_of, vector_of
from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .dashboard import Dashboard
from .timing import Arrivals, Pace

PICTURE_INTERVAL_MS = 30
# Drawing holds the GIL, which the blocks need too. So all but the map and the tracks is drawn less
# often, or like the trade-off only when it changes.
PANEL_INTERVAL_S, SPECTROGRAM_INTERVAL_S = 0.5, 0.2
_AT_ONCE = "map", "tracks", "truth", "beams", "trade_off"
_RANGES = "ranges", "range_start_m", "range_step_m"
_VELOCITIES = "velocities", "velocity_start_mps", "velocity_step_mps"
_EXTRAS = "time_s", "receiver", "azimuths_deg", "range_azimuth"
# A spectrogram needs all its messages, not only the newest.
_MOST_COLUMN_MESSAGES = 256


class live_display(Block):
    """Shows the data rate, the people tracked and the range error, above the radar's pictures.

    Beside those are the trade-off and the signal, and behind a button the link's and the radio's
    counters. A line says if the maps' times run slower than the clock.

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
        self._painters: dict[str, Callable[[Any], None]] = {  # in the order of drawing
            "truth": lambda m: board.floor_plan.show_truth(**fields_of(m, "time_s", "people")),
            "tracks": self._paint_tracks,
            "beams": lambda m: board.floor_plan.show_user_beam(**fields_of(m, "user_beam_deg")),
            "map": self._paint_map,
            "power": lambda m: board.spectrum.show_power(vector_of(m)),
            "trade_off": lambda m: board.trade_off.show_trade_off(fields_of(m)),
            "channel": lambda m: board.spectrum.show_channel(vector_of(m)),
            "sidelobes": lambda m: board.sidelobes.add(fields_of(m)),
            "symbols": lambda m: board.constellation.show_symbols(vector_of(m)),
            "link": lambda m: board.show_link(fields_of(m)),
            "radio": lambda m: board.radio.show_fields(fields_of(m)),
            "reflector": lambda m: board.show_reflector(fields_of(m)),
        }
        self._newest: dict[str, Any] = {}
        self._due: dict[str, float] = {}
        # The other inputs speak only when something changes, so their silence means nothing.
        self._ageing: dict[str, list[Any]] = {
            "map": [board.map, board.profile, board.range_azimuth, board.targets, board.clean_up],
            "tracks": [board.floor_plan, board.breathing, board.tracks, board.headline.people],
            "spectrograms": [board.spectrogram],
            "channel": [board.spectrum],
            "sidelobes": [board.sidelobes],
            "symbols": [board.constellation],
            "link": [board.link, board.headline.rate],
            "reflector": [board.reflector, board.headline.error],
        }
        self._arrivals: defaultdict[str, Arrivals] = defaultdict(Arrivals)
        self._pace = Pace()
        self._paused_s = 0.0
        for port in self._painters:
            self.listen(port, partial(self._newest.__setitem__, port))
        self._columns: deque[Any] = deque(maxlen=_MOST_COLUMN_MESSAGES)
        self.listen("spectrograms", self._columns.append)
        self._timer = QtCore.QTimer(board)
        self._timer.timeout.connect(self._draw)
        self._timer.start(PICTURE_INTERVAL_MS)
        board.paused.connect(self._pause)

    def clear(self) -> None:
        """Forgets the messages not yet drawn, and all that a run reported but the ISL's history.

        The display can then serve another flowgraph with the same waveform.
        """
        for port in map(pmt.intern, [*self._painters, "spectrograms"]):
            for _ in range(self.nmsgs(port)):
                self.delete_head_nowait(port)
        self._newest.clear()
        self._columns.clear()
        self._arrivals.clear()
        self._pace = Pace()
        self.widget.forget()

    def _now_s(self) -> float:
        """By a clock that leaves out the pauses."""
        return time.monotonic() - self._paused_s

    def _pause(self, is_paused: bool) -> None:
        if is_paused:
            self._timer.stop()
            self._paused_s -= time.monotonic()
        else:
            self._paused_s += time.monotonic()
            self._timer.start()

    def _draw(self) -> None:
        now = self._now_s()
        for port, painter in self._painters.items():
            if port in self._newest and (port in _AT_ONCE or self._is_due(port, now)):
                self._paint(port, painter, self._newest.pop(port), now)
        if self._columns and self._is_due("spectrograms", now, SPECTROGRAM_INTERVAL_S):
            messages = [self._columns.popleft() for _ in range(len(self._columns))]
            self._paint("spectrograms", self._paint_columns, messages, now)
        if self._is_due("times", now):
            self.widget.show_slowness(self._pace.slowness())
            for port, parts in self._ageing.items():
                age_s = self._arrivals[port].overdue_age_s(now)
                for part in parts:
                    part.show_age(age_s)

    def _is_due(self, job: str, now: float, interval_s: float = PANEL_INTERVAL_S) -> bool:
        """Once in each interval. All jobs share those, so that a panel is drawn once for them."""
        if is_due := now >= self._due.get(job, 0):
            self._due[job] = (now // interval_s + 1) * interval_s
        return is_due

    def _paint_tracks(self, message: Any) -> None:
        self.widget.show_tracks(fields_of(message, "tracks")["tracks"])
        if self._is_due("breathing", self._now_s()):
            fields = fields_of(message, "tracks", optional=["breathing"])
            self.widget.show_breathing(fields.get("breathing", ()))

    def _paint_map(self, message: Any) -> None:
        """Reads only what is shown, since reading all the targets takes longer than drawing."""
        board, now = self.widget, self._now_s()
        marks = [] if board.floor_plan.isHidden() else ["objects"]
        fields = fields_of(message, *_RANGES, *_VELOCITIES, optional=[*_EXTRAS, *marks])
        if "objects" not in fields:
            fields |= fields_of(message, "targets")
        board.show_map(fields, vector_of(message))
        if "time_s" in fields:
            self._pace.add(now, float(fields["time_s"]))
        if self._is_due("description", now):
            board.describe_map(fields_of(message, "ranges", optional=["clean_up", "limits"]))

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
