"""The comparison on measured recordings: its scoring, its textbook radar and its command."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import radar_measured
import textbook
from click.testing import CliRunner
from gnuradio import isac
from measured_readers import Body, C, Still, Truth, fmcw
from measured_sets import SETS
from radar_measured import Score, Tally, score, shortfalls


def test_a_case_scored_by_hand():
    truth = Truth(
        [Body({0: 2, 3: 5}), Body(8, is_certain=False), Body(12, velocities_mps=(-2, -1))],
        [Still((0, 1), (0, 1))],
    )

    def report(range_m, velocity_mps=1, **more):
        return SimpleNamespace(range_m=range_m, velocity_mps=velocity_mps, azimuth_deg=None, **more)

    objects = [
        [report(2.1), report(2.3), report(0.5)],  # found, its double, and one in still space
        [report(3.6), report(8), report(0.5, is_static=True)],  # too far, optional, and fixed
        [report(4), report(0.5), report(12)],  # found, no longer still, and the wrong velocity
        [report(12, -1.5)],  # found
        [report(5)],  # the first body has gone
    ]
    tracks = [
        report(2, time_s=0, id=1),
        report(3.4, time_s=1, id=1),  # keeps its body from the nearer one
        report(3, time_s=1, id=2),
        report(0.5, time_s=1, id=3, copy_of=1),
        report(5, time_s=3, id=2),  # a change of id, after a gap
    ]
    maps = [SimpleNamespace(time_s=k, objects=each) for k, each in enumerate(objects)]
    result = score(maps, tracks, truth)
    assert result == Score(
        maps=5,
        still_maps=2,
        objects=Tally(bodies=9, found=3, false=6, in_still_space=1, marked=1),
        tracks=Tally(bodies=9, found=3, false=1, changes_of_id=1, marked=1),
    )
    assert [*result.figures().values()] == [3 / 9, 6 / 5, 3 / 9, 1 / 5, 1, 1 / 2, 0, 1 / 5, 1 / 5]
    other = Score(10, 4, Tally(18, found=7, false=12), Tally(18, found=6, false=1, changes_of_id=1))
    assert shortfalls(result, other, truth) == ["found", "false tracks", "still: objects"]


@pytest.mark.parametrize("antennas", [1, 4])
def test_the_textbook_cfar_holds_its_false_alarm_rate(monkeypatch, antennas):
    rng = np.random.default_rng(1)
    monkeypatch.setattr(textbook, "PFA", 0.01)
    noise = rng.normal(size=(antennas, 256, 256, 2)) @ [1, 1j]
    power = np.sum(np.abs(np.fft.fft2(noise * np.outer(*[np.hanning(256)] * 2))) ** 2, axis=0)
    for axis in 0, 1:
        assert textbook.cell_averaging(power, axis, antennas)[1].mean() == pytest.approx(0.01, 0.25)


def test_the_textbook_follows_a_mover_in_beat_signals():
    """A beat signal's phase is that of the way there and back, at each frequency of the chirp."""
    rng = np.random.default_rng(2)
    times_s = np.add.outer(0.1 * np.arange(5), 4e-4 * np.arange(32))[:, None, :, None]
    frequencies, antennas_m = 60e9 + 1e7 * np.arange(128), 2.5e-3 * np.arange(2)[:, None, None]
    paths_m = 2 * (4 - 1.2 * times_s) - antennas_m * np.sin(np.radians(20))
    beats = np.cos(2 * np.pi * frequencies * paths_m / C) + rng.normal(0, 1, (5, 2, 32, 128))
    beats += 30 * np.cos(2 * np.pi * frequencies * 2 * 2.5 / C)  # a wall
    channel, frequencies, times_s, options = fmcw(beats, 60e9, 1e7, 4e-4, 0.1, 2.5e-3)
    result = isac.sense_channel(channel, frequencies, times_s=times_s, **textbook.stages(**options))
    assert len(result.objects) == 5
    assert [track.id for track in result.tracks] == [1] * 3
    for each in *result.objects, *result.tracks:
        assert each.range_m == pytest.approx(4 - 1.2 * each.time_s, abs=0.06)  # half a cell
        assert each.velocity_mps == pytest.approx(-1.2, abs=0.1)
        assert each.azimuth_deg == pytest.approx(20, abs=3)


def test_the_command_names_what_is_absent_or_damaged(tmp_path, monkeypatch):
    monkeypatch.setitem(SETS, "street", replace(SETS["street"], path="nowhere/frame.mat"))
    arguments = ["--data", str(tmp_path), "street"]
    absent = CliRunner().invoke(radar_measured.main, arguments)
    assert absent.exit_code == 0
    assert "'nowhere/frame.mat' of github.com/changxu-zhang/PyRadar at 8cfcccb" in absent.output
    (tmp_path / "street").mkdir()
    (tmp_path / "street" / "frame.mat").write_bytes(b"")
    damaged = CliRunner().invoke(radar_measured.main, arguments)
    assert damaged.exit_code == 2 and "cannot read" in damaged.output
