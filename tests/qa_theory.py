"""The bounds, the expected sidelobes, the ambiguity function and imaging, from first principles."""

import itertools

import numpy as np
import pytest
from gnuradio.isac import dsp
from harness import complex_noise
from scipy import integrate

C = 299_792_458.0


@pytest.mark.parametrize("snr", [1e-3, 0.07, 1, 3.3, 12, 40])
def test_qpsk_information_follows_its_integral(snr):
    def equivocation(z):
        return np.exp(-z * z / 2) * np.logaddexp(0, -2 * (snr + np.sqrt(snr) * z))

    lost = integrate.quad(equivocation, -15, 15, epsabs=1e-13)[0] / np.sqrt(2 * np.pi)
    assert dsp.spectral_efficiency(snr, "qpsk") == pytest.approx(2 - 2 * lost / np.log(2), abs=2e-9)


def test_spectral_efficiency_check_values():
    found = dsp.spectral_efficiency([[0, 1], [10**0.5, np.inf]], "qpsk")
    np.testing.assert_allclose(found, [[0, 0.9719], [1.7184, 2]], atol=5e-5)
    assert dsp.spectral_efficiency(1e-12, "qpsk") == pytest.approx(
        1e-12 / np.log(2), rel=1e-9, abs=0
    )
    assert dsp.spectral_efficiency(7) == pytest.approx(3)
    assert np.isnan(dsp.spectral_efficiency(np.nan, "qpsk"))
    with pytest.raises(ValueError, match="not in dB"):
        dsp.spectral_efficiency(-3)


def test_both_ranging_bounds_invert_the_fisher_matrix():
    rng = np.random.default_rng(0)
    frequencies, power = 2e9 + np.sort(rng.random(50)) * 1e8, rng.random(50)
    echo = np.sqrt(100 * power / power.sum())  # E/N₀ = 100 in noise of unit power
    by_range_and_phase = np.array([-4j * np.pi * frequencies / C * echo, 1j * echo])
    fisher = 2 * (by_range_and_phase @ by_range_and_phase.conj().T).real

    width, centroid = dsp.rms_bandwidth(frequencies, power), np.average(frequencies, weights=power)
    assert dsp.ranging_bound(width, 100) == pytest.approx(np.sqrt(np.linalg.inv(fisher)[0, 0]))
    assert dsp.ranging_bound(width, 100, carrier=centroid) == pytest.approx(fisher[0, 0] ** -0.5)
    assert dsp.ranging_bound(width, 0) == np.inf


def test_sensing_efficiency_is_constant_at_a_fixed_relative_bandwidth():
    bandwidths = np.array([1e8, 4e9])
    found = dsp.sensing_efficiency(bandwidths, 50, carrier=7 * bandwidths)
    np.testing.assert_allclose(found, 4 * np.pi / C * np.sqrt(2 * 50 * (7**2 + 1 / 12)))


@pytest.mark.parametrize(
    ("constellation", "kurtosis"), [("qpsk", 1), ("16qam", 1.32), ("64qam", 1.381)]
)
def test_expected_isl_at_flat_power(constellation, kurtosis):
    found = [dsp.expected_isl(np.ones(4096), p, constellation=constellation) for p in (True, False)]
    assert found == pytest.approx([kurtosis - 1, 1 / 6 + (kurtosis - 1) / 3], abs=3e-4)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("min_lag", "max_lag"), [(1, None), (1, 2), (2, None)])
def test_expected_isl_is_the_mean_over_every_qpsk_symbol(periodic, min_lag, max_lag):
    power = np.array([0.3, 2, 0, 1.1, 0.7])
    data = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=5)))
    lags = {"periodic": periodic, "min_lag": min_lag, "max_lag": max_lag}
    mean = dsp.isl(np.fft.ifft(data * np.sqrt(power), 7), **lags).mean()
    assert dsp.expected_isl(power, fft_len=7, **lags) == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
def test_ambiguity_follows_its_definition(periodic):
    x, dopplers = complex_noise(np.random.default_rng(1), 11), [-30, 0, 7.5]
    expected = [
        [
            sum(
                x[k].conj() * x[(k + lag) % 11] * np.exp(2j * np.pi * doppler * k / 100)
                for k in range(11)
                if periodic or 0 <= k + lag < 11
            )
            for lag in range(-10, 11)
        ]
        for doppler in dopplers
    ] / np.sum(np.abs(x) ** 2)
    found = dsp.ambiguity(x, dopplers, periodic, sample_rate=100)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    near = dsp.ambiguity(x, dopplers, periodic, 2, sample_rate=100)
    np.testing.assert_allclose(near, expected[:, 8:13], atol=1e-5)


def imager(**changes):
    geometry = {"antennas": 3, "antenna_spacing_m": 0.02, "pixels": 4, "pixel_spacing_m": 0.5}
    return dsp.FarFieldImager(**{"frequencies": [28e9, 35e9], "distance_m": 5} | geometry | changes)


def test_imaging_is_least_squares_on_the_far_field():
    rng = np.random.default_rng(2)
    antennas = list(itertools.product([-0.02, 0, 0.02], repeat=2))
    pixels = list(itertools.product([-0.75, -0.25, 0.25, 0.75], repeat=2))
    paths_m = np.array(antennas) @ np.transpose(pixels) / 5
    model = np.vstack([np.exp(-2j * np.pi * f * paths_m / C) for f in (28e9, 35e9)]) / np.sqrt(2)
    images, field = complex_noise(rng, 2, 4, 4), complex_noise(rng, 2, 3, 3)
    np.testing.assert_allclose(imager().measure(images)[1].ravel(), model @ images[1].ravel())

    inverse = np.linalg.inv(model.conj().T @ model + 0.3 * np.eye(16))
    expected = inverse @ model.conj().T @ field.ravel()
    np.testing.assert_allclose(imager().reconstruct(field, 0.3).ravel(), expected)
    assert imager().expected_error(0.3) == pytest.approx(0.3 * np.trace(inverse).real / 16)
    least_norm = np.linalg.pinv(model, 1e-6) @ field.ravel()
    np.testing.assert_allclose(imager().reconstruct(field).ravel(), least_norm, atol=1e-5)
    full = imager(antennas=5)
    np.testing.assert_allclose(full.reconstruct(full.measure(images)), images, atol=1e-6)


@pytest.mark.parametrize("name", ["frequencies", "antennas", "pixels", "distance_m"])
def test_a_bad_imager_is_refused(name):
    with pytest.raises(ValueError, match=name):
        imager(**{name: 0})
