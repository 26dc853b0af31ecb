"""The allocator, against its optimality conditions, closed forms and a general convex solver."""

import pickle

import numpy as np
import pytest
from allocation_tools import capacity, channel, edges, rate_and_slope, water_filling
from gnuradio.isac import dsp
from scipy import optimize
from seeded import given, settings, st


def best_gain(gradient, power, limit, floor):
    """A bound on mean(gradient·(q − power)) over all feasible q. The objective is concave, so no
    allocation is better by more: zero is the first-order condition for the optimum."""
    count = len(power)
    gradient = gradient - gradient.max()
    corner = np.mean(gradient * (floor - power))  # all the spare power on the steepest subcarrier

    def dual(log_multiplier):
        multiplier = np.exp(log_multiplier)
        wanted = gradient / (2 * multiplier)
        sums = np.cumsum(np.sort(wanted)[::-1])
        level = np.max((sums - count * (1 - floor)) / np.arange(1, count + 1))
        q = floor + np.maximum(wanted - level, 0)
        return np.mean(gradient * (q - power)) + multiplier * (limit - np.mean((q - 1) ** 2))

    if limit == np.inf:
        return corner
    found = optimize.minimize_scalar(dual, bounds=(-30, 22), options={"xatol": 1e-8})
    return min(corner, found.fun)


def check_optimal(snr, alpha, limit, rate, floor):
    found = dsp.allocate(snr, alpha, limit, rate=rate, floor=floor)
    power = found.power
    assert abs(power.mean() - 1) < 1e-9
    assert power.min() >= floor
    assert np.mean((power - 1) ** 2) <= limit + 1e-9
    assert found.duality_gap < 1e-9

    best = (
        water_filling(snr) if rate == "gaussian" else dsp.allocate(snr, 1, np.inf, rate=rate).power
    )
    highest = rate_and_slope(snr * best, rate)[0].mean()
    rates, slopes = rate_and_slope(snr * power, rate)
    weights = edges(np.arange(len(snr)))
    objective = alpha * rates.mean() / highest + (1 - alpha) * np.mean(weights * power)
    assert found.objective == pytest.approx(objective, abs=1e-7)
    gradient = alpha * snr * slopes / highest + (1 - alpha) * weights
    assert best_gain(gradient, power, limit, floor) < 1e-6


@settings(max_examples=400)
@given(
    seed=st.integers(0, 999),
    count=st.sampled_from([2, 3, 4, 17, 64, 255]),
    snr_db=st.floats(-30, 60),
    kind=st.sampled_from(["rayleigh", "flat", "fades", "zeros", "dead edge"]),
    alpha=st.floats(0, 1) | st.sampled_from([0, 1]),
    limit=st.floats(-6, 3).map(lambda x: 10**x) | st.sampled_from([0, np.inf]),
    rate=st.sampled_from(["gaussian", "qpsk"]),
    floor=st.just(0) | st.floats(0, 1),
)
def test_the_optimality_conditions_hold(seed, count, snr_db, kind, alpha, limit, rate, floor):
    check_optimal(channel(seed, count, snr_db, kind), alpha, limit, rate, floor)


@pytest.mark.parametrize("snr_db", [-30, 10, 60])
@pytest.mark.parametrize(("alpha", "limit"), [(0, 1), (0.5, 1), (0.5, np.inf), (1, 0.01)])
def test_they_hold_for_65536_subcarriers(snr_db, alpha, limit):
    check_optimal(channel(1, 65536, snr_db, "fades"), alpha, limit, "gaussian", 0)


def test_that_check_refuses_an_allocation_that_is_slightly_off():
    snr = channel(0, 64, 10)
    power = dsp.allocate(snr, 0.51, 1).power
    gradient = 0.5 * snr / (1 + snr * power) / capacity(snr) + 0.5 * edges(np.arange(64))
    assert best_gain(gradient, power, 1, 0) > 1e-5


@pytest.mark.parametrize("rate", ["gaussian", "qpsk"])
@pytest.mark.parametrize("snr_db", [-200, -120, -85, 45, 200])
@pytest.mark.parametrize("kind", ["flat", "zeros", "fades"])
def test_the_constraints_hold_at_absurd_levels(rate, snr_db, kind):
    for alpha, limit, floor in [(1, np.inf, 0), (1 - 1e-9, 1, 0), (0.5, np.inf, 1 - 1e-7)]:
        found = dsp.allocate(channel(2, 64, snr_db, kind), alpha, limit, rate=rate, floor=floor)
        assert abs(found.power.mean() - 1) < 1e-9
        assert found.variance <= limit + 1e-9
        assert found.duality_gap < 1e-9


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_it_agrees_with_cvxpy():
    cp = pytest.importorskip("cvxpy")
    compared = 0
    for seed, snr_db in enumerate([-10, 0, 10, 20, 33] * 4):
        rng, snr = np.random.default_rng(seed), channel(seed, 48, snr_db)
        frequencies, empty = np.sort(rng.random(48)) * 1e9, rng.choice(48, seed % 4, replace=False)
        alpha, limit, floor = rng.random(), rng.uniform(0.1, 2), rng.choice([0, 0.3])
        used = ~np.isin(np.arange(48), empty)
        p = cp.Variable(48)
        rate = cp.sum(cp.log(p + 1 / snr) + np.log(snr)) / capacity(snr * used)
        problem = cp.Problem(
            cp.Maximize(alpha * rate + (1 - alpha) * edges(frequencies) @ p),
            [
                cp.sum(p) == 48,
                cp.norm(p - 1) <= np.sqrt(48 * limit),
                p >= floor * used,
                p <= 48 * used,
            ],
        )
        try:
            problem.solve(cp.CLARABEL)
        except cp.SolverError:
            continue
        if problem.status == "optimal":
            found = dsp.allocate(
                snr, alpha, limit, floor=floor, empty=empty, frequencies=frequencies
            )
            assert found.objective == pytest.approx(problem.value / 48, abs=1e-6)
            np.testing.assert_allclose(found.power, p.value, atol=5e-3)
            assert not found.power[empty].any()
            compared += 1
    assert compared >= 10


@pytest.mark.parametrize("method", ["exact", "two_stage"])
def test_closed_forms(method):
    snr = channel(3, 100, 0, "zeros")

    def power(alpha, limit, **options):
        return dsp.allocate(snr, alpha, limit, method=method, **options).power

    np.testing.assert_allclose(power(1, np.inf), water_filling(snr), atol=1e-9)
    np.testing.assert_allclose(power(0, np.inf), np.r_[50, np.zeros(98), 50], atol=1e-9)
    np.testing.assert_allclose(power(0, np.inf, floor=0.5), np.r_[25.5, [0.5] * 98, 25.5])
    np.testing.assert_allclose(power(0.3, 0), 1)
    np.testing.assert_allclose(power(0.3, 5, floor=1), 1)
    np.testing.assert_allclose(power(0.3, 0.25, empty=range(20)), np.r_[[0] * 20, [1.25] * 80])
    assert dsp.allocate([5.0], method=method).power.tolist() == [1]


def test_two_stage_is_the_papers_method():
    snr, weights = channel(4, 256, 20), edges(np.arange(256))

    def stage_1(level):
        return np.maximum(0.5 / capacity(snr) / (level - 0.5 * weights) - 1 / snr, 0)

    power = stage_1(optimize.brentq(lambda level: stage_1(level).mean() - 1, 0.5 + 1e-9, 9))
    assert power.var() > 1
    found = dsp.allocate(snr, 0.5, 1, method="two_stage")
    np.testing.assert_allclose(found.power, 1 + (power - 1) / power.std(), atol=1e-6)
    shortfall = dsp.allocate(snr, 0.5, 1).objective - found.objective
    assert found.duality_gap == pytest.approx(shortfall, abs=1e-9)
    assert shortfall > 0.01


def test_qpsk_helps_the_weak_subcarrier_where_gaussian_favours_the_strong():
    assert dsp.allocate([3, 100], 1).power[0] < 1
    assert dsp.allocate([3, 100], 1, rate="qpsk").power[0] > 1.5


def test_the_figures_of_merit_describe_real_symbols():
    waveform = dsp.Waveform(fft_len=128, active_subcarriers=100, cp_len=0, symbols_per_frame=1)
    snr, grid = channel(5, 100, 10), waveform.frequencies
    found = dsp.allocate(snr, max_isl_db=-1, empty=[50], frequencies=grid, fft_len=128)
    data = np.random.default_rng(0).choice(dsp.constellation_points("qpsk"), (4000, 1, 100))
    symbols = dsp.ofdm_modulate(waveform, data, found.power)
    np.testing.assert_allclose(dsp.isl(symbols, periodic=True), 10**-0.1, rtol=1e-4)
    assert found.periodic_isl == pytest.approx(10**-0.1)
    assert found.aperiodic_isl == pytest.approx(dsp.isl(symbols).mean(), rel=0.01)
    assert found.rate == pytest.approx(np.log2(1 + snr * found.power).mean())
    spread = np.sqrt(np.cov(grid, aweights=found.power, bias=True))
    assert found.rms_bandwidth == pytest.approx(spread)
    assert found.range_std_m(30) == pytest.approx(299792458 / 2 / np.sqrt(8e3) / np.pi / spread)


def test_figures_that_the_grid_does_not_give_are_nan():
    assert np.isnan(dsp.allocate([1, 2, 3]).range_std_m())
    assert np.isnan(dsp.allocate([1, 2, 3], frequencies=[0, 1, 5]).aperiodic_isl)


def test_a_later_change_to_the_input_does_not_reach_the_result():
    snr = np.ones(8)
    found = dsp.allocate(snr, 1)
    snr[:] = 100
    assert found.rate == pytest.approx(1)


def test_a_result_can_be_sent_between_processes():
    assert pickle.loads(pickle.dumps(dsp.allocate([1, 2, 3]))).duality_gap < 1e-9


def test_an_impossible_limit_is_refused_with_one_that_works():
    with pytest.raises(ValueError, match=r"least possible is -5\.93 dB"):
        dsp.allocate(np.ones(816), max_isl_db=-6, fft_len=1024)
    assert dsp.allocate(np.ones(816), max_isl_db=-5.93, fft_len=1024).variance < 1e-3
    with pytest.raises(ValueError, match=r"least possible is 0\.25"):
        dsp.allocate(np.ones(10), max_variance=0.2, empty=[0, 1])


@pytest.mark.parametrize(
    ("snr", "options", "cause"),
    [
        ([1, -2], {}, "negative, but is -2 at index 1"),
        ([1, np.nan], {}, "finite, but is nan at index 1"),
        ([1, np.inf], {}, "finite"),
        ([0, 0], {}, "zero on every subcarrier"),
        ([1j, 1], {}, r"abs\(h\)"),
        ([], {}, "one value for each"),
        ([[1, 2]], {}, "one value for each"),
        ([1, 2], {"alpha": 1.1}, "alpha"),
        ([1, 2], {"max_variance": np.nan}, "max_variance"),
        ([1, 2], {"max_variance": 1, "max_isl_db": 0}, "not both"),
        ([1, 2], {"floor": 1.5}, "floor"),
        ([1, 2], {"fft_len": 1}, "fft_len"),
        ([1, 2], {"frequencies": [2, 1]}, "ascending"),
        ([1, 2], {"empty": [-1]}, "empty"),
        ([0, 2], {"empty": [False, True]}, "empty leaves no"),
    ],
)
def test_bad_input_is_named(snr, options, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.allocate(snr, **options)
