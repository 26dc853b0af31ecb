"""The live display, on a virtual screen."""

import os
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac import gui
from gnuradio.isac.cli._demo_flowgraph import Shaping
from gnuradio.isac.cli._demo_live import LiveDemo
from gnuradio.isac.gui.panel import Panel, font_of
from harness import PATIENCE_S, collect, post, run, running, wait_until
from PyQt5 import QtCore, QtGui, QtTest, QtWidgets
from PyQt5.QtCore import Qt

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


def tracks_message(time_s, *places):
    """Each place is x + jy, or the range of a track without an azimuth."""
    fields = dict.fromkeys(["range_std_m", "velocity_std_mps", "snr_db", "range_extent_m"], 1.0)
    fields |= {"time_s": time_s, "velocity_mps": 2.0, "is_coasting": False, "copy_of": None}
    tracks = [
        fields
        | {"id": id, "range_m": abs(place)}
        | ({"x_m": place.real, "y_m": place.imag} if isinstance(place, complex) else {})
        for id, place in enumerate(places, 1)
    ]
    return pmt.to_pmt({"tracks": tracks})


def draw(display, **messages):
    display._newest.update(messages)
    display._draw()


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
        assert board.floor_plan.plotItem.vb.viewRect().contains(*trail.head)
    assert board.tracks.sizeHint().width() <= board._readouts.viewport().width()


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


def test_tracks_may_gain_and_lose_their_azimuths(application):
    display = gui.live_display(WAVEFORM)
    plan = display.widget.floor_plan
    for time_s in 1.0, 2.0, 9.0, 9.5:
        draw(display, tracks=tracks_message(time_s, 2 * time_s))
    np.testing.assert_allclose(plan.trails[1].curve.getData(), [[-0.5, 0], [18, 19]])
    assert plan.viewRange()[1][1] > 19

    draw(display, tracks=tracks_message(10.0, 7.0, -3 + 4j))
    draw(display, tracks=tracks_message(10.5, 6 + 0j, 5.0))
    assert np.ravel(plan.heads.getData()).tolist() == [6, 0]
    np.testing.assert_allclose(np.hypot(*plan.trails[2].curve.getData()), 5)
    assert "no azimuth" in plan.plotItem.titleLabel.text
    plan.place_receiver((8, 6))
    draw(display, tracks=tracks_message(11.0, 6.0, 5.0))
    x, y = plan.trails[2].curve.getData()
    np.testing.assert_allclose(np.hypot(x, y) + np.hypot(x - 8, y - 6), 10 + 2 * 5)
    assert not len(plan.heads.data)

    draw(display, tracks=tracks_message(16.0, 6.0, 5.0))
    assert np.ravel(plan.heads.getData()).tolist() == [0, 0, 6, 5]  # range over time again
    draw(display, tracks=tracks_message(17.0))
    assert not plan.trails


def test_each_panel_says_when_its_messages_have_stopped(application, monkeypatch):
    display, clock = gui.live_display(WAVEFORM), SimpleNamespace()
    board = display.widget
    monkeypatch.setattr(gui.display, "time", clock)

    def old_at(time_s, **messages):
        clock.monotonic = lambda: time_s
        draw(display, **messages)
        texts = [panel.plotItem.titleLabel.text for panel in (board.map, board.floor_plan)]
        return [re.findall(r"\d+ \w+ old", text) for text in (*texts, board.tracks.text())]

    assert old_at(0, map=map_message(3), tracks=tracks_message(0.0, 5.0)) == [[], [], []]
    assert old_at(1.9) == [[], [], []]
    assert old_at(7, map=map_message(3), tracks=pmt.PMT_NIL) == [[], ["7 s old"], ["7 s old"]]
    assert old_at(20)[0] == []  # maps are known to come slowly by now
    assert old_at(307, tracks=tracks_message(1.0, 5.0)) == [["5 min old"], [], []]
    assert board.map.image.effectiveOpacity() < 0.5 < board.floor_plan.heads.effectiveOpacity()


@pytest.fixture
def board_of_people(application, monkeypatch):
    raised, display = [], gui.live_display(WAVEFORM)
    monkeypatch.setattr(sys, "excepthook", lambda *error: raised.append(error[1]))
    draw(display, map=map_message(3), tracks=tracks_message(0.0, -9 + 2j, 3 + 12j))
    draw(display, tracks=tracks_message(1.0, complex("nan")))
    display.widget.constellation.show_symbols(np.array([1 + 1j]))
    display.widget.show()
    yield display.widget
    display.widget.hide()
    assert raised == []


def test_it_scales_to_any_window_and_follows_large_fonts(board_of_people, application):
    board, usual = board_of_people, application.font()
    application.setFont(font_of(22))
    try:
        for size in (512, 340), (500, 900), (1600, 300), (1900, 800):
            board.resize(*size)
            settle()
            assert (board.width(), board.height()) == size
            assert_nothing_is_cropped(board)
        assert board.map.text_px == 22
    finally:
        application.setFont(usual)


def test_no_zoom_or_click_raises(board_of_people):
    board = board_of_people
    settle()
    home = board.map.viewRange()
    for panel in board.map, board.profile, board.floor_plan, board.constellation:
        at, view = QtCore.QPointF(panel.rect().center()), panel.viewport()
        for notches in [-1000] * 4 + [1000] * 4:
            turn, keys = QtCore.QPoint(0, 120 * notches), (Qt.NoButton, Qt.NoModifier)
            places = at, QtCore.QPointF(view.mapToGlobal(at.toPoint()))
            wheel = QtGui.QWheelEvent(
                *places, QtCore.QPoint(), turn, *keys, Qt.NoScrollPhase, False
            )
            QtWidgets.QApplication.sendEvent(view, wheel)
            QtTest.QTest.mouseClick(view, Qt.LeftButton, pos=at.toPoint())
            assert np.isfinite(panel.viewRange()).all()
        assert board.map.viewRange() != home or panel not in (board.map, board.profile)
        board.grab()
        board.reset_zoom.click()
    assert board.map.viewRange() == home
    assert_nothing_is_cropped(board)


def test_sliders_reshape_the_signal_and_the_window_closes(show_until):
    window = LiveDemo("room", "ofdm", "qpsk", Shaping(0.5, 0.0, -13), seed=0)
    window.show()
    board = window.display.widget
    try:
        show_until(lambda: len(board.floor_plan.tracks) == 3 and board.sidelobes.history)
        assert np.ptp(window.graph.source.power()) < 1e-6
        flat_isl_db = board.sidelobes.history[0]

        QtTest.QTest.keyClick(window.max_psl_db.handle, Qt.Key_Home)
        assert "the least possible is -13.2" in window.refusal.text()
        QtTest.QTest.keyClick(window.max_psl_db.handle, Qt.Key_End)
        QtTest.QTest.keyClick(window.max_variance.handle, Qt.Key_End)
        QtTest.QTest.keyClick(window.alpha.handle, Qt.Key_Home)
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
        QtTest.QTest.mouseClick(plan.viewport(), Qt.LeftButton, pos=at)
        show_until(lambda: board.spectrogram.shown == 3)

        for size in (1024, 700), (560, 480):
            window.resize(*size)
            settle()
            assert (window.width(), window.height()) == size
            assert_nothing_is_cropped(board)
            assert window.max_psl_db.width() >= window.max_psl_db.minimumSizeHint().width()

        shaping, window._shaping = window._shaping, Shaping(0.5, 0, -20)  # which no scene can meet
        QtTest.QTest.keyClick(window.scene, Qt.Key_Down)
        assert window.scene.currentText() == "Room" and window.refusal.isVisible()
        window._shaping = shaping
        QtTest.QTest.keyClick(window.scene, Qt.Key_Down)
        board = window.display.widget
        show_until(lambda: any(abs(track.velocity_mps) > 5 for track in board.floor_plan.tracks))
        QtTest.QTest.keyClick(window.constellation, Qt.Key_Down)
        board = window.display.widget
        show_until(lambda: len(set(board.constellation.points.getData()[0])) == 4)  # 16QAM
        assert (window.width(), window.height()) == size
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
