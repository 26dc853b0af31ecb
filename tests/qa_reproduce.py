"""gr_isac reproduce: the numbers in its files, against values that were worked out elsewhere."""

from functools import cache, partial

import numpy as np
import pytest
from command_line import refusal_of, result_of
from harness import gr_isac_json
from matplotlib.image import imread
from pytest import approx


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return gr_isac_json("reproduce", "--quick", "-o", tmp_path_factory.mktemp("all"))["results"]


@pytest.fixture(scope="module")
def column(results):
    read = cache(partial(np.genfromtxt, dtype=None, delimiter=",", names=True, encoding="utf-8"))

    def select(result, name, **where):
        rows = read(results[result]["csv"])
        for key, value in where.items():
            rows = rows[rows[key] == value]
        assert len(rows)
        return rows[name]

    return select


def test_all_sixteen_are_drawn(results):
    assert len(results) == 16
    assert all(imread(result["png"]).std() > 0.05 for result in results.values())


def test_aperiodic_meets_periodic_isl_only_over_short_lags(column):
    assert column("isl-gap", "gap", lags="short", subcarriers=256) == approx(0.03, abs=0.01)
    assert column("isl-gap", "gap", lags="short", subcarriers=1024) == approx(0.008, abs=0.004)
    assert column("isl-gap", "gap", lags="all", subcarriers=4096) == approx(
        0.273 / 0.32 - 1, abs=0.005
    )


def test_pilots_along_delay_make_a_comb(column):
    energy = column("otfs-pilots", "energy", domain="time-frequency", axis="delay", pilots=4)
    np.testing.assert_allclose(energy.reshape(16, 16).T, [[0.6, 0, 0, 0] * 4] * 16, atol=1e-6)
    assert column("otfs-pilots", "energy", domain="time-frequency", pilots=1) == approx(0.15)


@pytest.mark.parametrize(
    ("name", "periodic", "aperiodic"),
    [("qpsk", 0, 0.167), ("16qam", 0.32, 0.273), ("64qam", 0.381, 0.294)],
)
def test_isl_of_each_constellation(column, name, periodic, aperiodic):
    for kind, expected in (("periodic", periodic), ("aperiodic", aperiodic)):
        levels = column("isl-distribution", f"{kind}_isl", constellation=name)
        assert levels.mean() == approx(expected, abs=0.003)
        lags_db = column("autocorrelation", "level_db", constellation=name, kind=kind)
        assert np.sum(10 ** (lags_db[1:] / 10)) == approx(expected, abs=0.05)


def test_both_readings_of_the_path_loss(column):
    def over_distance(name, exponent):
        return column("spectral-efficiency", name, sweep="distance", exponent=exponent)

    assert over_distance("snr_db", 3.5).max() == approx(-22, abs=0.1)
    assert over_distance("qpsk", 3.5) == approx(over_distance("gaussian", 3.5), rel=1e-4)
    assert np.percentile(over_distance("snr_db", 0.35), [0, 100]) == approx([19.5, 31.5], abs=0.1)
    assert 1 - over_distance("qpsk", 0.35) / over_distance("gaussian", 0.35) == approx(
        0.75, abs=0.06
    )


def test_sensing_efficiency(column):
    energy = 0.2 * 1e-6 * 10**-4.86 * 50**-3.5 / 1e-18
    found = column("sensing-efficiency", "sensing_unknown_phase", distance_m=50)
    assert found == approx(4 * np.pi * np.sqrt(energy / 6) / 299792458)


def test_the_qpsk_region_follows_the_series(column):
    """QPSK's shortfall begins with snr³/6, so a small tolerance allows about ∛(6·tolerance)."""
    distance = column("qpsk-region", "distance_m", tolerance=1e-4, power_w=0.2, bandwidth_hz=1e8)
    assert 0.2 * 10**-4.86 * distance**-3.5 / 1e-10 == approx(6e-4 ** (1 / 3), rel=0.12)


@pytest.mark.parametrize(
    ("axis", "expected"),
    [("delay", [0.012, 0.062, 0.16, 0.33, 0.67]), ("doppler", [0.012] * 4 + [0.011])],
)
def test_otfs_isl(column, axis, expected):
    found = [column("otfs-isl", "isl", axis=axis, pilots=n).mean() for n in (1, 4, 10, 20, 40)]
    assert found == approx(expected, rel=0.05)


def test_allocations_and_their_correlations(column):
    def power(alpha, stage):
        return column("allocation", "power", alpha=alpha, stage=stage)

    assert power(1, "stage 2") == approx(power(1, "stage 1"))
    assert power(0, "stage 1")[[0, -1]] == approx(512)
    for stage in ("stage 2", "exact"):
        assert power(0.5, stage).var() == approx(1)
        lags_db = column("allocation-correlation", "level_db", alpha=0.5, stage=stage)
        assert np.sum(10 ** (lags_db[1:] / 10)) == approx(1, rel=1e-4)


def test_the_optimum_trades_rate_for_bandwidth(column):
    assert (np.diff(column("trade-off", "rate", loss_db=50, method="exact")) > 0).all()
    assert (np.diff(column("trade-off", "rms_bandwidth_hz", loss_db=50, method="exact")) < 0).all()


@pytest.mark.parametrize(
    ("method", "objective", "width", "rate"),
    [("two_stage", 0.688, 309e6, 9.5), ("exact", 0.778, 392e6, 9.0)],
)
def test_the_papers_scenario(column, method, objective, width, rate):
    assert column("optimality", "objective", method=method) == approx([objective] * 1000, abs=0.002)
    assert column("optimality", "rms_bandwidth_hz", method=method).mean() == approx(width, abs=1e6)
    assert column("optimality", "rate", method=method).mean() == approx(rate, abs=0.1)


@pytest.mark.parametrize(
    ("method", "width"),
    [("flat", 289e6), ("two-stage", 309e6), ("exact", 392e6), ("peak-limited", 1.134 * 289e6)],
)
def test_at_30_db_the_radar_gains_what_each_methods_bandwidth_promises(column, method, width):
    def at_30_db(name):
        return column("methods", name, method=method, echo_snr_db=30)

    assert at_30_db("rms_bandwidth") == approx(width, abs=2e6)
    bound = 299792458 / (4 * np.pi * width * 2000**0.5)
    assert at_30_db("range_error_m") == approx(bound, rel=0.21)  # three deviations of 100 errors


def test_a_peak_limit_spares_the_optimums_outliers(column):
    assert column("methods", "psl_db", method="peak-limited") == approx(-13.26, abs=0.05)
    limited, exact = (column("methods", "outliers", method=m) for m in ("peak-limited", "exact"))
    assert limited.sum() < exact.sum() / 2


def test_peak_sidelobe(column):
    assert column("peak-sidelobe", "ratio", length=256) == approx(1.04, abs=0.05)
    assert column("peak-sidelobe", "ratio", length=65536) == approx(1.17, abs=0.03)


def test_ranging_keeps_gaining_while_imaging_levels_off(column):
    bandwidths = column("ranging-imaging", "bandwidth_hz", task="range_m")
    bound = 299792458 / 2 / np.sqrt(8 * np.pi**2 * 100 * bandwidths**2 / 12)
    assert column("ranging-imaging", "rms_error", task="range_m") == approx(bound, rel=0.15)
    assert column("ranging-imaging", "rms_error", task="image_9x9") == approx(0.115, abs=0.02)


def test_the_link_and_the_radar_trace_the_predicted_trade_off(column):
    """Copies of a code at an Eb/N0 of 0 dB carry ln 2 of the information, less the overhead."""
    alphas, rates, errors = (
        {source: column("end-to-end", name, source=source) for source in ("predicted", "measured")}
        for name in ("alpha", "rate", "range_error_m")
    )
    shares, excesses = (
        each["measured"] / np.interp(alphas["measured"], alphas["predicted"], each["predicted"])
        for each in (rates, errors)
    )
    assert 0.5 < np.median(shares) <= shares.max() < np.log(2)  # one frame is a quarter of a point
    assert excesses == approx(np.ones(5), abs=0.4)  # 32 errors each: three standard deviations
    assert rates["measured"][-1] > 2 * rates["measured"][0]
    assert errors["measured"][-1] > 1.2 * errors["measured"][0]
    # At α = 0 the outer half of the band has about twice the mean power.
    width = 816 * 240e3 * np.sqrt(7 / 48)
    assert errors["predicted"][0] == approx(299792458 / (4 * np.pi * width * 2000**0.5), rel=0.06)


def test_a_result_is_the_same_alone_and_differs_with_the_seed(results, tmp_path):
    def findings(*options):
        alone = result_of("reproduce", "4", "--quick", "-o", tmp_path / "new", *options)["results"]
        assert list(alone) == ["isl-distribution"]
        return alone["isl-distribution"]["findings"]

    assert findings() == approx(results["isl-distribution"]["findings"])
    assert findings("--seed", 1) != approx(results["isl-distribution"]["findings"])


def test_an_unknown_name_lists_the_known(tmp_path):
    assert "trade-off" in refusal_of("reproduce", "17", "-o", tmp_path / "new")
    assert not (tmp_path / "new").exists()
