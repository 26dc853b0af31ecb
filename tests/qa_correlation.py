"""The correlation kernel, against the definition, published sequences and closed forms."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.isac import Waveform, dsp
from harness import PATIENCE_S, complex_noise
from seeded import given, st

# Binary sequences of the least known sidelobe energy, and that energy.
OPTIMAL = {
    "+++++--++-+-+": 6,
    "+++----+++-+++-+++-++-+--+-": 37,
    "++++++++--+--+-++-++---+--+++----+++--+-+-+-+": 118,
    "++-++--+--++-++-------+-+-+-----+-+--+-++++---+-+----++--+++--++": 208,
}
KURTOSIS = {"qpsk": 1, "16qam": 33 / 25, "64qam": 29 / 21}

seeds = st.integers(0, 2**32)
lengths = st.integers(1, 200) | st.sampled_from([256, 512, 1000, 1021, 1024, 2048, 4096, 4099])
amplitudes = st.floats(-9, np.log10(3e4)).map(lambda exponent: 10**exponent)


def by_definition(x, y, periodic):
    x, y = x.astype(complex), y.astype(complex)
    following = y[: len(x) - 1] if periodic else np.zeros(len(x) - 1)
    return np.correlate(np.concatenate([y, following]), x, "valid")


def signs(text):
    return [1 if sign == "+" else -1 for sign in text]


@pytest.mark.parametrize("n", [2**17, 3 * 2**16, 17 * 2**13, 2**16 + 1])
def test_a_long_frame_agrees_with_numpy(n):
    x = complex_noise(np.random.default_rng(n), n)
    for periodic in False, True:
        r = np.fft.ifft(abs(np.fft.fft(x.astype(complex), n * (2 - periodic))) ** 2)[:n]
        assert np.abs(dsp.autocorrelation(x, periodic) - r).max() < 2e-6 * r[0].real


@given(seeds, lengths, amplitudes, st.booleans(), st.sampled_from([1, 2, 5, 17]))
def test_everything_follows_the_definition(seed, n, amplitude, periodic, count):
    rng = np.random.default_rng(seed)
    x = complex_noise(rng, count, n) * np.float32(amplitude)
    row, max_lag = rng.integers(count), rng.integers(n)
    r = by_definition(x[row], x[row], periodic)
    levels = np.abs(r[1:] / r[0]) ** 2

    assert np.abs(dsp.autocorrelation(x, periodic)[row] - r).max() < 2e-6 * r[0].real
    for last in (None, max_lag):
        counted = levels[:last]
        close = {"rel": 2e-5, "abs": 1e-8}
        assert dsp.isl(x, periodic, last)[row] == pytest.approx(counted.sum(), **close)
        assert dsp.psl(x, periodic, last)[row] == pytest.approx(counted.max(initial=0), **close)


@pytest.mark.parametrize(
    ("periodic", "max_lag", "last"), [(False, None, 49), (True, None, 46), (True, 20, 20)]
)
def test_min_lag_leaves_out_the_main_lobe_and_its_mirror_image(periodic, max_lag, last):
    x = np.convolve(complex_noise(np.random.default_rng(0), 47), np.ones(4))
    r = by_definition(x, x, periodic)
    levels = np.abs(r[4 : last + 1] / r[0]) ** 2
    assert dsp.isl(x, periodic, max_lag, min_lag=4) == pytest.approx(levels.sum(), rel=2e-5)
    assert dsp.psl(x, periodic, max_lag, min_lag=4) == pytest.approx(levels.max(), rel=2e-5)
    for min_lag in 0, 50:
        with pytest.raises(ValueError, match="min_lag"):
            dsp.isl(x, periodic, max_lag, min_lag=min_lag)


@given(seeds, lengths, lengths, amplitudes, amplitudes, st.booleans())
def test_cross_correlation_follows_the_definition(seed, n, m, gain_x, gain_y, periodic):
    rng = np.random.default_rng(seed)
    n = min(n, m) if periodic else n
    x, y = complex_noise(rng, n) * np.float32(gain_x), complex_noise(rng, m) * np.float32(gain_y)
    error = np.abs(dsp.cross_correlation(x, y, periodic) - by_definition(x, y, periodic)).max()
    assert error < 2e-6 * np.linalg.norm(x.astype(complex)) * np.linalg.norm(y.astype(complex))


@pytest.mark.parametrize(("of_x", "of_y"), [((), (3,)), ((3,), ()), ((3,), (3,)), ((2, 1), (3,))])
def test_cross_correlation_broadcasts(of_x, of_y):
    rng = np.random.default_rng(0)
    x, y = complex_noise(rng, *of_x, 5), complex_noise(rng, *of_y, 9)
    expected = np.vectorize(by_definition, signature="(n),(m),()->(m)")(x, y, False)
    np.testing.assert_allclose(dsp.cross_correlation(x, y), expected, atol=1e-5)


@pytest.mark.parametrize(("text", "energy"), OPTIMAL.items())
def test_optimal_binary_sequences(text, energy):
    assert dsp.isl(signs(text)) * len(text) ** 2 == pytest.approx(energy, rel=1e-5)


def test_barker_code_has_sidelobes_of_one():
    assert dsp.psl(signs("+++++--++-+-+")) == pytest.approx(1 / 169, rel=1e-5)


def test_zadoff_chu_sequence_of_large_prime_length_has_no_periodic_sidelobes():
    k = np.arange(100_003)
    assert dsp.isl(np.exp(1j * np.pi * (k * (k + 1) % (2 * len(k))) / len(k)), True) < 1e-10


def test_long_constant_frame_has_a_triangular_correlation():
    n = 2**20
    assert dsp.isl(np.full(n, 3e4)) == pytest.approx((n - 1) * (2 * n - 1) / (6 * n), rel=1e-5)


def ofdm_symbols(constellation, count, active=1024, power=None):
    waveform = Waveform(active_subcarriers=active, cp_len=0)
    grid = np.random.default_rng(1).choice(dsp.constellation_points(constellation), (count, active))
    return dsp.ofdm_modulate(waveform, grid, power).reshape(count, 1024)


@pytest.mark.parametrize(("constellation", "kurtosis"), KURTOSIS.items())
def test_mean_isl_of_ofdm_follows_the_kurtosis(constellation, kurtosis):
    x = ofdm_symbols(constellation, 1000)
    assert dsp.isl(x, periodic=True).mean() == pytest.approx(kurtosis - 1, rel=0.01, abs=1e-10)
    assert dsp.isl(x).mean() == pytest.approx(1 / 6 + (kurtosis - 1) / 3, rel=0.01)


@pytest.mark.parametrize("active", [1024, 816])
def test_periodic_isl_of_shaped_qpsk_is_set_by_the_variance(active):
    power = np.random.default_rng(2).exponential(size=active)
    variance = np.var(power / power.mean())
    levels = dsp.isl(ofdm_symbols("qpsk", 8, active, power), periodic=True)
    np.testing.assert_allclose(levels, 1024 / active * (1 + variance) - 1, rtol=1e-5)


@pytest.mark.parametrize("n", [1, 13, 64, 1024])
@pytest.mark.parametrize("fault", [0, np.nan, np.inf])
@pytest.mark.parametrize("measure", [dsp.isl, dsp.psl])
def test_a_bad_frame_gives_nan_for_itself_alone(measure, fault, n):
    x = complex_noise(np.random.default_rng(3), 20, n)
    expected = measure(x)
    x[7, n // 2 if fault else slice(None)], expected[7] = fault, np.nan
    np.testing.assert_array_equal(measure(x), expected)


def test_frames_of_very_different_amplitude_share_a_batch():
    x = complex_noise(np.random.default_rng(4), 256)
    gains = np.array([1e-30, 1e-9, 1, 3e4, 1e30], np.float32)[:, None]
    np.testing.assert_allclose(dsp.isl(x * gains), dsp.isl(x), rtol=1e-5)


def test_shapes_and_layouts():
    x = complex_noise(np.random.default_rng(5), 32, 3, 2).T  # not contiguous
    assert dsp.autocorrelation(x).shape == (2, 3, 32)
    assert dsp.isl(x)[1, 2] == dsp.isl(list(x[1, 2]))
    assert isinstance(dsp.isl([1, 1]), float)
    assert dsp.psl(np.empty((0, 8))).shape == (0,)
    assert dsp.cross_correlation(np.ones(3), np.empty((0, 8))).shape == (0, 8)


def test_threads_can_plan_and_run_at_once():
    rng = np.random.default_rng(6)
    jobs = [complex_noise(rng, 40, n) for n in [*range(300, 340), *[512, 777] * 20]]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(dsp.autocorrelation, jobs))
    for x, lags in zip(jobs, results, strict=True):
        np.testing.assert_allclose(lags[-1], by_definition(x[-1], x[-1], False), atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_go_on_correlating():
    x = complex_noise(np.random.default_rng(7), 200, 512)
    expected = dsp.isl(x)  # long enough to start the second thread
    with multiprocessing.get_context("fork").Pool(1) as pool:
        results = pool.map_async(dsp.isl, [x] * 5).get(PATIENCE_S)
    np.testing.assert_array_equal(results, [expected] * 5)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("at least one", lambda: dsp.isl([])),
        ("at least one", lambda: dsp.autocorrelation(1.0)),
        ("numbers", lambda: dsp.isl(["a"])),
        ("max_lag", lambda: dsp.isl([1, 2], max_lag=-1)),
        ("max_lag", lambda: dsp.psl([1, 2], max_lag=2)),
        ("no longer than y", lambda: dsp.cross_correlation([1, 2], [1], periodic=True)),
    ],
)
def test_bad_input_names_its_cause(cause, call):
    with pytest.raises(ValueError, match=cause):
        call()
