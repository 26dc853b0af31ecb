"""The live display, on a virtual screen."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac import gui
from gnuradio.isac.cli._demo_live import LiveDemo
from harness import PATIENCE_S, post, running, wait_until
from PyQt5 import QtCore, QtTest, QtWidgets

WAVEFORM = isac.Waveform()


@pytest.fixture(scope="module")
def application():
    """Qt on Xvfb or, without that, on no screen at all."""
    if not shutil.which("Xvfb"):
        yield QtWidgets.QApplication(["test", "-platform", "offscreen"])
        return
    # With -terminate the server goes when this process does, and no sooner.
    command = ["Xvfb", "-displayfd", "1", "-terminate", "-nolisten", "tcp"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    os.environ["DISPLAY"] = f":{server.stdout.readline().strip()}"
    yield QtWidgets.QApplication(["test", "-platform", "xcb"])


@pytest.fixture
def show_until(application):
    def show(condition):
        wait_until(lambda: application.processEvents() or condition())

    return show


def map_message(peak_range_bin):
    power = np.ones((8, 20), np.float32)
    power[6, peak_range_bin] = 1e4
    target = {"range_m": 0.5 * peak_range_bin, "velocity_mps": 4.0, "snr_db": 40.0}
    axes = {"range_start_m": 0.0, "range_step_m": 0.5, "velocity_start_mps": -8.0}
    fields = axes | {"velocity_step_mps": 2.0, "ranges": 20, "velocities": 8, "targets": [target]}
    return pmt.cons(pmt.to_pmt(fields), pmt.to_pmt(power.ravel()))


def test_draws_only_the_newest_map_in_metres_and_survives_nonsense(show_until):
    display, graph = gui.live_display(WAVEFORM), gr.top_block()
    graph.msg_connect(blocks.message_strobe(pmt.to_pmt("nonsense"), 1), "strobe", display, "power")
    board = display.widget
    with running(graph):
        for port in "map", "channel", "sidelobes", "symbols", "link", "radio":
            post(display, port, pmt.to_pmt([None]))
        wait_until(lambda: len(display._newest) == 7)
        show_until(lambda: "map" not in display._newest)
        for range_bin in range(1, 13):
            post(display, "map", last := map_message(range_bin))
        post(display, "radio", pmt.to_pmt({"overflows": 3, "level_dbfs": -20.0}))
        wait_until(lambda: pmt.eq(display._newest.get("map", pmt.PMT_NIL), last))
        show_until(lambda: board.maps_shown and board.radio.text())

    assert board.maps_shown == 1
    row, column = np.unravel_index(board.map.image.image.argmax(), (8, 20))
    peak = board.map.image.mapToParent(QtCore.QPointF(column + 0.5, row + 0.5))
    assert (peak.x(), peak.y()) == pytest.approx((6.0, 4.0))
    assert np.ravel(board.map.detections.getData()).tolist() == [6.0, 4.0]
    assert board.radio.text().split() == ["RADIO", "level", "-20", "dBFS", "overflows", "3"]


def test_sliders_reshape_the_signal_and_the_window_closes(show_until):
    window = LiveDemo(WAVEFORM, "qpsk", alpha=0.5, max_variance=0.0, seed=0)
    window.show()
    board = window.display.widget
    try:
        show_until(lambda: len(board.map.detections.data) == 4 and board.sidelobes.history)
        assert np.ptp(window.graph.source.power()) < 1e-6
        flat_isl_db = board.sidelobes.history[0]

        QtTest.QTest.keyClick(window.max_variance.handle, QtCore.Qt.Key_End)
        QtTest.QTest.keyClick(window.alpha.handle, QtCore.Qt.Key_Home)
        show_until(lambda: board.sidelobes.history[0] > flat_isl_db + 3)
        show_until(lambda: board.spectrum.power.getData()[1][[0, -1]].min() > 6)
        assert window.graph.receiver.status()["crc_failures"] == 0
        show_until(lambda: window.graph.receiver.status()["packets"] > 0)

        QtTest.QTest.keyClick(window.constellation, QtCore.Qt.Key_Down)
        show_until(lambda: len(set(board.constellation.points.getData()[0])) == 4)  # 16QAM
    finally:
        window.close()
    assert window.graph.source.error is None


def test_the_command_ends_cleanly_when_interrupted(application):
    interrupt_once_open = (
        "import os, signal, sys; from PyQt5 import QtWidgets; from gnuradio.isac.cli import main\n"
        "QtWidgets.QWidget.showEvent = lambda *_: os.kill(os.getpid(), signal.SIGINT)\n"
        "sys.argv[1:] = ['demo', '--live']; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", interrupt_once_open],
        env=os.environ | {"QT_QPA_PLATFORM": application.platformName()},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert "Traceback" not in done.stderr


def test_bad_parameter_is_named(application):
    with pytest.raises(ValueError, match="max_velocity_mps"):
        gui.live_display(WAVEFORM, max_velocity_mps=0)
