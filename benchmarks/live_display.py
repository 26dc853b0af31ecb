"""Pictures a second, and memory, of `gr_isac demo --live`.

xvfb-run -a -s "-screen 0 1280x900x24" ./run python benchmarks/live_display.py MINUTES [SCENE]
"""

import os
import sys
import time
from pathlib import Path

from gnuradio.isac.cli._demo_flowgraph import Settings, Shaping
from gnuradio.isac.cli._demo_live import LiveDemo
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.gui.controls import run_window
from PyQt5 import QtCore, QtWidgets

REPORT_S = 30


class Watcher(QtCore.QObject):
    """Counts the times that a new map reaches the screen."""

    def __init__(self, board: QtWidgets.QWidget) -> None:
        super().__init__(board)
        self._board, self._pictures, self._shown = board, 0, 0
        self._began = self._since = time.monotonic()
        board.map.viewport().installEventFilter(self)
        self.startTimer(1000 * REPORT_S)

    def eventFilter(self, watched: QtCore.QObject, event: QtCore.QEvent) -> bool:
        if event.type() == QtCore.QEvent.Paint and self._board.maps_shown > self._shown:
            self._pictures, self._shown = self._pictures + 1, self._board.maps_shown
        return False

    def timerEvent(self, event: QtCore.QTimerEvent) -> None:
        now, pages = time.monotonic(), int(Path("/proc/self/statm").read_text().split()[1])
        rate, megabytes = (
            self._pictures / (now - self._since),
            pages * os.sysconf("SC_PAGESIZE") / 1e6,
        )
        print(f"{now - self._began:4.0f} s: {rate:.1f} pictures/s, {megabytes:.0f} MB", flush=True)
        self._pictures, self._since = 0, now


def window() -> QtWidgets.QWidget:
    scene = sys.argv[2] if sys.argv[2:] else "room"
    demo = LiveDemo(scene, Settings(SCENES[scene], "qpsk", Shaping(0.5, 0.35, -9), 0, 0, None))
    Watcher(demo.display.widget)
    QtCore.QTimer.singleShot(
        round(60_000 * float(sys.argv[1])) + 3000, QtCore.Qt.PreciseTimer, demo.close
    )
    return demo


if __name__ == "__main__":
    run_window(window)
