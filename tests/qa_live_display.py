"""The live display as a block: its messages, its clock and its runs."""

import re

import numpy as np
import pmt
import pytest
from display_tools import (
    WAVEFORM,
    application,
    map_message,
    timed_display,
    title_of,
    tracks_message,
)
from gnuradio import blocks, gr
from gnuradio.isac import gui
from harness import post, running, wait_until
from PyQt5 import QtCore

APPLICATION = application()


def show_until(condition):
    wait_until(lambda: APPLICATION.processEvents() or condition())


def test_draws_only_the_newest_map_in_metres_and_survives_nonsense():
    display, graph = gui.live_display(WAVEFORM), gr.top_block()
    graph.msg_connect(blocks.message_strobe(pmt.to_pmt("nonsense"), 1), "strobe", display, "power")
    board = display.widget
    with running(graph):
        for port in display._painters:
            post(display, port, pmt.to_pmt([None]))
        wait_until(lambda: len(display._newest) == len(display._painters))
        show_until(lambda: "map" not in display._newest)
        for range_bin in range(1, 13):
            post(display, "map", last := map_message(range_bin))
        post(display, "radio", pmt.to_pmt({"overflows": 3, "level_dbfs": -20.0}))
        wait_until(lambda: pmt.eq(display._newest.get("map", pmt.PMT_NIL), last))
        show_until(lambda: board.maps_shown and board.radio.lines)

    assert board.maps_shown == 1
    assert board.map.image.pixmap().toImage().pixelColor(12, 6).green() > 150  # viridis ends bright
    row, column = np.unravel_index(board.map.levels_db.argmax(), (8, 20))
    peak = board.map.image.mapToParent(QtCore.QPointF(column + 0.5, row + 0.5))
    assert (peak.x(), peak.y()) == pytest.approx((6.0, 4.0))
    assert board.map.detections.places == [[6.0, 4.0]]
    assert " ".join(board.radio.lines).split() == ["overflows", "3", "level", "-20", "dBFS"]


def test_it_draws_from_within_a_hier_block_after_an_unlock_and_a_restart():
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


def test_it_goes_on_in_another_flowgraph_with_the_isl_history_and_no_rate():
    display = gui.live_display(WAVEFORM)
    board, rate = display.widget, pmt.to_pmt({"throughput_bps": 5e6})
    for name, isl, ports in ("QPSK", 0.1, ["sidelobes", "link"]), ("16QAM", 1.0, ["sidelobes"]):
        graph, count = gr.top_block(), len(board.sidelobes.history)
        post(display, "link", rate)  # which the last run left unread
        display.clear()
        display._due.clear()
        board.sidelobes.mark(name)
        for port, message in zip(ports, [pmt.to_pmt({"isl": isl, "psl": 0.1}), rate], strict=False):
            graph.msg_connect(blocks.message_strobe(message, 5), "strobe", display, port)
        with running(graph):
            show_until(lambda count=count: len(board.sidelobes.history) > count)
            show_until(lambda ports=ports: board.headline.has_data or "link" not in ports)
    assert (board.sidelobes.history[-1], board.sidelobes.history[0]) == (-10, 0)
    assert [mark.toPlainText() for mark in board.sidelobes.marks] == ["16QAM", "QPSK"]
    assert board.headline.rate.isHidden() and not board.link.lines


def test_each_part_says_when_its_messages_have_stopped(monkeypatch):
    board, draw = timed_display(monkeypatch)

    def old_at(time_s, **messages):
        draw(time_s, **messages)
        texts = title_of(board.map), title_of(board.floor_plan), board.headline.people.text()
        return [re.findall(r"\d+ \w+ old", text) for text in texts]

    assert old_at(0, map=map_message(3), tracks=tracks_message(0.0, 5.0)) == [[], [], []]
    assert old_at(1.9) == [[], [], []]
    assert old_at(7, map=map_message(3), tracks=pmt.PMT_NIL) == [[], ["7 s old"], ["7 s old"]]
    assert "7 s old" in board.tracks.text()
    assert old_at(20)[0] == []  # maps are known to come slowly by now
    assert old_at(307, tracks=tracks_message(1.0, 5.0)) == [["5 min old"], [], []]
    assert board.map.image.effectiveOpacity() < 0.5
    assert board.floor_plan.trails[1].dot.effectiveOpacity() == 1


def test_a_line_says_how_much_slower_than_life_the_signal_runs(monkeypatch):
    board, draw = timed_display(monkeypatch)

    def notices(clock_s, signal_s):
        return [
            draw(now_s, map=map_message(3, time_s=time_s)) or board.notice.text()
            for now_s, time_s in zip(clock_s.tolist(), signal_s.tolist(), strict=True)
        ]

    times = np.arange(0, 6, 0.2)
    assert not any(notices(times + 0.15 * (np.arange(30) % 2), times))  # uneven, but in time
    assert "2.5 times slower than life" in notices(6 + times, 6 + times / 2.5)[-1]
    assert not notices(12 + times[:5], times[:5])[-1]  # a new run


def test_a_pause_holds_the_picture_and_is_neither_slowness_nor_age(monkeypatch):
    (board, draw), signals = timed_display(monkeypatch), []
    board.paused.connect(signals.append)
    for time_s in 0.0, 1.0, 2.0:
        draw(time_s, map=map_message(3, time_s=time_s))
    board.pause.click()
    draw(60, map=map_message(4, time_s=2.1))
    assert (board.maps_shown, board.notice.text(), signals) == (3, "Paused", [True])
    board.pause.click()
    draw(60.1)
    draw(60.6)
    assert (board.maps_shown, board.notice.text(), signals) == (4, "", [True, False])
    assert "old" not in title_of(board.map)


@pytest.mark.parametrize(
    ("name", "value"),
    [("max_velocity_mps", 0)]
    + [("walls", walls) for walls in (None, "room", [1, 2], [(0, 0)], [(0, 0), (1, np.nan)])],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        gui.live_display(WAVEFORM, **{name: value})


def test_a_scan_shows_its_image_and_the_users_beam(monkeypatch):
    board, draw = timed_display(monkeypatch)
    draw(0, map=map_message(3))
    assert board.range_azimuth.isHidden()
    image = np.ones((19, 20), np.float32)
    image[13, 12] = 1e4
    scan = {"azimuths_deg": [*map(float, range(-45, 46, 5))], "range_azimuth": image.ravel()}
    objects = [{"range_m": 6.0, "velocity_mps": 4.0, "azimuth_deg": 21.0}]
    draw(1, tracks=tracks_message(1, 2 + 5j), beams={"user_beam_deg": 30.0})
    draw(2, map=map_message(12, **scan, objects=objects))
    panel = board.range_azimuth
    row, column = np.argwhere(panel.levels_db > 30).mean(axis=0)
    peak = panel.image.mapToParent(QtCore.QPointF(column + 0.5, row + 0.5))
    assert (peak.x(), peak.y()) == pytest.approx((20, 6), abs=0.2) and not panel.isHidden()
    assert panel.detections.places == [[21, 6]]
    end = board.floor_plan.user_beam.path().currentPosition()
    assert np.degrees(np.arctan2(end.x(), end.y())) == pytest.approx(30)
