"""What the live display's tests share: its messages, and a clock for it."""

import os
import shutil
import subprocess
from functools import cache
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import isac
from gnuradio.isac import gui
from gnuradio.isac.blocks.messages import to_message
from gnuradio.isac.gui.panel import Panel
from PyQt5 import QtCore, QtWidgets

WAVEFORM = isac.Waveform()


@cache
def application():
    """Qt on Xvfb or, without that, on no screen at all."""
    if not shutil.which("Xvfb"):
        return QtWidgets.QApplication(["test", "-platform", "offscreen"])
    # With -terminate the server goes when this process does, and no sooner.
    command = ["Xvfb", "-displayfd", "1", "-terminate", "-nolisten", "tcp"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    os.environ["DISPLAY"] = f":{server.stdout.readline().strip()}"
    return QtWidgets.QApplication(["test", "-platform", "xcb"])


def map_message(peak_range_bin, **more):
    power = np.ones((8, 20), np.float32)
    power[6, peak_range_bin] = 1e4
    target = {"range_m": 0.5 * peak_range_bin, "velocity_mps": 4.0, "snr_db": 40.0}
    axes = {"range_start_m": 0.0, "range_step_m": 0.5, "velocity_start_mps": -8.0}
    fields = axes | {"velocity_step_mps": 2.0, "ranges": 20, "velocities": 8, "targets": [target]}
    return pmt.cons(pmt.to_pmt(fields | more), pmt.to_pmt(power.ravel()))


def tracks_message(time_s, *places, ghosts=(), velocity_mps=2.0):
    """Each place is x + jy, or the range of a track without an azimuth."""
    fields = dict.fromkeys(["range_std_m", "velocity_std_mps", "snr_db", "range_extent_m"], 1.0)
    fields |= {"time_s": time_s, "velocity_mps": velocity_mps, "is_coasting": False}
    tracks = [
        fields
        | {"id": id, "range_m": abs(place), "copy_of": 1 if id in ghosts else None}
        | ({"x_m": place.real, "y_m": place.imag} if isinstance(place, complex) else {})
        for id, place in enumerate(places, 1)
    ]
    return pmt.to_pmt({"tracks": tracks})


def timed_display(monkeypatch, **options):
    """A display's widget, and `draw(time_s, **messages)`, which also takes plain dictionaries."""
    application()
    display, clock = gui.live_display(WAVEFORM, **options), SimpleNamespace()
    display._timer.timeout.disconnect()
    for module in gui.display, gui.readouts:
        monkeypatch.setattr(module, "time", clock)

    def draw(time_s, **messages):
        clock.monotonic = lambda: time_s
        for port, message in messages.items():
            display._newest[port] = to_message(message) if isinstance(message, dict) else message
        if display._timer.isActive():
            display._draw()

    return display.widget, draw


def title_of(panel):
    return panel.plotItem.titleLabel.item.toPlainText()


def settle():
    for _ in range(6):
        QtWidgets.QApplication.processEvents()


def assert_nothing_is_cropped(board):
    parts = [part for part in board.findChildren(Panel) if part.isVisible()]
    assert len(parts) > 2
    for panel in parts:
        assert board.rect().contains(panel.geometry())
        plot, edges = panel.plotItem, QtCore.QRectF(panel.rect()).adjusted(-5, -5, 5, 5)
        labels = (panel.getAxis(side).label for side in ("left", "bottom"))
        for item in plot.vb, plot.titleLabel.item, *labels:  # text has a margin of 4 pixels
            assert edges.contains(item.sceneBoundingRect())
        assert plot.vb.width() > 0.4 * panel.width() and plot.vb.height() > 0.25 * panel.height()
    for trail in board.floor_plan.trails.values():
        assert board.floor_plan.plotItem.vb.viewRect().contains(trail.dot.pos())
    if board.tracks.isVisible():
        assert board.tracks.sizeHint().width() <= board._readouts.viewport().width()
