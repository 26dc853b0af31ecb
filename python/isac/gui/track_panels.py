"""The floor plan with its tracks, and the micro-Doppler of one of them."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtGui

from ..dsp.radar.perception.micro_doppler import Spectrogram
from ..dsp.radar.results import Track
from ..dsp.units import to_db
from .panels import BACKGROUND, GREY, Panel, label_ranges, markers

TRAIL_S = SPECTROGRAM_S = 5.0
_COLOURS = ("#4fb3ff", "#ffb347", "#6ee7a0", "#ff7eb6", "#c6a0ff", "#ffe94d", "#5ee6e6", "#ff6b5e")
_RINGS = 5
_COLUMNS, _SPAN_DB = 400, 45
_GAIT_EVERY_S = 1.0


def colour_of(track: Track) -> str:
    return GREY if track.copy_of else _COLOURS[(track.id - 1) % len(_COLOURS)]


class _Trail:
    """A track's recent places, and the items that draw them."""

    def __init__(self, panel: Panel) -> None:
        self.places: deque[tuple[float, float, float]] = deque()
        self.curve, self.label = pg.PlotCurveItem(antialias=True), pg.TextItem(anchor=(-0.35, 0.9))
        self.label.setFont(QtGui.QFont("sans-serif", 12, QtGui.QFont.Weight.Bold))
        self._look: tuple = ()
        for item in self.curve, self.label:
            panel.addItem(item, ignoreBounds=True)

    def extend(self, track: Track) -> None:
        if self.places and track.time_s < self.places[-1][0]:
            self.places.clear()
        if not self.places or track.time_s > self.places[-1][0]:
            self.places.append((track.time_s, track.x_m or 0.0, track.y_m or track.range_m))
        while track.time_s - self.places[0][0] > TRAIL_S:
            self.places.popleft()
        times, x, y = np.array(self.places).T
        x = times - track.time_s if track.x_m is None else x
        self.curve.setData(x, y)
        self.head = float(x[-1]), float(y[-1])
        self.label.setPos(*self.head)
        text = f"echo of {track.copy_of}" if track.copy_of else str(track.id)
        if (look := (text, colour_of(track))) != self._look:
            self._look = look
            self.label.setText(*look)
            self.curve.setPen(pg.mkPen(look[1], width=1 if track.copy_of else 3))


class FloorPlanPanel(Panel):
    """Tracks and their trails from above or, with one antenna, as range over time.

    A click chooses a track. Until then, and once that one ends, the oldest is chosen.
    """

    def __init__(self) -> None:
        super().__init__("Tracks", "", "")
        self.tracks: Sequence[Track] = ()
        self.trails: dict[int, _Trail] = {}
        self.heads, self._rings = markers(16), pg.PlotCurveItem(connect="finite", antialias=True)
        self._rings.setPen(pg.mkPen("#39424c"))
        self._radar = pg.ScatterPlotItem([0], [0], symbol="t1", size=20, brush="w", pen=None)
        for item in self._rings, self._radar, self.heads:
            self.addItem(item, ignoreBounds=True)
        self.heads.setZValue(1)
        self._clicked, self._reach_m, self._side_m, self._is_plane = 0, 0.0, 0.0, False
        self._receiver = 0j
        self.scene().sigMouseClicked.connect(self._click)

    def place_receiver(self, receiver: Sequence[float] | None) -> None:
        """Marks a bistatic receiver beside the transmitter."""
        if receiver and (place := complex(*receiver[:2])) != self._receiver:
            self._receiver, self._reach_m = place, 0.0
            self._radar.setData([0, place.real], [0, place.imag], symbol=["t1", "s"])

    @property
    def chosen(self) -> Track | None:
        return min(
            self.tracks,
            key=lambda track: (track.id != self._clicked, bool(track.copy_of), track.id),
            default=None,
        )

    def show_tracks(self, tracks: Sequence[Track]) -> None:
        self.tracks = tracks
        for id in self.trails.keys() - {track.id for track in tracks}:
            trail = self.trails.pop(id)
            self.removeItem(trail.curve)
            self.removeItem(trail.label)
        for track in tracks:
            if track.id not in self.trails:
                self.trails[track.id] = _Trail(self)
            self.trails[track.id].extend(track)
        chosen = self.chosen
        self.heads.setData(
            pos=[self.trails[track.id].head for track in tracks],
            size=[22 if track is chosen else 15 for track in tracks],
            brush=[_brush(BACKGROUND if t.is_coasting else colour_of(t)) for t in tracks],
            pen=[_pen("w" if track is chosen else colour_of(track)) for track in tracks],
        )
        self._frame(tracks)
        self.show()

    def forget(self) -> None:
        if not self.isHidden():
            self._reach_m = self._side_m = 0.0
            self.show_tracks(())

    def _frame(self, tracks: Sequence[Track]) -> None:
        """The view grows to hold every track, and never shrinks."""
        places = [complex(t.x_m or 0, t.y_m or t.range_m) for t in tracks if not t.copy_of]
        farthest = max(abs(place) for place in [*places, self._receiver, 1j])
        is_plane = tracks[0].x_m is not None if tracks else self._is_plane
        widest = max(abs(place.real) for place in [*places, self._receiver])
        if farthest < self._reach_m and widest <= self._side_m and is_plane == self._is_plane:
            return
        step = _round_step(1.15 * farthest / _RINGS)
        self._reach_m = reach = max(step * math.ceil(1.15 * farthest / step), self._reach_m)
        self._is_plane, self._side_m = is_plane, max(1.3 * widest, 0.4 * reach, self._side_m)
        self.setAspectLocked(is_plane)
        self._rings.setVisible(is_plane)
        self._radar.setVisible(is_plane)
        is_bistatic = any(track.excess_path_m is not None for track in tracks)
        label_ranges(self, "left", is_bistatic and not is_plane)
        if not is_plane:
            self.name_as("Tracks")
            self.setLabels(bottom="time (s)")
            self.set_home((-TRAIL_S, 0.15 * TRAIL_S), (0, reach))
            return
        arcs = np.arange(step, 2 * reach, step)[:, None] * np.exp(1j * np.linspace(0, np.pi, 61))
        spokes = np.exp(1j * np.radians(np.arange(0, 181, 30)))[:, None] * [0, 2 * reach]
        lines = np.concatenate([np.append(line, np.nan) for line in [*arcs, *spokes]])
        self._rings.setData(lines.real, lines.imag)
        self.name_as("Floor plan: click a track for its micro-Doppler")
        self.setLabels(bottom="x (m)", left="y (m)")
        behind = -reach if any(place.imag < 0 for place in [*places, self._receiver]) else 0
        self.set_home((-self._side_m, self._side_m), (behind - 0.04 * reach, reach))

    def _click(self, event: Any) -> None:
        view = self.plotItem.vb

        def pixels_away(track: Track) -> float:
            head = view.mapViewToScene(QtCore.QPointF(*self.trails[track.id].head))
            return (head - event.scenePos()).manhattanLength()

        if self.tracks:
            self._clicked = min(self.tracks, key=pixels_away).id
            self.show_tracks(self.tracks)


class SpectrogramPanel(Panel):
    """Keeps the recent spectrogram of every id, and draws one.

    Attributes:
        shown: The id that is drawn.
    """

    def __init__(self, max_velocity_mps: float) -> None:
        super().__init__("Micro-Doppler", "time (s)", "velocity (m/s)")
        self.image = pg.ImageItem(axisOrder="col-major")
        self.image.setLookupTable(pg.colormap.get("inferno").getLookupTable(nPts=256))
        self.addItem(self.image)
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
        self.image.clear()

    def draw(self, track: Track | None) -> None:
        """That of the track if there is one, and else any."""
        id = track.id if track and track.id in self._parts else next(iter(self._parts))
        whole = Spectrogram.joined(self._parts[id])
        times, now = whole.times_s, whole.times_s[-1]
        wanted = now + np.linspace(-SPECTROGRAM_S, 0, _COLUMNS)
        power = whole.power[np.searchsorted(times, wanted).clip(max=len(times) - 1)]
        power[wanted < times[0]] = 0
        top_db = max(float(to_db(power.max())), _SPAN_DB / 2)
        low_db = max(top_db - _SPAN_DB, 3)
        shades = (to_db(power) - low_db) * (255 / (top_db - low_db))
        self.image.setImage(shades.clip(0, 255).astype(np.uint8), autoLevels=False)
        self._place(whole.velocities_mps)

        if id != self.shown or not 0 < self._gait_due_s - now <= _GAIT_EVERY_S:
            self.shown, self._gait_due_s = id, now + _GAIT_EVERY_S
            self._gait_s = whole.gait_cycle_s()
        name = f"track {id}" if id else "the range gate"
        if track and track.id == id:
            name = f'<font color="{colour_of(track)}">{name}</font>'
        gait = f": gait cycle {self._gait_s:.2f} s" if self._gait_s else ""
        self.name_as(f"Micro-Doppler of {name}{gait}")
        self.show()

    def _place(self, velocities: np.ndarray) -> None:
        step = velocities[1] - velocities[0]
        low, span = velocities[0] - step / 2, step * len(velocities)
        if (extent := QtCore.QRectF(-SPECTROGRAM_S, low, SPECTROGRAM_S, span)) != self._extent:
            self._extent, limit = extent, self._max_velocity_mps
            self.image.setRect(extent)
            self.set_home((-SPECTROGRAM_S, 0), (max(low, -limit), min(low + span, limit)))


@cache
def _brush(colour: str) -> QtGui.QBrush:
    """Markers are drawn again only for a brush or a pen that they have not had."""
    return pg.mkBrush(colour)


@cache
def _pen(colour: str) -> QtGui.QPen:
    return pg.mkPen(colour, width=2)


def _round_step(least: float) -> float:
    power = 10 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10) if factor * power >= least)
