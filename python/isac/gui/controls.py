"""What a window that is not built in Companion needs around the display."""

import os
import signal
import sys
from collections.abc import Callable

from PyQt5 import QtCore, QtWidgets


class Slider(QtWidgets.QWidget):
    """A labelled slider, which shows its value."""

    changed = QtCore.pyqtSignal(float)

    def __init__(
        self, label: str, value: float, lowest: float, highest: float, step: float = 0.01
    ) -> None:
        super().__init__()
        self._step = step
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
