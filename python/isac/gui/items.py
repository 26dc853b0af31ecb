"""Markers, lines and images that Qt paints by itself.

Those of pyqtgraph paint in Python, which is too slow for what moves with every map.
"""

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PyQt5 import QtCore, QtGui, QtWidgets

_FLAGS = QtWidgets.QGraphicsItem.GraphicsItemFlag


class Dot(QtWidgets.QGraphicsEllipseItem):
    """A circle whose size is in pixels, as are the places of its children."""

    def __init__(self, parent: QtWidgets.QGraphicsItem | None = None) -> None:
        super().__init__(parent)
        self.setFlag(_FLAGS.ItemIgnoresTransformations)

    def dress(self, size: float, pen: QtGui.QPen, brush: QtGui.QBrush) -> None:
        self.setRect(-size / 2, -size / 2, size, size)
        self.setPen(pen)
        self.setBrush(brush)


class Markers(QtWidgets.QGraphicsPathItem):
    """Dots that look alike.

    Attributes:
        places: Each one's x and y. Those that are not finite are left out.
    """

    def __init__(self, pen: QtGui.QPen, brush: QtGui.QBrush) -> None:
        super().__init__()
        self.places: list[list[float]] = []
        self._size, self._pen, self._brush = 0.0, pen, brush
        self._dots: list[Dot] = []

    def set_size(self, pixels: float) -> None:
        self._size = pixels
        for dot in self._dots:
            dot.dress(pixels, self._pen, self._brush)

    def place(self, x: ArrayLike, y: ArrayLike) -> None:
        places = np.array([x, y], float).T
        shown, self.places = len(self.places), places[np.isfinite(places).all(axis=1)].tolist()
        while len(self._dots) < len(self.places):
            self._dots.append(Dot(self))
            self._dots[-1].dress(self._size, self._pen, self._brush)
        for dot, place in zip(self._dots, self.places, strict=False):
            dot.setPos(*place)
        for index in range(*sorted([shown, len(self.places)])):
            self._dots[index].setVisible(index >= shown)


class Line(QtWidgets.QGraphicsPathItem):
    """A line through `points`, which are x + jy. It breaks at NaN."""

    points = np.zeros(0, complex)

    def join(self, points: ArrayLike) -> None:
        self.points = points = np.asarray(points, complex)
        connect = "all" if np.isfinite(points).all() else "finite"
        self.setPath(pg.arrayToQPath(points.real, points.imag, connect, connect != "all"))


class Picture(QtWidgets.QGraphicsPixmapItem):
    """Levels [y, x] in the colours of a colour map."""

    def __init__(self, colours: pg.ColorMap) -> None:
        super().__init__()
        self.setShapeMode(self.ShapeMode.BoundingRectShape)
        self._table = [QtGui.qRgb(*rgb) for rgb in colours.getLookupTable(nPts=256, alpha=False)]

    def draw(self, levels: np.ndarray, low: float, high: float, extent: QtCore.QRectF) -> None:
        scaled = np.fmin(np.fmax((levels - low) * (255 / (high - low)), 0), 255)
        shades, (rows, columns) = scaled.astype(np.uint8).tobytes(), levels.shape
        image = QtGui.QImage(shades, columns, rows, columns, QtGui.QImage.Format.Format_Indexed8)
        image.setColorTable(self._table)
        self.setPixmap(QtGui.QPixmap.fromImage(image))
        self.setPos(extent.topLeft())
        self.setTransform(
            QtGui.QTransform.fromScale(extent.width() / columns, extent.height() / rows)
        )
