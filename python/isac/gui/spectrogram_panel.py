"""The micro-Doppler of one track."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtGui

from ..dsp.radar.perception.micro_doppler import Spectrogram
from ..dsp.radar.results import Track
from .floor_plan import colour_of
from .items import Picture
from .panel import Panel

SPECTROGRAM_S = 5.0
_COLUMNS, _SPAN_DB = 400, 45
_GAIT_EVERY_S = 1.0


class SpectrogramPanel(Panel):
    """Keeps the recent spectrogram of every id, and draws one.

    Attributes:
        shown: The id that is drawn.
    """

    def __init__(self, max_velocity_mps: float) -> None:
        super().__init__("Micro-Doppler", "time (s)", "velocity (m/s)")
        self.image = Picture(pg.colormap.get("inferno"))
        self.addItem(self.image, ignoreBounds=True)
        self.shown: int | None = None
        self._max_velocity_mps = max_velocity_mps
        self._parts: dict[int, deque[Spectrogram]] = {}
        self._extent, self._gait_due_s = QtCore.QRectF(), -math.inf
        self._gait_s: float | None = None

    def add(self, fields: Mapping[str, Any], power: np.ndarray) -> None:
        times, count = np.array(fields["times_s"]), fields["velocities"]
        velocities = fields["velocity_start_mps"] + fields["velocity_step_mps"] * np.arange(count)
        self._parts = {id: self._parts.get(id, deque()) for id in fields["ids"]}
        columns = power.reshape(len(self._parts), len(times), count)
        for parts, new in zip(self._parts.values(), columns, strict=True):
            while parts and not 0 < times[0] - parts[0].times_s[-1] < SPECTROGRAM_S:
                parts.popleft()
            parts.append(Spectrogram(times, velocities, new))

    def forget(self) -> None:
        self._parts, self.shown = {}, None
        self.image.setPixmap(QtGui.QPixmap())

    def draw(self, track: Track | None) -> None:
        """That of the track if there is one, and else any."""
        if not self._parts:
            return
        id = track.id if track and track.id in self._parts else next(iter(self._parts))
        whole = Spectrogram.joined(self._parts[id])
        self._draw_power(whole)
        now = whole.times_s[-1]
        if id != self.shown or not 0 < self._gait_due_s - now <= _GAIT_EVERY_S:
            self.shown, self._gait_due_s = id, now + _GAIT_EVERY_S
            self._gait_s = whole.gait_cycle_s()
        name = f"track {id}" if id else "the range gate"
        if track and track.id == id:
            name = f'<font color="{colour_of(track)}">{name}</font>'
        gait = f": gait cycle {self._gait_s:.2f} s" if self._gait_s else ""
        self.name_as(f"Micro-Doppler of {name}{gait}")
        self.show()

    def _draw_power(self, whole: Spectrogram) -> None:
        times, velocities = whole.times_s, whole.velocities_mps
        wanted = times[-1] + np.linspace(-SPECTROGRAM_S, 0, _COLUMNS)
        levels_db = 10 * np.log10(np.maximum(whole.power, 1))
        top_db = max(float(levels_db.max()), _SPAN_DB / 2)
        levels_db = levels_db[np.searchsorted(times, wanted).clip(max=len(times) - 1)]
        levels_db[wanted < times[0]] = 0
        step = velocities[1] - velocities[0]
        low, span = velocities[0] - step / 2, step * len(velocities)
        extent = QtCore.QRectF(-SPECTROGRAM_S, low, SPECTROGRAM_S, span)
        self.image.draw(levels_db.T, max(top_db - _SPAN_DB, 3), top_db, extent)
        if extent != self._extent:
            self._extent, limit = extent, self._max_velocity_mps
            self.set_home((-SPECTROGRAM_S, 0), (max(low, -limit), min(low + span, limit)))
