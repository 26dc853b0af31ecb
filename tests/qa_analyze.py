"""gr_isac analyze."""

import os

import numpy as np
import pytest
from command_line import call, refusal_of, result_of
from gnuradio.isac.dsp.survey import SidelobeSurvey
from gnuradio.isac.figures.autocorrelation import draw_autocorrelation
from gnuradio.isac.figures.canvas import new_figure
from harness import complex_noise, gr_isac
from recording_files import write_sigmf

BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], np.complex64)


def levels_by_definition(x):
    lags = np.correlate(x.astype(complex), x.astype(complex), "full")[len(x) - 1 :]
    return np.abs(lags / lags[0]) ** 2


def test_a_barker_code(tmp_path):
    BARKER.tofile(path := tmp_path / "x.cf32")
    result = result_of("analyze", path)
    assert (result["samples"], result["frames"], result["sample_rate"]) == (13, 1, None)
    assert (result["isl"], result["psl"]) == pytest.approx((6 / 169, 1 / 169), rel=1e-4)
    # Its periodic sidelobes are all 1.
    result = result_of("analyze", path, "--periodic", "--max-lag", 5)
    assert result["isl"] == pytest.approx(5 / 169, rel=1e-4)


def test_the_main_lobe_of_an_oversampled_code_can_be_left_out(tmp_path):
    np.repeat(BARKER, 4).tofile(path := tmp_path / "x.cf32")
    assert result_of("analyze", path)["psl"] == pytest.approx((3 / 4) ** 2, rel=1e-4)
    assert result_of("analyze", path, "--min-lag", 4)["psl"] == pytest.approx(1 / 169, rel=1e-4)
    assert "min_lag" in refusal_of("analyze", path, "--min-lag", 52)


def test_silent_frames_and_the_tail_are_left_out(tmp_path):
    frames = [BARKER, 0 * BARKER, np.full(13, np.nan), 1e-6 * np.ones(13), 3 * BARKER, np.ones(4)]
    np.concatenate(frames).astype(np.complex64).tofile(path := tmp_path / "x.bin")
    command = ["analyze", path, "--format", "cf32", "--frame-len", 13]
    result = result_of(*command)
    assert (result["samples"], result["frames"], result["frames_skipped"]) == (69, 3, 2)
    assert result["isl"] == pytest.approx((6 + 6 + 650) / 169 / 3, rel=1e-4)  # 650 = Σ l², l < 13
    text = gr_isac(*command, "--squelch-db", -100).stdout
    for expected in ("ISL 0.03550", "left out: 3 frames", "last 4 samples", "sample rate unknown"):
        assert expected in text


def test_means_span_the_pieces_of_a_long_recording(tmp_path):
    frames = np.tile(BARKER, (100_000, 1))
    frames[-25_000:] = 1
    result = result_of("analyze", write_sigmf(tmp_path / "x", frames), "--frame-len", 13)
    assert result["frames"] == 100_000
    assert result["isl"] == pytest.approx((0.75 * 6 + 0.25 * 650) / 169, rel=1e-4)


def test_the_plotted_levels_are_the_mean_over_frames():
    frames = complex_noise(np.random.default_rng(0), 4, 50) * [[1e-9], [1], [0], [3e4]]
    survey = SidelobeSurvey(False, 20, None, keep_levels=True)
    survey.add(frames[:3]), survey.add(frames[3:])
    expected = np.mean([levels_by_definition(frames[k])[:21] for k in (0, 1, 3)], axis=0)
    assert survey.levels == pytest.approx(expected, rel=1e-3)


def test_a_long_plot_keeps_its_highest_sidelobe():
    levels = np.full(1_000_003, 1e-6)
    levels[0], levels[777_777], levels[-1] = 1, 1e-2, 0
    draw_autocorrelation(axes := new_figure().add_subplot(), levels)
    lags, levels_db = axes.get_lines()[0].get_data()
    assert len(lags) <= 4096
    assert levels_db[1:].max() == pytest.approx(-20)
    assert lags[1 + levels_db[1:].argmax()] == pytest.approx(777_777, abs=250)


def test_plotting(tmp_path):
    BARKER.tofile(path := tmp_path / "a$^$b.cf32")
    assert call("analyze", path, "--plot", tmp_path / "x.png").status == 0
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert "will not overwrite" in refusal_of("analyze", path, "--plot", path)
    assert "a plot as .xyz" in refusal_of("analyze", path, "--plot", tmp_path / "x.xyz")
    assert sorted(file.name for file in tmp_path.iterdir()) == [path.name, "x.png"]


def test_too_long_a_frame_is_refused_before_the_checksum(tmp_path):
    meta = write_sigmf(tmp_path / "x", b"", sha512="0" * 128)
    os.truncate(tmp_path / "x.sigmf-data", 8 * 2**25 + 8)
    assert "33554432 at most: cut it into frames with --frame-len" in refusal_of("analyze", meta)
    os.truncate(tmp_path / "x.sigmf-data", 80)
    assert "wrong checksum" in refusal_of("analyze", meta)


def test_bad_input(tmp_path):
    np.zeros(10, np.complex64).tofile(path := tmp_path / "x.cf32")
    assert "no signal" in refusal_of("analyze", path)
    assert "--frame-len 11" in refusal_of("analyze", path, "--frame-len", 11)
    assert "--max-lag 10" in refusal_of("analyze", path, "--max-lag", 10)


def test_the_sonar_chirp(data):
    result = result_of("analyze", data / "sonar" / "reference.cf32")
    assert result["isl"] == pytest.approx(0.307768, rel=1e-5)


@pytest.mark.parametrize(
    ("folder", "stored", "sample_rate"),
    [("x410-capture", "<f4", 250e6), ("nb-iot", "<i2", 640e3), ("sigmf-logo", "<i2", 48e3)],
)
def test_published_recordings(data, folder, stored, sample_rate):
    (file,) = (data / folder).glob("*.sigmf-data")
    pairs = np.fromfile(file, stored).reshape(-1, 2).astype(float)
    x = pairs[:, 0] if folder == "sigmf-logo" else pairs @ [1, 1j]
    lags = np.fft.ifft(np.abs(np.fft.fft(x, 2**20)) ** 2)[: len(x)]
    levels = np.abs(lags[1:] / lags[0]) ** 2
    result = result_of("analyze", file)
    assert (result["samples"], result["sample_rate"]) == (len(x), sample_rate)
    assert (result["isl"], result["psl"]) == pytest.approx((levels.sum(), levels.max()), rel=1e-4)
