"""The live display's figures: the headline, the details and the trade-off."""

import numpy as np
import pytest
from display_tools import application, map_message, timed_display, title_of, tracks_message
from gnuradio.isac import dsp
from gnuradio.isac.gui.controls import Slider, reworded
from gnuradio.isac.gui.panel import ORANGE, RED
from PyQt5 import QtWidgets

APPLICATION = application()
# For each alpha, the rate and the bound at 20 dB.
CURVE = {0.0: (4e6, 0.06), 0.5: (5e6, 0.07), 1.0: (6e6, 0.1)}


def trade_off(alpha, rates=1.0, errors=1.0):
    def point(alpha):
        rate_bps, error_m = CURVE[alpha]
        return {"alpha": alpha, "throughput_bps": rates * rate_bps, "range_std_m": errors * error_m}

    return {key: [point(a)[key] for a in CURVE] for key in point(0.0)} | {"present": point(alpha)}


def headline_of(board):
    return [figure.text() for figure in board.headline._figures if not figure.isHidden()]


def shows_a_rate(board):
    labels = [label.text() for label in board.findChildren(QtWidgets.QLabel)]
    panel = title_of(board.trade_off), board.trade_off.getAxis("left").labelText
    return "bit" in " ".join([*labels, *panel, *headline_of(board)])


def test_each_figure_appears_with_its_data(monkeypatch):
    board, draw = timed_display(monkeypatch)
    draw(0, map=map_message(3))
    assert board.headline.isHidden() and board.targets.isVisibleTo(board)
    draw(0.5, tracks=tracks_message(0.0, 3j, 9j, ghosts=[2]))
    assert headline_of(board) == ["1 person tracked"] and not board.tracks.isVisibleTo(board)
    assert [*board.floor_plan.trails] == [1]
    link = {"locked": True, "throughput_bps": 12.94e6, "datagrams_dropped": 0}
    draw(1, link=link, tracks=tracks_message(1.0, 3j, 9j), reflector={"range_error_m": 0.0231})
    assert headline_of(board) == [
        "12.9 Mbit/s delivered",
        "2 people tracked",
        "23.1 mm range error",
    ]
    link |= {"throughput_bps": 10.6e3, "datagrams_dropped": 1200}
    cars = tracks_message(2.0, 3j, 9j, velocity_mps=-9.0)
    draw(2, link=link, tracks=cars, reflector={"range_error_m": np.nan})
    assert headline_of(board) == [
        "10.6 kbit/s delivered",
        "2 targets tracked",
        "– no reflector",
        "1,200 datagrams dropped",
    ]
    draw(3, link=link | {"locked": False})
    assert headline_of(board)[0] == "0.0 Mbit/s the link is lost"


def test_a_signal_without_data_has_no_rate_anywhere(monkeypatch):
    board, draw = timed_display(monkeypatch)
    board.details.setChecked(True)
    draw(0, trade_off=trade_off(0.5), link={"locked": False, "throughput_bps": 0.0})
    assert not shows_a_rate(board) and board.trade_off.point.places == [pytest.approx([70, 0.5])]
    draw(1, link={"locked": True, "throughput_bps": 5e6})
    assert shows_a_rate(board) and board.trade_off.point.places == [pytest.approx([70, 5])]
    assert "at 20 dB" in board.trade_off.getAxis("bottom").labelText


def test_faults_come_last_and_stand_out_on_the_closed_button(monkeypatch):
    board, draw = timed_display(monkeypatch)
    link = {"crc_failures": 0, "a_new_key": 1, "frames": 9, "snr_db": 3.0, "locked": True}
    draw(0, link=link, tracks=tracks_message(0.0))
    names = [line[:18].strip() for line in board.link.lines]
    assert names == ["locked", "SNR", "frames", "CRC failures", "a new key"]
    assert board.details.text() == "Details" and not board.details.isChecked()
    for time_s, failures, colour in (1, 2, RED), (10, 2, RED), (12, 2, ORANGE), (13, 3, RED):
        draw(time_s, link=link | {"crc_failures": failures})
        assert board.details.text() == "Details: 1 fault" and colour in board.details.styleSheet()
        assert f'"{colour}">CRC failures' in board.link.text()
    draw(14, link=link | {"locked": False}, radio={"overflows": 1, "frames": 5})
    assert board.details.text() == "Details: 2 faults"


@pytest.fixture
def hold(monkeypatch):
    """Sends a curve, and then for some seconds what is measured. Gives the measured points."""
    (board, draw), clock = timed_display(monkeypatch), iter(np.arange(0, 99, 0.5).tolist())

    def hold(curve, *errors_m, rate_bps=4.5e6, scale=0.5):
        board.trade_off.show_trade_off(curve)
        for error_m, time_s in zip(errors_m, clock, strict=False):
            bound_m = scale * curve["present"]["range_std_m"]
            reflector = {"time_s": time_s, "range_error_m": error_m, "bound_m": bound_m}
            draw(time_s, link={"throughput_bps": rate_bps}, reflector=reflector)
        return np.round(board.trade_off.measured.places, 6).tolist()

    hold.panel = board.trade_off
    return hold


def test_a_point_is_the_mean_of_the_windows_in_which_alpha_stood_still(hold):
    mixed = [0.9] * 3  # those that reach back before the change
    assert hold(trade_off(0.0), *mixed, 0.01, 0.07) == [[50, 4.5]]  # their RMS
    np.testing.assert_allclose(hold.panel.curve.getData(), [[30, 35, 50], [4, 5, 6]])
    assert hold(trade_off(0.5), *mixed) == [[50, 4.5]]
    assert hold(trade_off(1.0), *mixed, 0.06, rate_bps=5.5e6) == [[50, 4.5], [60, 5.5]]
    assert hold.panel.point.places == [pytest.approx([50, 6])]
    assert all(hold.panel.viewRect().contains(*place) for place in ([30, 4], [60, 5.5], [50, 6]))
    assert hold(trade_off(1.0, rates=1.01), 0.06, rate_bps=6.5e6)[1] == [60, 6]  # it stood still
    assert len(hold(trade_off(0.5), *[np.nan] * 6)) == 2


@pytest.mark.parametrize(
    ("rates", "errors", "scale", "kept"),
    [(1.03, 1.01, 0.51, 1), (0.7, 1, 0.5, 0), (1, 1.1, 0.5, 0), (1, 1, 1, 0)],
    ids=["noise", "channel", "limit", "echo"],
)
def test_points_go_when_the_curve_changes(hold, rates, errors, scale, kept):
    assert len(hold(trade_off(0.0), *[0.03] * 4)) == 1
    assert len(hold(trade_off(1.0, rates, errors), *[0.05] * 8, scale=scale)) == 1 + kept
    assert hold.panel.point.places[0][0] == pytest.approx(100 * errors * scale, rel=0.01)


def test_a_refusal_names_the_slider():
    with pytest.raises(ValueError) as refusal:
        dsp.allocate(np.ones(32), max_variance=0, max_psl_db=-20)
    text = reworded(refusal.value, {"max_psl_db": Slider("Peak sidelobe (dB)", -20, -22, 0)})
    assert text.startswith("Peak sidelobe cannot be -20: ") and "_" not in text
