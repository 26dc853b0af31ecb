"""The floor plan with its tracks, and the micro-Doppler of one of them."""

import cmath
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
from .panel import BACKGROUND, GREY, TEXT_PX, Panel, font_of, label_ranges

TRAIL_S = SPECTROGRAM_S = 5.0
_COLOURS = ("#4fb3ff", "#ffb347", "#6ee7a0", "#ff7eb6", "#c6a0ff", "#ffe94d", "#5ee6e6", "#ff6b5e")
_RINGS = 5
_COLUMNS, _SPAN_DB = 400, 45
_GAIT_EVERY_S = 1.0


def colour_of(track: Track) -> str:
    return GREY if track.copy_of else _COLOURS[(track.id - 1) % len(_COLOURS)]


class _Trail:
    """A track's recent ranges and places, and the items that draw them.

    Attributes:
        head: Where its label is.
        has_head: Whether the track is there, and not just somewhere on the curve.
    """

    def __init__(self, panel: Panel) -> None:
        self._points: deque[tuple[float, float, complex]] = deque()
        self.curve = pg.PlotCurveItem(antialias=True, connect="finite")
        self.label = pg.TextItem(anchor=(-0.35, 0.9))
        self._look: tuple = ()
        for item in self.curve, self.label:
            panel.addItem(item, ignoreBounds=True)

    @property
    def has_places(self) -> bool:
        return any(not cmath.isnan(place) for *_, place in self._points)

    def extend(self, track: Track) -> None:
        while self._points and track.time_s <= self._points[-1][0]:
            self._points.pop()
        self._points.append((track.time_s, track.range_m, _place(track)))
        while track.time_s - self._points[0][0] > TRAIL_S:
            self._points.popleft()

    def draw(self, track: Track, is_plane: bool, receiver: complex, text_px: int) -> None:
        """On a plane, a track without an azimuth is an arc of all the places at its range."""
        times, ranges, places = map(np.array, zip(*self._points, strict=True))
        self.has_head = not (is_plane and track.x_m is None)
        if self.has_head:
            points = places if is_plane else times - track.time_s + 1j * ranges
            head = points[-1]
        else:
            points = _locus(track.range_m, receiver)
            head = points[points.imag.argmax()]
        self.curve.setData(points.real, points.imag)
        self.head = float(head.real), float(head.imag)
        self.label.setPos(*self.head)
        text = f"echo of {track.copy_of}" if track.copy_of else str(track.id)
        if (look := (text, colour_of(track), self.has_head, text_px)) != self._look:
            self._look, font = look, font_of(1.3 * text_px)
            font.setBold(True)
            self.label.setFont(font)
            self.label.setText(text, colour_of(track))
            width = 3 * text_px / TEXT_PX if self.has_head and not track.copy_of else 1
            style = QtCore.Qt.PenStyle.SolidLine if self.has_head else QtCore.Qt.PenStyle.DashLine
            self.curve.setPen(pg.mkPen(colour_of(track), width=width, style=style))


def _place(track: Track) -> complex:
    is_known = track.x_m is not None and track.y_m is not None
    return complex(track.x_m or 0, track.y_m or 0) if is_known else complex(math.nan, math.nan)


def _locus(range_m: float, receiver: complex) -> np.ndarray:
    """A half circle in front of the radar, or the ellipse around a transmitter and its receiver."""
    focus = abs(receiver) / 2
    along = focus + max(range_m, 0)
    angles = np.linspace(0, 2 * np.pi if receiver else np.pi, 121)
    points = along * np.cos(angles) + 1j * math.sqrt(along**2 - focus**2) * np.sin(angles)
    return receiver / 2 + points * cmath.exp(1j * cmath.phase(receiver))


class FloorPlanPanel(Panel):
    """Tracks and their trails from above or, while no trail has an azimuth, as range over time.

    A click chooses a track. Until then, and once that one ends, the oldest is chosen.
    """

    def __init__(self, walls: Sequence[complex]) -> None:
        super().__init__("Tracks", "", "")
        self.tracks: Sequence[Track] = ()
        self.trails: dict[int, _Trail] = {}
        self._rings = pg.PlotCurveItem(connect="finite", antialias=True, pen="#39424c")
        self.addItem(self._rings, ignoreBounds=True)
        self.walls = pg.PlotCurveItem(np.real(walls), np.imag(walls), pen=pg.mkPen(GREY, width=3))
        self.addItem(self.walls, ignoreBounds=True)
        self.truth = self.add_markers(28, pen="w", brush=(0, 0, 0, 0))
        self._radar, self.heads = self.add_markers(20, brush="w"), self.add_markers(15)
        self._radar.setData([0], [0], symbol="t1")
        self.heads.setZValue(1)
        self._clicked, self._is_plane, self._receiver = 0, False, 0j
        self._forget_view()
        self.scene().sigMouseClicked.connect(self._click)

    def set_text_size(self, pixels: int) -> None:
        super().set_text_size(pixels)
        self._draw()

    def place_receiver(self, receiver: Sequence[float] | None) -> None:
        """Marks a bistatic receiver beside the transmitter."""
        if receiver and (place := complex(*receiver[:2])) != self._receiver:
            self._receiver, self._reach_m = place, 0.0
            self._radar.setData([0, place.real], [0, place.imag], symbol=["t1", "s"])

    def show_truth(self, people: Sequence[Mapping[str, float]]) -> None:
        self.truth.setData([p["x_m"] for p in people], [p["y_m"] for p in people])

    @property
    def chosen(self) -> Track | None:
        return min(
            self.tracks,
            key=lambda track: (track.id != self._clicked, bool(track.copy_of), track.id),
            default=None,
        )

    def show_tracks(self, tracks: Sequence[Track]) -> None:
        for t in tracks:  # before anything changes, since a click draws them again
            if not np.isfinite([t.time_s, t.range_m, t.x_m or 0, t.y_m or 0]).all():
                raise ValueError(f"track {t.id} must have a finite time and place")
        for id in self.trails.keys() - {track.id for track in tracks}:
            trail = self.trails.pop(id)
            self.removeItem(trail.curve)
            self.removeItem(trail.label)
        for track in tracks:
            if track.id not in self.trails:
                self.trails[track.id] = _Trail(self)
            self.trails[track.id].extend(track)
        self.tracks = tracks
        if tracks and self._is_plane != any(trail.has_places for trail in self.trails.values()):
            self._is_plane = not self._is_plane
            self._forget_view()
        self._draw()
        self._frame()
        title = "Floor plan: click a track for its micro-Doppler" if self._is_plane else "Tracks"
        has_arcs = not all(trail.has_head for trail in self.trails.values())
        self.name_as("Floor plan: a dashed track has no azimuth" if has_arcs else title)
        self.show()

    def forget(self) -> None:
        if not self.isHidden():
            self._forget_view()
            self.show_tracks(())

    def _forget_view(self) -> None:
        self._reach_m = self._side_m = 0.0
        self._looks_behind = False

    def _draw(self) -> None:
        for track in self.tracks:
            self.trails[track.id].draw(track, self._is_plane, self._receiver, self.text_px)
        chosen, placed = self.chosen, [t for t in self.tracks if self.trails[t.id].has_head]
        self.heads.setData(
            pos=[self.trails[track.id].head for track in placed],
            size=[(22 if track is chosen else 15) * self.text_px / TEXT_PX for track in placed],
            brush=[_brush(BACKGROUND if t.is_coasting else colour_of(t)) for t in placed],
            pen=[_pen("w" if track is chosen else colour_of(track)) for track in placed],
        )

    def _frame(self) -> None:
        """The view grows to hold every track, and never shrinks."""
        places = [complex(*self.trails[t.id].head) for t in self.tracks if not t.copy_of]
        places += [self._receiver if self._is_plane else 0, 1j]
        farthest, widest = max(map(abs, places)), max(abs(place.real) for place in places)
        looks_behind = self._looks_behind or any(place.imag < 0 for place in places)
        is_inside = 1.05 * farthest < self._reach_m and 1.1 * widest <= self._side_m
        if is_inside and looks_behind == self._looks_behind:
            return
        step = _round_step(1.15 * farthest / _RINGS)
        self._reach_m = reach = max(step * math.ceil(1.15 * farthest / step), self._reach_m)
        self._side_m = max(1.3 * widest, 0.4 * reach, self._side_m)
        self._looks_behind, is_plane = looks_behind, self._is_plane
        self.setAspectLocked(is_plane)
        self._rings.setVisible(is_plane)
        self._radar.setVisible(is_plane)
        is_bistatic = any(track.excess_path_m is not None for track in self.tracks)
        label_ranges(self, "left", is_bistatic and not is_plane)
        if not is_plane:
            self.label_axes(bottom="time (s)")
            self.set_home((-TRAIL_S, 0.15 * TRAIL_S), (0, reach))
            return
        arcs = np.arange(step, 2 * reach, step)[:, None] * np.exp(1j * np.linspace(0, np.pi, 61))
        spokes = np.exp(1j * np.radians(np.arange(0, 181, 30)))[:, None] * [0, 2 * reach]
        lines = np.concatenate([np.append(line, np.nan) for line in [*arcs, *spokes]])
        self._rings.setData(lines.real, lines.imag)
        self.label_axes(bottom="x (m)", left="y (m)")
        self.set_home((-self._side_m, self._side_m), (-(0.04 + looks_behind) * reach, reach))

    def _click(self, event: Any) -> None:
        view = self.plotItem.vb

        def pixels_away(track: Track) -> float:
            head = view.mapViewToScene(QtCore.QPointF(*self.trails[track.id].head))
            return (head - event.scenePos()).manhattanLength()

        if self.tracks:
            self._clicked = min(self.tracks, key=pixels_away).id
            self._draw()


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
