"""Channel and power files: every layout of one channel gives the same gains."""

import re

import numpy as np
import pytest
from gnuradio.isac import dsp
from gnuradio.isac.io.channels import read_channel
from gnuradio.isac.io.power import read_power, write_power
from scipy.io import savemat

F = np.array([2.40e9, 2.41e9, 2.43e9, 2.44e9, 2.48e9])
H = np.array([0.5 + 0.1j, -0.2 + 0.7j, 0.1 - 0.1j, 0.9j, -0.3 - 0.4j])
DB, DEGREES = 20 * np.log10(np.abs(H)), np.angle(H, deg=True)
FIVE = dsp.Waveform(sample_rate=8e6, fft_len=8, active_subcarriers=5, cp_len=0)


def write(path, header, *columns, delimiter=","):
    rows = (
        delimiter.join(str(cell).strip("()") for cell in row) for row in zip(*columns, strict=True)
    )
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def assert_channel(channel, has_frequencies=True):
    np.testing.assert_allclose(channel.gain, np.abs(H) ** 2)
    assert channel.in_hz == has_frequencies
    if has_frequencies:
        np.testing.assert_allclose(channel.grid, F)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Frequency (Hz),Real,Imag", (F, H.real, H.imag), {}),
        ("Im(S21),Re(S21),FREQ_GHZ", (H.imag, H.real, F / 1e9), {}),
        ("f [MHz],Gain (dB),Phase (deg)", (F[::-1] / 1e6, DB[::-1], DEGREES), {}),
        ("freq,Magnitude (dB)", (F, DB), {}),
        ("freq,|H|", (F, abs(H)), {}),
        ("freq,|H|^2,temperature", (F, abs(H) ** 2, DEGREES), {}),
        (",freq,h", (range(5), F, H), {}),
        ("freq,gain", (F / 1e3, DB), {"values": "db", "frequency_unit": "khz"}),
        ("freq,s11_re,s21_re,s21_im,s11_im", (F, DB, H.real, H.imag, DB), {"link": "S21"}),
        ("freq,a (dB),b (dB)", (F, 2 * DB, DB), {"link": "1"}),
        ("", (F, H), {}),
        ("", (F, H.real, H.imag), {"values": "real-imag"}),
        ("", (F, abs(H), DEGREES), {"values": "amplitude", "link": "0"}),
        ("Phase 2 of the campaign", (H,), {}),
        ("freq,frequency response", (F, DB), {"values": "db"}),
        ("I,Q", (H.real, H.imag), {}),
        ("", (H,), {}),
        ("", (H.real, H.imag), {"values": "real-imag"}),
        ("", (abs(H) ** 2,), {"values": "power"}),
    ],
)
def test_tables(tmp_path, header, columns, options):
    channel = read_channel(write(tmp_path / "h.csv", header, *columns), **options)
    assert_channel(channel, bool(re.search(r"\bf", header.lower())) or columns[0] is F)


def test_rows_serve_as_well_as_columns(tmp_path):
    np.savetxt(tmp_path / "h.txt", [F, DB])
    assert_channel(read_channel(tmp_path / "h.txt", values="db"))


def test_arrays(tmp_path):
    np.save(tmp_path / "h.npy", np.array([[H * 2, H], [H * 3, H * 4]]).transpose(0, 2, 1))
    assert_channel(read_channel(tmp_path / "h.npy", link="0,1"), False)
    np.save(tmp_path / "h.npy", np.outer(np.arange(9), H))
    assert_channel(read_channel(tmp_path / "h.npy", axis=1, link="1"), False)
    np.savez(tmp_path / "h.npz", freq_hz=F, real=H.real, imag=H.imag)
    assert_channel(read_channel(tmp_path / "h.npz"))
    savemat(tmp_path / "h.mat", {"f": F, "H": H, "fs": 1})
    assert_channel(read_channel(tmp_path / "h.mat"))
    savemat(tmp_path / "h.mat", {"f_GHz": F / 1e9, "H_dB": DB, "noise": H * 2})
    assert_channel(read_channel(tmp_path / "h.mat", variable="H_dB"))


@pytest.mark.parametrize(
    ("options", "unit", "pair"),
    [
        ("# Hz S RI R 50", 1, (H.real, H.imag)),
        ("! made by hand\n#mhz s ma r 50", 1e6, (abs(H), DEGREES)),
        ("A title\n# DB R 75", 1e9, (DB, DEGREES)),
    ],
)
@pytest.mark.parametrize("decimal", ".,")
def test_touchstone_with_uneven_steps_and_a_noise_block(tmp_path, options, unit, pair, decimal):
    pytest.importorskip("skrf")
    other = np.full(5, 0.1)
    columns = F / unit, other, other, *pair, other, other, other, other
    path = write(tmp_path / "H.S2P", options, *columns, delimiter=" ")
    text = path.read_text() + f"{F[0] / unit} 0.7 0.6 69 0.3\n{F[2] / unit} 2.7 0.4 -33 0.4\n"
    path.write_bytes(text.replace(".", decimal).replace("\n", "\r\n").encode("utf-16"))
    assert_channel(read_channel(path))
    assert np.ptp(read_channel(path, link="s12").gain) == 0


@pytest.mark.parametrize(
    ("header", "columns", "options", "cause"),
    [
        ("", (abs(H),), {}, "--values amplitude, power or db"),
        ("freq,gain", (F, DB), {}, "--values"),
        ("freq,magnitude", (F, DB), {}, "negative.*--values db"),
        ("", (H,), {"values": "db"}, "complex"),
        ("", (H, H), {}, "2 links.*--link 0"),
        ("", (H, H), {"link": "2"}, "no link '2'"),
        ("freq,real", (F, H.real), {}, "1 real and 0 imaginary"),
        ("freq,db", (F[[0, 1, 1, 2, 3]], DB), {}, "2410000000 more than once"),
        ("db", ([1, np.nan, 3],), {}, "value 2 of 3 is nan"),
        ("power", ([0, 0],), {}, "zero at every"),
    ],
)
def test_open_meanings_and_faults(tmp_path, header, columns, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_channel(write(tmp_path / "h.csv", header, *columns), **options)


def test_a_frequency_unit_is_not_guessed(tmp_path):
    channel = read_channel(write(tmp_path / "h.csv", "freq,db", F / 1e9, DB))
    assert not channel.in_hz
    assert "--frequency-unit" in channel.assumptions[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["p.csv", "p.npy", "p"])
@pytest.mark.parametrize("frequencies", [None, 28e9 + FIVE.frequencies])
def test_a_power_file_comes_back(tmp_path, name, frequencies):
    power = np.array([2, 0, 1 / 3, 2 / 3, 2])
    write_power(tmp_path / name, power, frequencies)
    np.testing.assert_allclose(read_power(str(tmp_path / name), FIVE), power)


def test_a_power_file_made_by_hand(tmp_path):
    expected = np.abs(H) ** 2 / np.mean(np.abs(H) ** 2)
    for header, column in (("", abs(H) ** 2), ("Power (dB)", DB), ("amplitude", abs(H))):
        np.testing.assert_allclose(
            read_power(write(tmp_path / "p.csv", header, column), FIVE), expected
        )


def test_power_for_another_grid_is_never_taken_in_silence(tmp_path):
    write_power(tmp_path / "p.csv", np.ones(5), F)
    with pytest.warns(UserWarning, match="other frequencies"):
        read_power(tmp_path / "p.csv", FIVE)
    with pytest.raises(ValueError, match="--subcarriers 816 --bandwidth 195840000 --fft-len 1024"):
        read_power(tmp_path / "p.csv", dsp.Waveform())


@pytest.mark.parametrize(
    ("header", "column", "cause"),
    [
        ("# gr-isac power file version 2\npower", abs(H), "version 2"),
        ("", DB, "power_db"),
        ("", H, "a channel"),
    ],
)
def test_bad_power_files(tmp_path, header, column, cause):
    with pytest.raises(ValueError, match=cause):
        read_power(write(tmp_path / "p.csv", header, column), FIVE)
