"""The allocator's peak limit and ceiling, against the definitions and a general convex solver."""

import pickle
import re

import numpy as np
import pytest
from allocation_tools import capacity, channel, edges, peak_db, rate_and_slope, response
from gnuradio.isac import dsp
from scipy import optimize, signal

FLAT_PSL_DB = -13.26


def least_possible(snr, **options):
    with pytest.raises(ValueError, match="the least possible is") as refusal:
        dsp.allocate(snr, **options)
    return float(re.findall(r"is (-?[\d.]+)( dB)?$", str(refusal.value))[0][0])


def notched(count):
    return np.where(np.abs(np.arange(count) - count // 3) <= 1, 0.2, 1.8)


# Each limit with the peak's, and then all of them.
CASES = [
    {},
    {"alpha": 0, "max_variance": 0.05},
    {"alpha": 1, "max_variance": np.inf, "max_psl_db": -17},
    {"floor": 0.6},
    {"empty": [3, 16], "max_psl_db": -12},
    {"ceiling": 1.3},
    {"max_psl_db": -25, "main_lobe_cells": 1.5},
    {"frequencies": np.arange(32) + 0.9 * np.random.default_rng(0).random(32)},
    {"floor": 0.3, "empty": [20], "ceiling": notched(32), "max_variance": 0.3, "max_psl_db": -11},
]


def solved(case, rate):
    """The allocation, and what an oracle needs: the SNR, the arguments, and each power's bounds."""
    snr = channel(len(case), 32, 5)
    given = {"alpha": 0.5, "max_variance": 1, "max_psl_db": FLAT_PSL_DB} | case
    found = dsp.allocate(snr, rate=rate, **given)
    given = {"main_lobe_cells": 1, "frequencies": np.arange(32)} | given
    most = np.where(np.isin(np.arange(32), case.get("empty", [])), 0, case.get("ceiling", 32))
    return found, snr, given, np.minimum(case.get("floor", 0), most), most


@pytest.mark.parametrize("rate", ["gaussian", "qpsk"])
@pytest.mark.parametrize("case", CASES, ids="+".join)
def test_every_limit_holds_and_the_peaks_binds(case, rate):
    found, _, given, least, most = solved(case, rate)
    peak = peak_db(found.power, given["main_lobe_cells"], given["frequencies"])
    assert given["max_psl_db"] - 0.05 < peak < given["max_psl_db"] + 1e-4
    assert found.power.mean() == pytest.approx(1, abs=1e-9)
    assert found.power.var() <= given["max_variance"] + 1e-9
    assert (least <= found.power).all() and (found.power <= most).all()
    assert found.duality_gap < 1e-4


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("rate", ["gaussian", "qpsk"])
@pytest.mark.parametrize("case", CASES[2:], ids="+".join)
def test_cvxpy_finds_nothing_better(case, rate):
    """QPSK's rate, which cvxpy cannot state, lies below its tangents around our solution."""
    cp = pytest.importorskip("cvxpy")
    found, snr, given, least, most = solved(case, rate)
    p, nats = cp.Variable(32), cp.Variable(32)
    if rate == "gaussian":
        highest, limits = capacity(snr * (most > 0)), [nats <= cp.log(1 + cp.multiply(snr, p))]
    else:
        best = dsp.allocate(snr, 1, np.inf, rate=rate, empty=case.get("empty")).power
        highest, limits = rate_and_slope(snr * best, rate)[0].mean(), []
        for at in np.maximum(np.add.outer(np.linspace(-0.8, 0.8, 13) ** 3, found.power), 0):
            value, slope = rate_and_slope(snr * at, rate)
            limits.append(nats <= value + cp.multiply(snr * slope, p - at))
    lags = np.r_[given["main_lobe_cells"] : 5 : 1 / 64, 5 : 16.01 : 1 / 16]
    phasors = response(np.eye(32), lags, given["frequencies"])
    level = np.full(len(lags), 10 ** (given["max_psl_db"] / 20))
    limits += [cp.SOC(level, cp.vstack([phasors.real @ p, phasors.imag @ p]))]
    limits += [cp.sum(p) == 32, p >= least, p <= most]
    limits += [cp.norm(p - 1) <= np.sqrt(32 * min(given["max_variance"], 32))]
    alpha, weights = given["alpha"], edges(given["frequencies"])
    objective = (alpha * cp.sum(nats) / highest + (1 - alpha) * weights @ p) / 32
    optimum = cp.Problem(cp.Maximize(objective), limits).solve(cp.CLARABEL)
    assert found.objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("limit_db", "variance", "gain"),
    [
        (FLAT_PSL_DB, 0.05, 1.064),
        (FLAT_PSL_DB, 0.2, 1.1),
        (FLAT_PSL_DB, 1, 1.134),
        (-18, 0.05, 0.994),
    ],
)
def test_the_bandwidth_that_an_interior_point_solver_found(limit_db, variance, gain):
    found = dsp.allocate(np.ones(204), 0, variance, max_psl_db=limit_db)
    assert found.rms_bandwidth * np.sqrt(12) == pytest.approx(gain, abs=2e-3)


@pytest.mark.parametrize("level_db", [-30, -50])
@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_the_lowest_limit_is_that_of_dolph_and_chebyshev(level_db):
    """No other weights have lower sidelobes for the main lobe of a Chebyshev window."""
    stretch = np.cosh(np.arccosh(10 ** (-level_db / 20)) / 31)
    options = {"max_variance": np.inf, "main_lobe_cells": 32 / np.pi * np.arccos(1 / stretch)}
    lowest = least_possible(np.ones(32), max_psl_db=-80, **options)
    assert level_db <= lowest < level_db + 0.03
    window = signal.windows.chebwin(32, -level_db)
    found = dsp.allocate(np.ones(32), max_psl_db=lowest, **options)
    np.testing.assert_allclose(found.power, window / window.mean(), atol=0.02)


@pytest.mark.parametrize("method", ["exact", "two_stage"])
def test_with_no_variance_the_lowest_limit_is_flat_powers(method):
    options = {"max_variance": 0, "method": method}
    lowest = least_possible(np.ones(816), max_psl_db=-14, **options)
    assert lowest == pytest.approx(FLAT_PSL_DB, abs=0.011)
    assert dsp.allocate(np.ones(816), max_psl_db=lowest, **options).variance < 1e-12


def test_it_holds_beside_an_isl_limit_on_real_symbols():
    waveform = dsp.Waveform(cp_len=0, symbols_per_frame=1)
    found = dsp.allocate(channel(0, 816, 20), max_isl_db=-3, max_psl_db=-13, fft_len=1024)
    data = np.random.default_rng(0).choice(dsp.constellation_points("qpsk"), (1, 816))
    symbol = dsp.ofdm_modulate(waveform, data, found.power)
    assert dsp.isl(symbol, True) == pytest.approx(10**-0.3, rel=1e-3)
    fine = signal.resample(symbol, 32 * 1024)
    level_db = 10 * np.log10(dsp.psl(fine, True, min_lag=41))  # 32·1024/816 samples are a cell
    assert [level_db, found.psl_db] == pytest.approx([-13, -13], abs=0.02)


def test_a_warm_start_from_any_problem_ends_at_the_same_optimum():
    snr, limit = channel(1, 204, 10), {"max_psl_db": FLAT_PSL_DB}
    cold = dsp.allocate(snr, **limit)
    others = dsp.allocate(np.ones(600), 0, max_psl_db=-20), dsp.allocate([1, 2])
    for start in pickle.loads(pickle.dumps(cold)), *others:
        warm = dsp.allocate(snr, warm_start=start, **limit)
        assert warm.objective == pytest.approx(cold.objective, abs=1e-4)
        assert peak_db(warm.power) < FLAT_PSL_DB + 1e-4


def test_a_limit_that_does_not_bind_changes_nothing():
    snr = channel(2, 64, 10)
    found = dsp.allocate(snr, max_psl_db=-1, ceiling=np.inf)
    np.testing.assert_allclose(found.power, dsp.allocate(snr).power, atol=1e-9)


def test_two_stage_shrinks_until_the_peak_holds():
    snr = channel(3, 64, 10)
    unlimited = dsp.allocate(snr, method="two_stage").power
    found = dsp.allocate(snr, method="two_stage", max_psl_db=-12)
    assert peak_db(found.power) == pytest.approx(-12, abs=0.01)
    assert np.corrcoef(found.power, unlimited)[0, 1] == pytest.approx(1)
    shortfall = dsp.allocate(snr, max_psl_db=-12).objective - found.objective
    assert found.duality_gap == pytest.approx(shortfall, abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "two_stage"])
def test_water_fills_up_to_the_ceiling(method):
    snr, ceiling = channel(4, 64, 0), notched(64)

    def power(level):
        return np.clip(level - 1 / snr, 0, ceiling)

    expected = power(optimize.brentq(lambda level: power(level).mean() - 1, 0, 99))
    found = dsp.allocate(snr, 1, np.inf, ceiling=ceiling, method=method)
    np.testing.assert_allclose(found.power, expected, atol=1e-8)
    assert found.duality_gap < 1e-9


def test_a_ceiling_overrides_the_floor_and_sets_the_least_variance():
    options = {"ceiling": [0, 0.4, 9, 9], "floor": 0.5}
    flattest = np.array([0, 0.4, 1.8, 1.8])
    lowest = least_possible(np.ones(4), max_variance=0.1, **options)
    assert lowest == pytest.approx(flattest.var(), abs=2e-6)
    found = dsp.allocate(np.ones(4), max_variance=lowest, **options)
    np.testing.assert_allclose(found.power, flattest, atol=3e-3)


@pytest.mark.parametrize(
    ("window", "psl_db", "width"),
    [("boxcar", -13.26, 0.886), ("hann", -31.47, 1.44), ("hamming", -42.7, 1.30)],
)
def test_it_reports_the_sidelobe_and_the_width_of_known_windows(window, psl_db, width):
    shape = signal.get_window(window, 816)
    found = dsp.allocate(np.ones(816), ceiling=shape / shape.mean())
    assert found.psl_db == pytest.approx(psl_db, abs=0.05)
    assert found.main_lobe_width_cells == pytest.approx(width, abs=0.005)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_psl_db": 13}, "negative, such as -13"),
        ({"max_psl_db": np.nan}, "max_psl_db"),
        ({"main_lobe_cells": 0}, "main_lobe_cells"),
        ({"max_psl_db": -13, "main_lobe_cells": 5}, "at most 4"),
        ({"ceiling": 0.5}, "room for only 50%"),
        ({"ceiling": -3}, "not in dB"),
        ({"ceiling": [2, 2]}, "one real number or 8"),
        ({"warm_start": np.ones(8)}, "warm_start"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.allocate(np.ones(8), **options)
