"""The live display's window: what it shows where, at any size and zoom."""

import sys

import numpy as np
import pytest
from display_tools import (
    application,
    assert_nothing_is_cropped,
    map_message,
    settle,
    timed_display,
    tracks_message,
)
from gnuradio import gr, isac
from gnuradio.isac import gui
from gnuradio.isac.gui.panel import font_of
from harness import collect, run
from PyQt5 import QtCore, QtGui, QtTest, QtWidgets
from PyQt5.QtCore import Qt

APPLICATION = application()


@pytest.fixture
def board_of_a_long_map():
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
    display._draw()
    settle()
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


@pytest.fixture
def board_of_people(monkeypatch, request):
    raised, (board, draw) = [], timed_display(monkeypatch, walls=getattr(request, "param", ()))
    monkeypatch.setattr(sys, "excepthook", lambda *error: raised.append(error[1]))
    draw(0, map=map_message(3), tracks=tracks_message(0.0, -9 + 2j, 3 + 12j))
    draw(
        1,
        link={"throughput_bps": 1e7, "datagrams_dropped": 12},
        tracks=tracks_message(1.0, complex("nan")),
    )
    board.constellation.show_symbols(np.array([1 + 1j]))
    board.show()
    yield board
    board.hide()
    assert raised == []


@pytest.mark.parametrize("board_of_people", [(), [(-20, 0), (20, 14)]], indirect=True, ids=str)
def test_it_scales_to_any_window_and_follows_large_fonts(board_of_people):
    board, usual = board_of_people, APPLICATION.font()
    APPLICATION.setFont(font_of(22))
    try:
        for size in (512, 340), (500, 900), (1600, 300), (2100, 900):
            board.resize(*size)
            for _ in "open", "closed":
                board.details.click()
                settle()
                assert (board.width(), board.height()) == size
                assert_nothing_is_cropped(board)
        assert board.map.text_px == 22
    finally:
        APPLICATION.setFont(usual)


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


def test_tracks_may_gain_and_lose_their_azimuths(monkeypatch):
    board, draw = timed_display(monkeypatch)
    plan = board.floor_plan

    def heads_after(time_s, *places):
        draw(0, tracks=tracks_message(time_s, *places))
        return [trail.head for trail in plan.trails.values() if trail.dot.rect().width()]

    for time_s in 1.0, 2.0, 9.0, 9.5:
        heads_after(time_s, 2 * time_s)
    np.testing.assert_allclose(plan.trails[1].curve.points, [-0.5 + 18j, 19j])
    assert plan.viewRange()[1][1] > 19

    heads_after(10.0, 7.0, -3 + 4j)
    assert heads_after(10.5, 6 + 0j, 5.0) == [6]
    np.testing.assert_allclose(abs(plan.trails[2].curve.points), 5)
    assert "no azimuth" in plan.plotItem.titleLabel.text
    plan.place_receiver((8, 6))
    assert heads_after(11.0, 6.0, 5.0) == []
    points = plan.trails[2].curve.points
    np.testing.assert_allclose(abs(points) + abs(points - 8 - 6j), 10 + 2 * 5)

    assert heads_after(16.0, 6.0, 5.0) == [6j, 5j]  # range over time again
    heads_after(17.0)
    assert not plan.trails


@pytest.mark.parametrize(
    ("walls", "receiver", "place", "behind_m"),
    [
        ([], None, -9 + 2j, 0),
        ([(-7, -1), (7, -1), (7, 6), (-7, 6)], None, 3 + 4j, 1),
        ([], [2.0, -5.0], 3 + 4j, 5),
        ([], [6.0, 0.0], 3 - 4j, 5),
    ],
)
def test_the_floor_plan_holds_all_and_wastes_no_room_behind(
    walls, receiver, place, behind_m, monkeypatch
):
    board, draw = timed_display(monkeypatch, walls=walls)
    board.floor_plan.place_receiver(receiver)
    draw(0, tracks=tracks_message(0.0, place, 40j, ghosts=[2]))
    board.show()
    for size in (400, 900), (900, 400):
        board.resize(*size)
        settle()
        box, view = board.floor_plan.plotItem.vb, board.floor_plan.viewRect()
        assert all(
            view.contains(*p) for p in [*walls, receiver or (0, 0), (place.real, place.imag)]
        )
        assert -behind_m - 1 < view.top()
        assert view.width() / view.height() == pytest.approx(box.width() / box.height())
    assert not view.contains(0, 40)
    assert board.floor_plan.walls.points.tolist() == [complex(*corner) for corner in walls]
    board.hide()


def test_the_view_returns_to_the_walls_and_the_truth_keeps_step_with_the_tracks(monkeypatch):
    board, draw = timed_display(monkeypatch, walls=[(-5, 0), (-5, 8), (5, 8), (5, 0)])
    plan = board.floor_plan
    for time_s in 0.0, 0.1, 0.2:
        draw(0, truth={"time_s": time_s, "people": [{"x_m": 10 * time_s, "y_m": 3.0}]})
    assert plan.truth.places == [[2, 3]]
    room = plan.viewRange()
    draw(0, tracks=tracks_message(0.1, 30j))
    assert plan.truth.places == [[1, 3]] and plan.viewRange()[1][1] > 30
    draw(0, tracks=tracks_message(0.2, 2 + 3j))
    assert plan.truth.places == [[2, 3]] and plan.viewRange() == room


def test_a_click_chooses_the_micro_doppler(board_of_people):
    board, plan = board_of_people, board_of_people.floor_plan
    fields = {"ids": [1, 2], "times_s": [0.0, 0.1], "velocities": 4}
    fields |= {"velocity_start_mps": -2.0, "velocity_step_mps": 1.0}
    power = np.ones((2, 2, 4), np.float32)
    power[1, :, 3] = 1e4
    board.show_spectrograms([(fields, power)])
    settle()
    assert board.spectrogram.shown == 1
    at = plan.mapFromScene(plan.trails[2].dot.scenePos())
    QtTest.QTest.mouseClick(plan.viewport(), Qt.LeftButton, pos=at)
    image = board.spectrogram.image.pixmap().toImage()
    newest = [image.pixelColor(image.width() - 1, row).red() > 200 for row in range(4)]
    assert board.spectrogram.shown == 2 and newest == [False, False, False, True]


def test_a_mark_moves_with_the_isl_history_until_the_next_is_the_oldest(monkeypatch):
    board, _ = timed_display(monkeypatch)
    panel = board.sidelobes

    def marks_after(name, readings):
        panel.mark(name)
        for _ in range(readings):
            panel.add({"isl": 0.5, "psl": 0.1})
        return [(mark.toPlainText(), mark.x()) for mark in panel.marks]

    assert marks_after("QPSK", 3) == [("QPSK", 2)]
    assert marks_after("16QAM", 58) == [("16QAM", 57), ("QPSK", 59)]
    assert marks_after("64QAM", 2) == [("64QAM", 1), ("16QAM", 59)]
