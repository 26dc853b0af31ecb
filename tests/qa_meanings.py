"""A column or an array is never read as what it is not."""

import numpy as np
import pytest
from gnuradio.isac import dsp
from gnuradio.isac.io.channels import read_channel
from gnuradio.isac.io.power import read_power
from gnuradio.isac.io.recordings import open_recording
from gnuradio.isac.io.tables import read_table
from harness import complex_noise
from recording_files import refused
from scipy.io import savemat

N = 32
X = complex_noise(np.random.default_rng(0), N).astype(complex)
GAIN, DEGREES = abs(X) ** 2 / 100, np.angle(X, deg=True)
DB = 10 * np.log10(GAIN)
F, T = 2.4e9 + 1e6 * np.arange(N), 1e-9 * np.arange(N)
WAVEFORM = dsp.Waveform(sample_rate=64e6, fft_len=64, active_subcarriers=N, cp_len=0)


@pytest.fixture(params=["csv", "npz", "mat"])
def saved(request, tmp_path):
    """Saves named vectors as a table, and as variables."""

    def save(**columns):
        path = tmp_path / f"x.{request.param}"
        if request.param == "csv":
            rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
            path.write_text("\n".join([",".join(columns), *rows]))
        else:
            np.savez(path, **columns) if request.param == "npz" else savemat(path, columns)
        return path

    return save


@pytest.fixture
def text(tmp_path):
    def save(head, *columns, mark=","):
        rows = (mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
        (tmp_path / "x.csv").write_text(head + "".join(rows))
        return tmp_path / "x.csv"

    return save


@pytest.mark.parametrize(
    ("columns", "values"),
    [
        ({"path_loss_dB": -DB}, None),
        ({"PathLoss_dB": -DB}, "db"),
        ({"attenuation": -DB}, "db"),
        ({"IL_dB": -DB, "phase": DEGREES}, None),
        ({"loss": 1 / GAIN}, "power"),
        ({"loss": GAIN**-0.5}, "amplitude"),
        ({"gain_dB": DB, "noise_dB": DB - 30, "group_delay_ns": GAIN}, None),
    ],
)
def test_the_gain_is_found(saved, columns, values):
    np.testing.assert_allclose(read_channel(saved(f=F, **columns), values=values).gain, GAIN)


@pytest.mark.parametrize(
    ("columns", "values", "cause"),
    [
        ({"f": F, "loss": -DB}, None, "--values"),
        ({"f": F, "insertion_loss_dB": DB}, None, "a loss or a gain"),
        ({"frequency_hz": F}, "power", "no column of values"),
        ({"f": F, "phase": DEGREES}, "db", "no column of values|several arrays"),
        ({"f": F, "noise_dBm": DB}, None, "no column of values|several arrays"),
        ({"delay_ns": T * 1e9, "power_dB": DB}, None, "no frequency response"),
        ({"t": T, "h": X}, None, "no frequency response"),
        ({"tau": T, "re": X.real, "im": X.imag}, None, "no frequency response"),
        ({"distance_m": 1 + np.arange(N), "loss_dB": -DB}, None, "no frequency response"),
        ({"cir": X}, None, "no frequency response"),
    ],
)
def test_what_is_no_channel_is_refused(saved, columns, values, cause):
    with pytest.raises(ValueError, match=cause):
        read_channel(saved(**columns), values=values)


def test_unnamed_or_misnamed_columns_of_a_channel(text):
    for head, columns, values, cause in [
        ("", (T + 1e-9, X), None, "may be a delay.*--frequency-unit"),
        ("", (F,), "power", "look like frequencies"),
        ("f,mag a,mag b\n", (F, GAIN, GAIN), "real-imag", "no real or imaginary part"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_channel(text(head, *columns), values=values)


def test_a_power_file_holds_power(saved, text):
    power = read_power(saved(attenuation_db=-DB), WAVEFORM)
    np.testing.assert_allclose(power, GAIN / GAIN.mean())
    for columns in {"freq": F}, {"index": np.arange(N)}, {"phase": abs(DEGREES)}, {"re": GAIN}:
        with pytest.raises(ValueError, match=r"no column of values|a channel"):
            read_power(saved(**columns), WAVEFORM)
    with pytest.raises(ValueError, match="no column of values"):
        read_power(text("frequency_hz,power\n", F, [""] * N), WAVEFORM)


@pytest.mark.parametrize(
    "columns",
    [
        {"r": abs(X), "theta": DEGREES},
        {"amp": abs(X), "deg": DEGREES},
        {"a": abs(X), "b": np.angle(X)},
        {"a": DB, "b": DEGREES % 360},
        {"time": T},
        {"freq": F, "level": DB},
        {"power_dBm": DB},
        {"magnitude": abs(X)},
        {"stamp": np.cumsum(GAIN), "volts": X.real},
    ],
)
def test_what_is_no_samples_is_refused(saved, columns):
    refused(saved(**columns), "I and Q|I,Q|no column of samples|spectrum|several arrays")


def test_unnamed_arrays_of_samples(tmp_path):
    def saved(*columns):
        np.save(tmp_path / "x.npy", np.transpose(columns))
        return tmp_path / "x.npy"

    refused(saved(T, X.real), "may be the time")
    refused(saved(X.real, T), "may be the time")
    refused(saved(abs(X), np.angle(X)), "magnitude and phase")
    for columns in (T, X.real, X.imag), (T, X), (X.real, X.imag):
        np.testing.assert_allclose(open_recording(saved(*columns)).read(), X)


def test_settings_and_frequencies_are_those_of_the_arrays_own_struct(tmp_path):
    path = tmp_path / "x.mat"
    tx = {"fs": 2e6, "fc": 1e9, "f": F / 2, "iq": X}
    savemat(path, {"tx": tx, "rx": {"fs": 1e6, "f": F, "iq": X}})
    recording = open_recording(f"{path}:rx.iq")
    assert (recording.sample_rate, recording.carrier) == (1e6, None)
    np.testing.assert_allclose(read_channel(path, variable="rx.iq").grid, F)
    savemat(path, {"tx": {"I": X.imag, "Q": X.real}, "rx": {"I": X.real, "Q": X.imag}, "fs": 5})
    np.testing.assert_allclose(open_recording(f"{path}:rx").read(), X)
    for settings, rate in ({"a": {"fs": 3}}, 3), ({"a": {"fs": 3}, "b": {"fs": 4}}, None):
        savemat(path, {"iq": X, **settings})
        assert open_recording(path).sample_rate == rate


def test_the_numbered_header_of_pandas(tmp_path, text):
    pandas, path = pytest.importorskip("pandas"), tmp_path / "x.csv"
    pairs = pandas.DataFrame(np.transpose([X.real, X.imag]))
    for table, index in (pairs, True), (pandas.Series(X), True), (pandas.Series(X), False):
        table.to_csv(path, index=index)
        np.testing.assert_allclose(open_recording(path).read(), X)
    np.testing.assert_allclose(read_channel(path).gain, abs(X) ** 2)
    pairs.to_csv(path, index=False)
    refused(path, "line 1: '0 1' may be data, or the header")
    pandas.Series(GAIN).to_csv(path, index=False)
    np.testing.assert_allclose(read_power(path, WAVEFORM), GAIN / GAIN.mean())

    assert read_power(text("0\n", GAIN[1:]), WAVEFORM)[0] == 0
    assert read_table(text("0,1\n0.5,0.9\n1,0.5\n1.5,0.1\n")).values[0].tolist() == [0, 1]


@pytest.mark.parametrize(
    "content",
    [
        "f;db\n2.400;-3\n2.401;-4\n",
        "f;db\n2,400;-3\n2,401;-4\n",
        "f\tdb\n999\t-3\n1.000\t-4\n",
        "f,db\n2,412,-3.5\n2,417,-4.5\n",
        "2,400,000,-3.5\n2,401,000,-4.5\n",
        "2 400 000 -3.5\n2 401 000 -4.5\n",
    ],
)
def test_what_may_be_a_thousands_mark_is_refused(text, content):
    with pytest.raises(ValueError, match=r"line \d.*thousands"):
        read_table(text(content))


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("f;db\n2.400;-3,5\n2.401;-4\n", 2400),
        ("f;db\n2.400;-3.5\n2.401;-4\n", 2.4),
        ("f;db\n2.400.000;-3\n2.401.000;-4\n", 2_400_000),
        ("f,db\n2.400,-3\n2.401,-4\n", 2.4),
        ("n,i,q\n2,412,-3\n3,417,-4\n", 2),
    ],
)
def test_another_cell_settles_the_mark(text, content, first):
    assert read_table(text(content)).values[0, 0] == first


@pytest.mark.parametrize(
    "head",
    [
        "SamplingFrequency;1000000\nFrequency;1e9\n",
        "Type;FSV;\nx-Unit;Hz;\nValues;32;\n",
        "Gain;30\nAverages;4\n",
        "Gain;30\n\n",
        "Center Freq;1e9;Hz\n",
    ],
)
def test_an_instruments_settings_are_neither_data_nor_headings(text, head):
    np.testing.assert_allclose(open_recording(text(head, X.real, X.imag, mark=";")).read(), X)
    refused(text("I;Q\noverload;0.5\n", X.real, X.imag, mark=";"), "line 2: 'overload'")


@pytest.mark.parametrize(
    ("name", "content", "link"),
    [
        ("x.s1p", "# GHz S RI R\n1 .5 0\n! Port Impedance 50 10\n2 0 .25\n", None),
        (
            "x.txt",
            "! saved as text\n# GHz S RI R 50\n1 0 0 .5 0 0 0 0 0\n2 0 0 0 .25 0 0 0 0\n",
            None,
        ),
        (
            "x.ts",
            "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
            "[Number of Frequencies] 2\n[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n"
            "1 .5 0 1 0 1 0 1 0\n2 .25 0 1 0 1 0 1 0\n[End]\n",
            "S11",
        ),
    ],
)
def test_touchstone_of_solvers_and_under_other_names(tmp_path, name, content, link):
    pytest.importorskip("skrf")
    (tmp_path / name).write_text(content)
    channel = read_channel(tmp_path / name, link=link)
    assert (channel.gain.tolist(), channel.grid.tolist()) == ([1 / 4, 1 / 16], [1e9, 2e9])
