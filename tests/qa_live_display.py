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
from gnuradio.isac.cli._demo_flowgraph import Shaping
from gnuradio.isac.cli._demo_live import LiveDemo
from harness import PATIENCE_S, collect, post, run, running, wait_until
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
        for port in "map", "channel", "sidelobes", "symbols", "link", "radio", "trade_off":
            post(display, port, pmt.to_pmt([None]))
        wait_until(lambda: len(display._newest) == 8)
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


@pytest.fixture
def board_of_a_long_map(application, show_until):
    """A display that is given four frames in one map, and the periodic ISL."""
    waveform, graph = isac.Waveform(symbols_per_frame=16), gr.top_block()
    source, display = isac.ofdm_source(waveform, frames=4), gui.live_display(waveform)
    radar, detector = isac.range_doppler(waveform, frames=4), isac.cfar_detector()
    probe = isac.isl_probe(1024, True, waveform=waveform)
    graph.connect(source, radar, detector)
    graph.connect(source, isac.scene_simulator(waveform, [(30, 90, -30)], None, -40), (radar, 1))
    graph.connect(source, probe)
    found = [collect(graph, detector, "map"), collect(graph, probe, "sidelobes")]
    run(graph)
    for port, store in zip(["map", "sidelobes"], found, strict=True):
        display._newest[port] = store.get_message(0)
    board = display.widget
    board.show()
    show_until(lambda: board.maps_shown and board.sidelobes.history)
    for _ in range(5):
        application.processEvents()
    yield board
    board.hide()


def test_only_what_is_connected_is_shown_and_named(board_of_a_long_map):
    board = board_of_a_long_map
    resolution = 299_792_458 / 28e9 / 2 / (4 * 16 * 1152 / 245.76e6)
    assert f"velocity: resolution {resolution:.3g} m/s" in board.footer.text()
    title = board.sidelobes.plotItem.titleLabel.text
    assert "Periodic ISL of 1024" in title and f"{10 * np.log10(1024 / 816 - 1):.1f} dB" in title
    panels = board.map, board.profile, board.sidelobes, board.spectrum, board.constellation
    assert [panel.isVisible() for panel in panels] == [True, True, True, False, False]
    board.spectrum.show_channel(np.ones(816))
    assert board.spectrum.isVisible() and board.spectrum.power.xData is None


def test_the_profile_follows_the_map_and_a_zoom_can_be_undone(board_of_a_long_map):
    board = board_of_a_long_map

    def pixel(panel, range_m):
        point = panel.mapFromScene(panel.plotItem.vb.mapViewToScene(QtCore.QPointF(range_m, 0)))
        return panel.mapToGlobal(point).x()

    home = board.map.viewRange()
    ranges, levels = board.profile.curve.getData()
    assert ranges[levels.argmax()] == pytest.approx(30, abs=0.5)
    board.map.setRange(xRange=(20, 40), yRange=(-300, -100))
    assert board.profile.curve.getData()[1].max() < levels.max() - 20
    for range_m in 20, 40:
        assert pixel(board.profile, range_m) == pytest.approx(pixel(board.map, range_m), abs=2)
    board.reset_zoom.click()
    assert board.map.viewRange() == home and board.profile.viewRange()[0] == home[0]


def test_it_draws_from_within_a_hier_block_after_an_unlock_and_a_restart(show_until):
    graph, inner = gr.top_block(), gr.hier_block2("inner", *[gr.io_signature(0, 0, 0)] * 2)
    display = gui.live_display(WAVEFORM)
    inner.msg_connect(blocks.message_strobe(map_message(3), 5), "strobe", display, "map")
    graph.connect(inner)
    board = display.widget
    del display, inner
    for _ in range(2):
        with running(graph):
            graph.lock()
            graph.unlock()
            enough = board.maps_shown + 3
            show_until(lambda enough=enough: board.maps_shown >= enough)


def test_tracks_without_azimuth_are_drawn_as_range_over_time(show_until):
    display, graph = gui.live_display(WAVEFORM), gr.top_block()
    graph.msg_connect(blocks.message_strobe(pmt.PMT_NIL, 100), "strobe", display, "power")
    plan = display.widget.floor_plan
    with running(graph):
        for time_s in 1.0, 2.0, 9.0, 9.5:
            fields = dict.fromkeys(
                ["range_std_m", "velocity_std_mps", "snr_db", "range_extent_m"], 1.0
            )
            fields |= {"id": 4, "time_s": time_s, "range_m": 2 * time_s, "velocity_mps": 2.0}
            track = fields | {"is_coasting": False, "copy_of": None}
            post(display, "tracks", pmt.to_pmt({"tracks": [track]}))
            show_until(lambda t=time_s: plan.tracks and plan.tracks[0].time_s == t)
        np.testing.assert_allclose(plan.trails[4].curve.getData(), [[-0.5, 0], [18, 19]])
        assert plan.viewRange()[1][1] > 19
        post(display, "tracks", pmt.to_pmt({"tracks": []}))
        show_until(lambda: not plan.trails)


def test_sliders_reshape_the_signal_and_the_window_closes(show_until):
    window = LiveDemo("room", "ofdm", "qpsk", Shaping(0.5, 0.0, -13), seed=0)
    window.show()
    board = window.display.widget
    try:
        show_until(lambda: len(board.floor_plan.tracks) == 3 and board.sidelobes.history)
        assert np.ptp(window.graph.source.power()) < 1e-6
        flat_isl_db = board.sidelobes.history[0]

        QtTest.QTest.keyClick(window.max_psl_db.handle, QtCore.Qt.Key_Home)
        assert "the least possible is -13.2" in window.refusal.text()
        QtTest.QTest.keyClick(window.max_psl_db.handle, QtCore.Qt.Key_End)
        QtTest.QTest.keyClick(window.max_variance.handle, QtCore.Qt.Key_End)
        QtTest.QTest.keyClick(window.alpha.handle, QtCore.Qt.Key_Home)
        show_until(lambda: board.sidelobes.history[0] > flat_isl_db + 3)
        show_until(lambda: board.spectrum.power.getData()[1][[0, -1]].min() > 6)
        # At alpha 0 the ranging bound does not depend on the channel, which the link renews.
        error_mm = pytest.approx(1e3 * window.graph.allocator.allocation().range_std_m())
        point, curve = board.trade_off.point, board.trade_off.curve
        show_until(lambda: point.getData()[0].tolist() == [error_mm])
        assert board.trade_off.isVisible()
        assert np.ravel(point.getData()) == pytest.approx(np.array(curve.getData())[:, 0])
        assert window.graph.receiver.status()["crc_failures"] == 0
        show_until(lambda: window.graph.receiver.status()["packets"] > 0)

        plan = board.floor_plan
        show_until(lambda: board.spectrogram.shown == 1)
        at = plan.mapFromScene(
            plan.plotItem.vb.mapViewToScene(QtCore.QPointF(*plan.trails[3].head))
        )
        QtTest.QTest.mouseClick(plan.viewport(), QtCore.Qt.LeftButton, pos=at)
        show_until(lambda: board.spectrogram.shown == 3)

        QtTest.QTest.keyClick(window.scene, QtCore.Qt.Key_Down)
        board = window.display.widget
        show_until(lambda: any(abs(track.velocity_mps) > 5 for track in board.floor_plan.tracks))
        QtTest.QTest.keyClick(window.constellation, QtCore.Qt.Key_Down)
        board = window.display.widget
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
