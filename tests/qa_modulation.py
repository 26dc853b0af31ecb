"""The waveform description, constellations, OFDM and OTFS, against DFT matrices written out."""

import dataclasses
import json

import numpy as np
import pytest
from gnuradio.isac import Waveform, dsp
from gnuradio.isac.bindings.radar import Sampling
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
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


@pytest.mark.parametrize("active", [4, 8, 12, 62, 204])
def test_bits_fill_the_subcarriers_in_order_whether_or_not_bytes_do(active):
    waveform = dsp.Waveform(fft_len=256, active_subcarriers=active, cp_len=0, symbols_per_frame=4)
    data, out = np.random.default_rng(0).integers(0, 256, active, np.uint8), np.empty(1024, "c8")
    FrameModulator(waveform, backoff_db=20).modulate_bits(data, "qpsk", out)
    points = dsp.constellation_points("qpsk")[np.unpackbits(data).reshape(4, -1, 2) @ [2, 1]]
    cells = np.fft.fft(out.reshape(4, -1), norm="forward")[:, waveform.subcarriers]
    np.testing.assert_allclose(cells * 10 * active**0.5, points, atol=1e-5)


@pytest.mark.parametrize("shape", [(816, 20), (204, 16), (62, 8), (7, 9)])
def test_otfs_frames_in_one_pass_are_those_of_the_formula(shape):
    delays, dopplers = shape
    waveform = dsp.Waveform(active_subcarriers=delays, symbols_per_frame=dopplers, scheme="otfs")
    grids = np.random.default_rng(0).choice(dsp.constellation_points("qpsk"), (3, *shape))
    pilots, out = np.full(shape[::-1], 0.5, "c8"), np.empty(3 * waveform.frame_len, "c8")
    FrameModulator(waveform, backoff_db=20).modulate_otfs(grids, out, pilots, 0.5)
    rows = np.fft.fft(np.fft.ifft(grids, norm="ortho").swapaxes(1, 2), norm="ortho")
    bodies = out.reshape(3, dopplers, -1)[..., waveform.cp_len :]
    cells = np.fft.fft(bodies, norm="forward")[..., waveform.subcarriers] * 10 * delays**0.5
    np.testing.assert_allclose(cells, (np.fft.fftshift(rows, 2) + 0.5) / 2, atol=1e-5)


@pytest.mark.parametrize(("first", "count"), [(-5, 133), (1000, 16), (0, 7), (-3, 1030)])
def test_a_band_of_bins_is_that_of_the_whole_transform(first, count):
    values = np.random.default_rng(0).normal(size=1632).view(complex)
    turns = np.outer(first + np.arange(count), np.arange(816) - 408) / 1024
    found = Sampling.even(816, 408).transform(values, 1024, first, count)
    np.testing.assert_allclose(found, np.exp(2j * np.pi * turns) @ values, atol=1e-3)
