"""gr_isac demo, run as a user would."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.isac.cli._demo_run import summary
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.dsp.checks import known_fields
from gnuradio.isac.dsp.radar import Track
from gnuradio.isac.figures.tracks import draw_floor_plan
from harness import gr_isac_json, refusal
from matplotlib.figure import Figure
from matplotlib.image import imread


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    results = {}

    def result(*options):
        if options not in results:
            folder = tmp_path_factory.mktemp("demo")
            results[options] = gr_isac_json("demo", *options, cwd=folder) | {"folder": folder}
        return results[options]

    return result


OTFS_STREET = "--waveform", "otfs", "--scene", "street", "--max-psl-db", 0
QAM = "--constellation", "64QAM"


@pytest.mark.parametrize(("options", "tolerance"), [((), 0.2), (QAM, 0.2), (OTFS_STREET, 1.5)])
def test_tracks_every_body_and_nothing_else(demo, options, tolerance):
    result = demo(*options)
    assert len(result["truth"]) == 3
    tracks = sorted(result["tracks"], key=lambda track: track["range_m"])
    for true, track in zip(result["truth"], tracks, strict=True):
        for key in "range_m", "velocity_mps":
            assert track[key] == pytest.approx(true[key], abs=tolerance)
        assert track["azimuth_deg"] == pytest.approx(true["azimuth_deg"], abs=2)
        for kind in "targets", "objects":
            assert min(abs(each["range_m"] - true["range_m"]) for each in result[kind]) < tolerance


def test_reads_the_gait_of_the_walker_that_it_shows(demo):
    speed_mps = SCENES["room"].bodies[0].speed_mps
    boulic_s = 1.346 / np.sqrt(speed_mps / (0.491 * 1.8))
    assert demo()["tracks"][0]["gait_cycle_s"] == pytest.approx(boulic_s, rel=0.05)


@pytest.mark.parametrize("options", [(), OTFS_STREET])
def test_carries_data_at_most_of_its_code_rate(demo, options):
    link, waveform = (demo(*options)[key] for key in ("link", "waveform"))
    cells = waveform["active_subcarriers"] * waveform["symbols_per_frame"]
    without_overhead = cells * 10 * 2 * 3 / 4
    assert link["packet_errors"] == 0
    assert link["throughput_bps"] == pytest.approx(link["packets_sent"] * 4000 / 3.2)
    assert 0.7 < link["throughput_bps"] / without_overhead < 1


def test_names_the_faults_of_its_x410(demo):
    report = demo(*OTFS_STREET)["clean_up"]
    assert 0.2 < report["phase_noise_deg"] < 1
    assert -50 < report["compression_dbc"] < -35
    assert (report["image_dbc"], report["tone_db"], report["burst_db"]) == (None, None, None)


def test_frames_have_the_sidelobes_that_the_allocation_predicts(demo):
    result = demo()
    assert demo(*OTFS_STREET)["allocation"]["variance"] == pytest.approx(0.2)  # with no peak limit
    assert result["allocation"]["variance"] <= 0.2
    assert result["allocation"]["psl_db"] == pytest.approx(-13, abs=0.05)
    assert result["isl"] == pytest.approx(result["allocation"]["aperiodic_isl"], rel=0.02)
    assert demo(*QAM)["isl"] > 1.2 * result["isl"]


def test_prints_both_sides_and_saves_one_picture(demo):
    text = summary(SCENES["room"], demo())
    lines = [line.split() for line in text.splitlines()]
    tracks = sorted(demo()["tracks"], key=lambda track: track["range_m"])
    for true, found in zip(demo()["truth"], tracks, strict=True):
        row = [f"{side[key]:.2f}" for key in ("range_m", "velocity_mps") for side in (true, found)]
        assert row in [line[1:5] for line in lines]
    assert f"ISL {demo()['isl']:.3f}" in text
    assert [path.name for path in demo()["folder"].iterdir()] == ["demo.png"]
    assert np.std(imread(demo()["folder"] / "demo.png")[..., :3]) > 0.1


def test_tracks_without_an_azimuth_are_listed_and_drawn_by_what_is_known(demo):
    unplaced = dict.fromkeys(["azimuth_deg", "x_m", "y_m"])
    result = demo() | {"tracks": [track | unplaced for track in demo()["tracks"]]}
    rows = [line.split() for line in summary(SCENES["room"], result).splitlines()[4:7]]
    assert all(abs(float(row[1]) - float(row[2])) < 0.2 and row[6] == "–" for row in rows)

    first, second, _ = (Track(**known_fields(Track, track)) for track in demo()["tracks"])
    lost = [replace(track, time_s=9, **unplaced) for track in (first, second)]
    draw_floor_plan(axes := Figure().subplots(), [first, *lost])
    assert axes.lines[0].get_xydata().tolist() == [[first.x_m, first.y_m]]
    assert axes.texts[-1].get_text() == f"No azimuth: track {second.id}"
    draw_floor_plan(axes := Figure().subplots(), lost)
    assert axes.lines[0].get_xydata().tolist() == [[9, first.range_m]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--alpha", "2"], "alpha"),
        (["--max-variance", "nan"], "--max-variance"),
        (["--waveform", "otfs", "--constellation", "16qam"], "--waveform ofdm"),
        (["-o", "nowhere/demo.png"], "no folder"),
        (["-o", "demo.doc"], "doc"),
        (["--live", "--json"], "--json"),
        (["--live"], "DISPLAY"),
    ],
)
def test_bad_input_is_refused(options, cause, tmp_path, monkeypatch):
    for name in "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM":
        monkeypatch.delenv(name, raising=False)
    assert cause in refusal("demo", *options, cwd=tmp_path)
    assert list(tmp_path.iterdir()) == []
