"""What a window that is not built in Companion needs around the display."""

import os
import signal
import sys
from collections.abc import Callable

from PyQt5 import QtCore, QtWidgets

_STEP = 0.01


class Slider(QtWidgets.QWidget):
    """A labelled slider from 0 to `highest`, which shows its value."""

    changed = QtCore.pyqtSignal(float)

    def __init__(self, label: str, value: float, highest: float) -> None:
        super().__init__()
        self.value = value
        self.handle = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self.handle.setMaximum(round(highest / _STEP))
        self.handle.setValue(round(min(value, highest) / _STEP))
        self.handle.valueChanged.connect(self._move)
        self._number = QtWidgets.QLabel(f"{value:.2f}")
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 24, 0)
        for part in QtWidgets.QLabel(label), self.handle, self._number:
            layout.addWidget(part)

    def _move(self, steps: int) -> None:
        self.value = steps * _STEP
        self._number.setText(f"{self.value:.2f}")
        self.changed.emit(self.value)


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
