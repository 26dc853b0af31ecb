"""gr_isac allocate, as a user runs it."""

import numpy as np
import pytest
from allocation_tools import peak_db
from command_line import refusal_of, result_of
from gnuradio.isac import dsp
from gnuradio.isac.io.power import read_power
from harness import gr_isac, refusal
from scipy.io import loadmat


@pytest.fixture
def slope(tmp_path):
    """A power gain that is 1 at 1 GHz, and rises by 1 every 100 MHz."""
    (tmp_path / "h.csv").write_text("freq_ghz,power\n1,1\n1.1,2\n1.5,6\n2,11\n")
    return tmp_path / "h.csv"


def test_water_filling_by_hand(tmp_path):
    np.save(tmp_path / "h.npy", np.sqrt([1, 2, 6, 3]) * 1j)
    options = "--snr-db", 0, "--alpha", 1, "--max-variance", "inf", "--empty", 3
    found = result_of("allocate", tmp_path / "h.npy", *options)
    assert found["power"] == pytest.approx([0, 1.5, 2.5, 0], abs=1e-6)  # 3 − 3/gain
    assert found["rate"] == pytest.approx(np.log2(2 * 6) / 4)
    assert found["range_std_m"] is found["frequencies"] is None


@pytest.mark.filterwarnings("error")
def test_the_default_waveform_loads_what_it_writes(slope, tmp_path):
    power, plot, waveform = tmp_path / "p.csv", tmp_path / "p.png", dsp.Waveform()
    options = (
        "--default-waveform",
        "--centre",
        1.2e9,
        "--max-isl-db",
        -3,
        "-o",
        power,
        "--plot",
        plot,
    )
    found = result_of("allocate", slope, "--snr-db", 10, *options)
    np.testing.assert_allclose(found["frequencies"], 1.2e9 + waveform.frequencies)
    assert "interpolated: the file has 0 points in this band" in found["notes"]
    gain = 3 + waveform.frequencies / 1e8
    assert found["flat"]["rate"] == pytest.approx(np.log2(1 + 10 * gain / gain.mean()).mean())
    loaded = read_power(power, waveform)
    np.testing.assert_allclose(loaded, found["power"])
    assert 1024 / 816 * (1 + loaded.var()) - 1 == pytest.approx(10**-0.3)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_band_keeps_the_files_own_points(slope):
    found = result_of("allocate", slope, "--snr-db", 10, "--bandwidth", 0.8e9)
    assert found["frequencies"] == pytest.approx([1.1e9, 1.5e9])


def test_the_measured_60_ghz_channel(data):
    path = data / "channel-60ghz" / "CTF.mat"
    assert "16 links: choose one, as in --link 0,0" in refusal("allocate", path, "--snr-db", 20)
    found = result_of("allocate", path, "--snr-db", 20, "--link", "2,1", "--span", 55e9, 65e9)
    gain = np.abs(loadmat(path)["CTF_mat"][2, 1]) ** 2
    assert found["rate"] == pytest.approx(
        np.log2(1 + 100 * gain / gain.mean() * found["power"]).mean()
    )
    assert found["flat"]["rms_bandwidth"] == pytest.approx(10e6 * np.sqrt((1001**2 - 1) / 12))
    assert found["duality_gap"] < 1e-9


def test_power_goes_to_the_measured_resonance(data):
    pytest.importorskip("skrf")
    path = data / "touchstone" / "resonator_36mm.s2p"
    found = result_of("allocate", path, "--snr-db", -10, "--alpha", 1, "--max-variance", "inf")
    assert found["frequencies"][np.argmax(found["power"])] == pytest.approx(3.93e9)


def test_the_summary_states_what_was_assumed(tmp_path):
    (tmp_path / "h.txt").write_text("1 -3\n2 -5\n4 -4\n")
    summary = gr_isac("allocate", tmp_path / "h.txt", "--snr-db", 10, "--values", "dB").stdout
    assert "the first column is taken as frequency" in summary
    assert "--frequency-unit" in summary


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "h.csv"], "will not overwrite"),
        (["-o", "p.csv", "--plot", "p.nothing"], "cannot save a plot as .nothing"),
        (["-o", "p.mat", "--plot", "p.png"], "name it .csv or .npy"),
        (["-o", "p.csv", "--default-waveform", "--max-isl-db", -9], "least possible is -5.93 dB"),
        (["--default-waveform", "--centre", 1e9], "the file covers"),
        (["--empty", "2-9"], "from 0 to 3"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(slope, options, cause):
    before = slope.read_text()
    assert cause in refusal_of("allocate", "h.csv", "--snr-db", 10, *options, cwd=slope.parent)
    assert (list(slope.parent.iterdir()), slope.read_text()) == ([slope], before)


def test_a_peak_limit_and_a_ceiling(slope, tmp_path):
    command = "allocate", slope, "--snr-db", 10, "--subcarriers", 64, "--max-psl-db", -25
    assert "the least possible is" in refusal_of(*command)
    options = "--main-lobe-cells", 1.5, "--ceiling", 1.4, "--plot", tmp_path / "p.png"
    found = result_of(*command, *options)
    assert peak_db(np.array(found["power"]), 1.5) == pytest.approx(-25, abs=0.05)
    assert max(found["power"]) <= 1.4
    assert found["flat"]["main_lobe_width_cells"] == pytest.approx(0.886, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "freq (GHz),limit (dB)\n1,-10\n1.2,10\n1.8,10\n2,-30\n",
        "offset_frequency_mhz;power\n500;0,001\n300;10\n-300;10\n-500;0,1\n",
        "dB\n-10\n0\n" + "10\n" * 7 + "-10\n-30\n",
    ],
    ids=["corners", "offsets", "for each subcarrier"],
)
def test_a_mask_is_joined_by_straight_lines_in_db(text, tmp_path):
    (channel := tmp_path / "h.csv").write_text("power\n" + "1\n" * 11)
    (mask := tmp_path / "mask.csv").write_text(text)
    options = "--snr-db", 10, "--span", 1e9, 2e9, "--alpha", 1, "--ceiling", mask
    power = result_of("allocate", channel, *options)["power"]
    assert power == pytest.approx([0.1, 1, *[(11 - 1.201) / 7] * 7, 0.1, 0.001])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("freq_ghz,dB\n1.1,3\n2,3\n", "covers 1100000000 to"),
        ("freq,dB\n1,3\n2,3\n", "unit"),
        ("freq_ghz,limit\n1,3\n2,3\n", "head them 'dB' or 'power'"),
        ("freq_ghz,EIRP (dBm/MHz)\n1,3\n2,3\n", "mean power density"),
        ("freq_ghz,dB\n1,0\n2,-20\n", "room for only"),
        ("dB\n3\n3\n", "2 values and no frequencies"),
        (None, "mask.csv"),
    ],
)
def test_a_bad_mask_is_refused(slope, text, cause):
    mask = slope.with_name("mask.csv")
    if text:
        mask.write_text(text)
    assert cause in refusal_of("allocate", slope, "--snr-db", 10, "--ceiling", mask)
