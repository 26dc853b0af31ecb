"""gr_isac demo, run as a user would."""

import numpy as np
import pytest
from harness import gr_isac, gr_isac_json, refusal
from matplotlib.image import imread


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    results = {}

    def result(*options):
        if options not in results:
            results[options] = gr_isac_json("demo", *options, cwd=tmp_path_factory.mktemp("demo"))
        return results[options]

    return result


@pytest.mark.parametrize("options", [(), ("--waveform", "otfs"), ("--constellation", "64QAM")])
def test_finds_every_target_and_nothing_else(demo, options):
    result = demo(*options)
    assert len(result["truth"]) == 4
    for true, found in zip(result["truth"], result["targets"], strict=True):
        assert found["range_m"] == pytest.approx(true["range_m"], abs=0.08)
        assert found["velocity_mps"] == pytest.approx(true["velocity_mps"], abs=0.5)


@pytest.mark.parametrize("options", [(), ("--waveform", "otfs")])
def test_carries_data_at_most_of_one_bit_a_cell(demo, options):
    link, one_bit_a_cell = demo(*options)["link"], 816 * 245.76e6 / 1152
    assert link["packet_errors"] == 0
    assert link["throughput_bps"] == pytest.approx(link["packets_sent"] * 12_000 / 4.8e-3)
    assert 0.7 < link["throughput_bps"] / one_bit_a_cell < 1


def test_names_the_faults_of_its_x410(demo):
    report = demo()["clean_up"]
    assert 0.2 < report["phase_noise_deg"] < 1
    assert -50 < report["compression_dbc"] < -35
    assert (report["image_dbc"], report["tone_db"], report["burst_db"]) == (None, None, None)


def test_frames_have_the_sidelobes_that_the_allocation_predicts(demo):
    result = demo()
    assert result["allocation"]["variance"] == pytest.approx(0.2)
    assert result["isl"] == pytest.approx(result["allocation"]["aperiodic_isl"], rel=0.02)
    assert demo("--constellation", "64QAM")["isl"] > 1.2 * result["isl"]


def test_prints_both_sides_and_saves_one_picture(demo, tmp_path):
    done = gr_isac("demo", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    lines = [line.split() for line in done.stdout.splitlines()]
    for true, found in zip(demo()["truth"], demo()["targets"], strict=True):
        row = [f"{side[key]:.2f}" for key in ("range_m", "velocity_mps") for side in (true, found)]
        assert row in [line[:4] for line in lines]
    assert f"ISL {demo()['isl']:.3f}" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["demo.png"]
    assert np.std(imread(tmp_path / "demo.png")[..., :3]) > 0.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--alpha", "2"], "alpha"),
        (["--max-variance", "nan"], "max_variance"),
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
