"""The waveform description, constellations, OFDM and OTFS, against DFT matrices written out."""

import dataclasses
import json

import numpy as np
import pytest
from gnuradio.isac import Waveform, dsp
from gnuradio.isac.dsp.phy.otfs import otfs_decode
from harness import complex_noise
from scipy.linalg import dft

LAYOUTS = [(64, 48, 16), (64, 64, 0), (15, 7, 15), (1, 1, 0), (128, 101, 9), (1024, 816, 128)]


def test_default_waveform_has_the_limits_of_the_formulas():
    waveform, c = Waveform(), 299_792_458
    wavelength, symbol_s = c / 28e9, 1152 / 245.76e6
    assert waveform.frame_len == waveform.period_len == 294_912
    assert waveform.range_resolution_m == pytest.approx(c / (2 * 816 * 240e3))
    assert waveform.prefix_range_m == pytest.approx(c / 2 * 128 / 245.76e6)
    assert waveform.unambiguous_range_m == pytest.approx(c / (2 * 240e3))
    assert waveform.velocity_resolution_mps == pytest.approx(wavelength / (2 * 256 * symbol_s))
    assert waveform.unambiguous_velocity_mps == pytest.approx(wavelength / (4 * symbol_s))


def test_waveform_is_immutable_and_survives_json():
    waveform = Waveform(fft_len=np.int64(2048), frame_period_s=0.01, scheme="otfs")
    assert Waveform.from_dict(json.loads(json.dumps(waveform.to_dict()))) == waveform
    with pytest.raises(dataclasses.FrozenInstanceError):
        waveform.cp_len = 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sample_rate", 0),
        ("carrier", np.nan),
        ("fft_len", 1024.5),
        ("active_subcarriers", 1025),
        ("cp_len", -1),
        ("symbols_per_frame", 0),
        ("symbols_per_frame", 10**9),
        ("frame_period_s", 1e-4),
        ("scheme", "fmcw"),
    ],
)
def test_bad_waveform_names_the_field(name, value):
    with pytest.raises(ValueError, match=name):
        Waveform.from_dict({name: value})


@pytest.mark.parametrize(("name", "size"), [("qpsk", 4), ("16qam", 16), ("64qam", 64)])
def test_constellations_are_gray_coded_with_unit_energy(name, size):
    points = dsp.constellation_points(name)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    neighbours = np.argwhere(np.isclose(np.abs(points[:, None] - points), np.sqrt(6 / (size - 1))))
    assert len(neighbours) == 4 * (size - np.sqrt(size))
    assert all(int(a ^ b).bit_count() == 1 for a, b in neighbours)


@pytest.mark.parametrize(("fft_len", "active", "cp_len"), LAYOUTS)
def test_ofdm_is_a_sum_of_tones_in_ascending_frequency(fft_len, active, cp_len):
    waveform = Waveform(fft_len=fft_len, active_subcarriers=active, cp_len=cp_len)
    rng = np.random.default_rng(0)
    grid, power = complex_noise(rng, 2, 19, active), rng.exponential(size=active)
    shaped = grid * np.sqrt(power / power.mean())
    cycles = np.outer(np.arange(active) - active // 2, np.arange(-cp_len, fft_len)) / fft_len
    samples = (shaped @ np.exp(2j * np.pi * cycles) / np.sqrt(fft_len)).reshape(2, -1)

    np.testing.assert_allclose(dsp.ofdm_modulate(waveform, grid, power), samples, atol=3e-6)
    for advance in (0, cp_len // 2, cp_len):
        received = dsp.ofdm_demodulate(waveform, samples, advance)
        np.testing.assert_allclose(received, shaped, atol=5e-6)


@pytest.mark.parametrize("odd_part", [1, 3, 5, 7, 9, 15, 17, 51])
def test_every_kind_of_transform_length_agrees_with_numpy(odd_part):
    rng = np.random.default_rng(odd_part)
    for n in odd_part * 2 ** np.arange(18 - odd_part.bit_length()):
        waveform = Waveform(fft_len=n, active_subcarriers=n, cp_len=1, symbols_per_frame=1)
        grid = complex_noise(rng, 2, n)
        bodies = np.fft.ifft(np.fft.ifftshift(grid.astype(complex), 1), norm="ortho")
        samples = np.hstack([bodies[:, -1:], bodies]).ravel()  # the odd prefix misaligns them
        np.testing.assert_allclose(dsp.ofdm_modulate(waveform, grid), samples, atol=3e-6)
        np.testing.assert_allclose(dsp.ofdm_demodulate(waveform, samples), grid, atol=3e-6)


@pytest.mark.parametrize("shape", [(8, 4), (7, 5), (1, 3), (80, 80), (816, 256), (600, 136)])
def test_otfs_is_an_inverse_dft_along_doppler(shape):
    grid = complex_noise(np.random.default_rng(1), *shape)
    by_time = grid @ dft(shape[1], "sqrtn").conj()
    np.testing.assert_allclose(dsp.otfs_modulate(grid), by_time.T.ravel(), atol=1e-5)
    with_prefix = np.vstack([by_time[-1:], by_time])
    np.testing.assert_allclose(dsp.otfs_modulate(grid, 1), with_prefix.T.ravel(), atol=1e-5)
    np.testing.assert_allclose(otfs_decode(dsp.otfs_precode([grid, grid]))[1], grid, atol=1e-5)


@pytest.mark.parametrize("count", [1, 4, 10, 20, 40])
@pytest.mark.parametrize("axis", ["delay", "doppler"])
def test_otfs_pilots_raise_the_sidelobes_only_along_delay(axis, count):
    data = np.random.default_rng(2).choice(dsp.constellation_points("qpsk"), (60, 80, 80))
    samples = dsp.otfs_modulate(data + dsp.otfs_pilots((80, 80), count, axis))
    # Data gives each of 79 lags 1/6400. Each further pilot in delay adds a lag with its share.
    expected = 79 / 6400 + (count - 1) * (0.15 / 1.15) ** 2 * (axis == "delay")
    assert dsp.isl(samples, max_lag=79).mean() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("grid", lambda: dsp.otfs_modulate(np.ones(8))),
        ("cp_len", lambda: dsp.otfs_modulate(np.ones((4, 4)), cp_len=5)),
        ("grid", lambda: dsp.ofdm_modulate(Waveform(), np.ones((2, 815)))),
        ("whole symbols", lambda: dsp.ofdm_demodulate(Waveform(), np.ones(1000))),
    ],
)
def test_bad_input_names_its_cause(cause, call):
    with pytest.raises(ValueError, match=cause):
        call()
