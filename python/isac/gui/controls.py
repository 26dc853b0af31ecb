"""What a window that is not built in Companion needs around the display."""

import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence

from PyQt5 import QtCore, QtGui, QtWidgets

from ..blocks.setters import in_words


class Slider(QtWidgets.QWidget):
    """A labelled slider, which shows its value."""

    changed = QtCore.pyqtSignal(float)

    def __init__(
        self, label: str, value: float, lowest: float, highest: float, step: float = 0.01
    ) -> None:
        super().__init__()
        self.label, self._step = label, step
        self.handle = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self.handle.setRange(round(lowest / step), round(highest / step))
        self.handle.valueChanged.connect(self._move)
        self._number = QtWidgets.QLabel()
        self.show_value(value)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 12, 0)
        for part in QtWidgets.QLabel(label), self.handle, self._number:
            layout.addWidget(part)

    def show_value(self, value: float) -> None:
        """Moves the handle, without a signal."""
        steps = max(self.handle.minimum(), min(self.handle.maximum(), value / self._step))
        with QtCore.QSignalBlocker(self.handle):
            self.handle.setValue(round(steps))
        self._number.setText(f"{value:.2f}")

    def _move(self, steps: int) -> None:
        self._number.setText(f"{steps * self._step:.2f}")
        self.changed.emit(steps * self._step)


def reworded(error: Exception, sliders: Mapping[str, Slider]) -> str:
    """What the error says, with the name of each parameter's slider in place of its own."""
    return in_words(str(error), {name: slider.label for name, slider in sliders.items()})


class ControlRow(QtWidgets.QWidget):
    """Controls side by side, which go on in further rows where the window is too narrow."""

    def __init__(self, controls: Sequence[QtWidgets.QWidget]) -> None:
        super().__init__()
        self._controls, self._places = controls, [0] * len(controls)
        self._rows = [QtWidgets.QHBoxLayout() for _ in controls]
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for row, control in zip(self._rows, controls, strict=True):
            layout.addLayout(row)
            self._rows[0].addWidget(control)
        self.setMinimumWidth(max(control.minimumSizeHint().width() for control in controls))

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        places, row, used = [], 0, 0
        for control in self._controls:
            width = control.sizeHint().width() + self._rows[0].spacing()
            if used and used + width > self.width():
                row, used = row + 1, 0
            places.append(row)
            used += width
        if places != self._places:
            for control, old, new in zip(self._controls, self._places, places, strict=True):
                self._rows[old].removeWidget(control)
                self._rows[new].addWidget(control)
            self._places = places


def run_window(make_window: Callable[[], QtWidgets.QWidget]) -> None:
    """Shows a window until it is closed. Ctrl-C and SIGTERM close it too."""
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):  # Qt would abort
        raise ValueError("there is no screen for the live display: DISPLAY is not set")
    application = QtWidgets.QApplication(["gr_isac"])
    window = make_window()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: QtCore.QTimer.singleShot(0, application.closeAllWindows))
    window.show()
    application.exec()
