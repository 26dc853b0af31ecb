"""The floor plan with its walls, its tracks and, in a simulation, the true positions."""

import cmath
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtGui, QtWidgets

from ..dsp.radar.results import Track
from .items import Dot, Line
from .panel import BACKGROUND, GREY, LIGHT, TEXT_PX, Panel, font_of, label_ranges

TRAIL_S = 5.0
_COLOURS = ("#4fb3ff", "#ffb347", "#6ee7a0", "#ff7eb6", "#c6a0ff", "#ffe94d", "#5ee6e6", "#ff6b5e")
_RINGS = 5
_TRUTHS_KEPT = 20
_ON_TOP = 1000
_RAY_M = 1000
# The view has a margin of this share of its size, and grows by this share of a track's distance.
_MARGIN, _GROWTH = 0.04, 0.25


def colour_of(track: Track) -> str:
    return _COLOURS[(track.id - 1) % len(_COLOURS)]


class _Trail:
    """A track's recent ranges and places, and the items that draw them.

    Attributes:
        head: Where its label is.
        has_head: Whether the track is there, and not just somewhere on the curve.
    """

    def __init__(self, panel: Panel) -> None:
        self._points: deque[tuple[float, float, complex]] = deque()
        self.curve, self.dot = Line(), Dot()
        self.dot.setZValue(_ON_TOP)
        self._label = QtWidgets.QGraphicsSimpleTextItem(self.dot)
        self._look: tuple = ()
        for item in self.curve, self.dot:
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

    def draw(self, track: Track, is_plane: bool, receiver: complex) -> None:
        """On a plane, a track without an azimuth is an arc of all the places at its range."""
        times, ranges, places = map(np.array, zip(*self._points, strict=True))
        self.has_head = not (is_plane and track.x_m is None)
        if self.has_head:
            points = places if is_plane else times - track.time_s + 1j * ranges
            self.head = complex(points[-1])
        else:
            points = _locus(track.range_m, receiver)
            self.head = complex(points[points.imag.argmax()])
        self.curve.join(points)
        self.dot.setPos(self.head.real, self.head.imag)

    def dress(self, track: Track, is_chosen: bool, text_px: int) -> None:
        look = track.is_coasting, self.has_head, is_chosen, text_px
        if look == self._look:
            return
        self._look, colour, scale = look, colour_of(track), text_px / TEXT_PX
        width = 3 * scale if self.has_head else 1
        style = QtCore.Qt.PenStyle.SolidLine if self.has_head else QtCore.Qt.PenStyle.DashLine
        self.curve.setPen(pg.mkPen(colour, width=width, style=style))
        self.dot.dress(
            (20 if is_chosen else 15) * scale * self.has_head,
            pg.mkPen("w" if is_chosen else colour, width=2),
            pg.mkBrush(BACKGROUND if track.is_coasting else colour),
        )
        font = font_of(1.3 * text_px)
        font.setBold(True)
        self._label.setFont(font)
        self._label.setText(str(track.id))
        self._label.setBrush(pg.mkBrush(colour))
        self._label.setPos(text_px, -2.2 * text_px)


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
    """Tracks and their trails from above or, while nothing has a place, as range over time.

    A click chooses a track. Until then, and once that one ends, the oldest is chosen.
    """

    clicked = QtCore.pyqtSignal()
    _TICK_CHARACTERS = 3

    def __init__(self, walls: Sequence[complex]) -> None:
        super().__init__("Tracks", "", "")
        self.tracks: Sequence[Track] = ()
        self.trails: dict[int, _Trail] = {}
        self._corners = list(walls)
        self._truths: deque[tuple[float, list[complex]]] = deque(maxlen=_TRUTHS_KEPT)
        self._rings, self.walls = Line(), Line()
        self._rings.setPen(pg.mkPen("#2c343d"))
        self.walls.setPen(pg.mkPen(GREY, width=3))
        self.walls.join(walls)
        self._radar = pg.ScatterPlotItem([0], [0], symbol="t1", pen=None, brush="w")
        self.user_beam = Line()
        self.user_beam.setPen(pg.mkPen(LIGHT, width=1.5, style=QtCore.Qt.PenStyle.DotLine))
        for item in self._rings, self.walls, self.user_beam, self._radar:
            self.addItem(item, ignoreBounds=True)
        self.truth = self.add_markers(30, pen="w")
        self._clicked, self._is_plane, self._receiver = 0, False, 0j
        self._box = QtCore.QRectF()  # what must be in view; its top is the least y
        self.scene().sigMouseClicked.connect(self._click)
        self.plotItem.vb.sigResized.connect(self._look)

    def set_text_size(self, pixels: int) -> None:
        super().set_text_size(pixels)
        self._radar.setSize(20 * pixels / TEXT_PX)
        self._draw()

    def place_receiver(self, receiver: Sequence[float] | None) -> None:
        """Marks a bistatic receiver beside the transmitter."""
        if receiver and (place := complex(*receiver[:2])) != self._receiver:
            self._receiver, self._box = place, QtCore.QRectF()
            self._radar.setData([0, place.real], [0, place.imag], symbol=["t1", "s"])

    @property
    def chosen(self) -> Track | None:
        return min(
            self.tracks,
            key=lambda track: (track.id != self._clicked, track.id),
            default=None,
        )

    def show_truth(self, time_s: float, people: Sequence[Mapping[str, float]]) -> None:
        """It may run ahead of the tracks, and then waits to be drawn with those of its time."""
        places = [complex(person["x_m"], person["y_m"]) for person in people]
        if not np.isfinite([time_s, *places]).all():
            raise ValueError("the true positions must have a finite time and place")
        self._truths.append((time_s, places))
        if not self.tracks or time_s <= self.tracks[0].time_s:
            self._renew()

    def show_user_beam(self, user_beam_deg: float | None) -> None:
        """As a ray from the radar."""
        ray = (
            []
            if user_beam_deg is None
            else [0, 1j * cmath.rect(_RAY_M, -math.radians(user_beam_deg))]
        )
        self.user_beam.join(ray)

    def show_tracks(self, tracks: Sequence[Track]) -> None:
        for t in tracks:  # before anything changes, since a click draws them again
            if not np.isfinite([t.time_s, t.range_m, t.x_m or 0, t.y_m or 0]).all():
                raise ValueError(f"track {t.id} must have a finite time and place")
        for id in self.trails.keys() - {track.id for track in tracks}:
            trail = self.trails.pop(id)
            self.removeItem(trail.curve)
            self.removeItem(trail.dot)
        for track in tracks:
            if track.id not in self.trails:
                self.trails[track.id] = _Trail(self)
            self.trails[track.id].extend(track)
        self.tracks = tracks
        self._renew()

    def forget(self) -> None:
        self._truths.clear()
        self.show_user_beam(None)
        if not self.isHidden():
            self._box = QtCore.QRectF()
            self.show_tracks(())

    def _true_places(self) -> list[complex]:
        if not (self._truths and self.tracks):
            return self._truths[-1][1] if self._truths else []
        return min(self._truths, key=lambda truth: abs(truth[0] - self.tracks[0].time_s))[1]

    def _renew(self) -> None:
        trails = self.trails.values()
        is_plane = bool(self._corners or self._truths or any(t.has_places for t in trails))
        if (self.tracks or is_plane) and is_plane != self._is_plane:
            self._is_plane, self._box = is_plane, QtCore.QRectF()
        self._draw()
        self._frame()
        if not self._is_plane:
            self.name_as("Tracks")
        elif not all(trail.has_head for trail in trails):
            self.name_as("Floor plan: a dashed track has no azimuth")
        elif self._truths:
            self.name_as("Floor plan: dots are tracks, and rings the true positions")
        else:
            self.name_as("Floor plan: click a track for its micro-Doppler")
        self.show()

    def _draw(self) -> None:
        chosen, places = self.chosen, self._true_places()
        for track in self.tracks:
            self.trails[track.id].draw(track, self._is_plane, self._receiver)
            self.trails[track.id].dress(track, track is chosen, self.text_px)
        self.truth.place([place.real for place in places], [place.imag for place in places])

    def _frame(self) -> None:
        """The view grows to hold every track. It shrinks only back to the walls."""
        places = [self.trails[t.id].head for t in self.tracks]
        places += self._true_places()
        box = room = _box_of([0, 1j, self._receiver if self._is_plane else 0, *self._corners])
        if not (self._corners and _holding(room, places) == room):
            box = _holding(room | self._box, places)
        if not self._corners:
            side = max(-box.left(), box.right(), 0.4 * box.bottom())
            box |= _box_of([-side, side + 1j])
        if box == self._box:
            return
        self._box, is_plane = box, self._is_plane
        self.setAspectLocked(is_plane)
        for item in self._rings, self._radar, self.user_beam:
            item.setVisible(is_plane)
        is_bistatic = any(track.excess_path_m is not None for track in self.tracks)
        label_ranges(self, "left", is_bistatic and not is_plane)
        if is_plane:
            self.label_axes(bottom="x (m)", left="y (m)")
            self._rings.join(_grid(max(map(abs, box.getCoords()))))
        else:
            self.label_axes(bottom="time (s)")
        self._look()

    def _look(self) -> None:
        """What height the panel has to spare lies in front of the radar."""
        box, view = self._box, self.plotItem.vb
        if box.isNull() or not view.width() * view.height():
            return
        if not self._is_plane:
            self.set_home((-TRAIL_S, 0.15 * TRAIL_S), (0, 1.05 * box.bottom()))
            return
        margin = _MARGIN * max(box.width(), box.height())
        box = box.adjusted(-margin, -margin, margin, margin)
        scale = max(box.width() / view.width(), box.height() / view.height())
        middle, half = box.center().x(), scale * view.width() / 2
        self.set_home(
            (middle - half, middle + half), (box.top(), box.top() + scale * view.height())
        )

    def _click(self, event: Any) -> None:
        view = self.plotItem.vb

        def pixels_away(track: Track) -> float:
            head = view.mapViewToScene(self.trails[track.id].dot.pos())
            return (head - event.scenePos()).manhattanLength()

        if self.tracks:
            self._clicked = min(self.tracks, key=pixels_away).id
            self._draw()
            self.clicked.emit()


def _box_of(places: Sequence[complex]) -> QtCore.QRectF:
    return QtGui.QPolygonF([QtCore.QPointF(p.real, p.imag) for p in places]).boundingRect()


def _holding(box: QtCore.QRectF, places: Sequence[complex]) -> QtCore.QRectF:
    """Each side that a place has crossed moves well beyond it, so that the view seldom changes."""
    left, low, right, high = box.getCoords()
    for place in places:
        x, y, ahead = place.real, place.imag, _GROWTH * abs(place)
        left, right = (x - ahead if x < left else left), (x + ahead if x > right else right)
        low, high = ((1 + _GROWTH) * y if y < low else low), (y + ahead if y > high else high)
    return _box_of([complex(left, low), complex(right, high)])


def _grid(reach_m: float) -> np.ndarray:
    """Half circles and spokes in front of the radar, with NaN between them."""
    step = _round_step(reach_m / _RINGS)
    arcs = np.arange(step, 2 * reach_m, step)[:, None] * np.exp(1j * np.linspace(0, np.pi, 61))
    spokes = np.exp(1j * np.radians(np.arange(0, 181, 30)))[:, None] * [0, 2 * reach_m]
    return np.concatenate([np.append(line, np.nan) for line in [*arcs, *spokes]])


def _round_step(least: float) -> float:
    power = 10 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10) if factor * power >= least)
