"""A user's constellation or precoder: its sidelobes, information, allocation and range error."""

import itertools
import pickle
import re

import matplotlib
import numpy as np
import pytest
from allocation_tools import channel, edges, peak_db
from command_line import refusal_of, result_of
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import Constellation, Precoder
from harness import ROOT
from pytest import approx
from scipy import optimize, stats
from scipy.special import logsumexp

QAM16 = dsp.constellation_points("16qam")
SHAPED = Constellation(QAM16, np.exp(-8 * (abs(QAM16) ** 2 - 1) ** 2))  # most on the middle ring
PSK8 = Constellation(np.exp(2j * np.pi * np.arange(8) / 8))
# Two scales, so that its information rises in two steps, and its slope is not convex.
CLUSTERS = Constellation([-21, -19, 0, 19, 21], [1, 1, 40, 1, 1])


def information(snr, constellation, order=60):
    """In bits, from the definition, by Gauss-Hermite quadrature."""
    x, p = constellation.points, constellation.probabilities
    nodes, weights = np.polynomial.hermite.hermgauss(order)
    weights = weights / weights.sum()
    if x.imag.any():
        nodes, weights = np.add.outer(nodes, 1j * nodes).ravel(), np.outer(weights, weights).ravel()
    apart = np.multiply.outer(np.sqrt(snr), np.subtract.outer(x, x))[..., None]
    ratios = logsumexp(abs(nodes) ** 2 - abs(apart + nodes) ** 2, axis=-2, b=p[:, None])
    return -(ratios @ weights @ p) / np.log(2)


@pytest.mark.parametrize(("name", "kurtosis"), [("qpsk", 1), ("16qam", 1.32), ("64qam", 1.381)])
def test_kurtosis(name, kurtosis):
    assert Constellation(5 * dsp.constellation_points(name)).kurtosis == approx(kurtosis, abs=5e-4)


def test_points_are_drawn_by_their_probabilities():
    points = Constellation([1, 3j, -7], [6, 2, 0]).draw(np.random.default_rng(0), (100, 100))
    values, counts = np.unique(points, return_counts=True)
    assert values == approx(np.array([3j, 1]) / np.sqrt(3))
    assert counts == approx([2500, 7500], abs=130)
    assert len({SHAPED, pickle.loads(pickle.dumps(SHAPED)), Constellation(QAM16)}) == 2


@pytest.mark.parametrize("points", [Constellation("16qam"), SHAPED, PSK8, CLUSTERS], ids=repr)
def test_the_mutual_information_follows_its_definition(points):
    snr = np.array([0, 0.03, 0.7, 4, 17, 60])
    assert dsp.spectral_efficiency(snr, points) == approx(information(snr, points, 80), abs=1e-5)
    entropy = stats.entropy(points.probabilities, base=2)
    assert dsp.spectral_efficiency(np.inf, points) == approx(entropy, abs=1e-5)
    assert dsp.spectral_efficiency(1e-9, points) == approx(1e-9 / np.log(2), rel=1e-5)


def test_it_does_not_change_with_a_turn_and_meets_qpsks_closed_form():
    snr, turn = np.geomspace(0.01, 3000, 200), np.exp(0.3j)
    for name in "qpsk", "16qam":
        turned = Constellation(turn * dsp.constellation_points(name))
        found = dsp.spectral_efficiency(snr, turned)
        assert found == approx(dsp.spectral_efficiency(snr, name), abs=1e-5)
    # BPSK needs an Eb/N0 of 0.187 dB for half a bit.
    assert dsp.spectral_efficiency(10**0.0187 / 2, Constellation([1, -1])) == approx(0.5, abs=1e-4)


def test_a_precoders_information_is_that_after_an_mmse_equaliser():
    snr, matrix = channel(0, 6, 10), stats.unitary_group.rvs(6, random_state=0)
    errors = np.linalg.inv(np.eye(6) + matrix.conj().T * snr @ matrix).diagonal().real
    assert dsp.spectral_efficiency(snr, precoder=Precoder(matrix)) == approx(-np.log2(errors))
    flat = dsp.spectral_efficiency(np.full(6, 9), "16qam", precoder=Precoder.dft_spread(6))
    assert flat == approx(information(9, Constellation("16qam")), abs=1e-5)


@pytest.mark.parametrize(
    ("precoder", "level_db"),
    [(None, -26.03), (Precoder.dft_spread(128), -21.07), (Precoder.afdm(128, 3 / 256), -21.07)],
    ids=["OFDM", "DFT-spread", "AFDM"],
)
def test_the_published_sidelobes_of_16qam(precoder, level_db):
    """From "CP-OFDM Achieves the Lowest Average Ranging Sidelobe Under QAM/PSK Constellations"."""
    isl = dsp.expected_isl(np.ones(128), True, constellation="16qam", precoder=precoder)
    assert 10 * np.log10(isl / 127) == approx(level_db, abs=0.02)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(0, 3), (1, 3), (2, 3)])
@pytest.mark.parametrize(
    "points", [Constellation([1, -1]), Constellation([2, -1 + 1j, -1 - 3j], [4, 6, 2])], ids=repr
)
def test_expected_sidelobes_are_the_mean_over_all_data(points, shape, periodic):
    symbols, power = max(shape[0], 1), np.array([0.4, 2, 0.6])
    matrices = [stats.unitary_group.rvs(n, random_state=n) for n in shape[::-1] if n > 1]
    precoder = Precoder(*matrices) if shape[0] else None
    labels = np.array(list(itertools.product(range(len(points.points)), repeat=3 * symbols)))
    data = points.points[labels].reshape(-1, symbols, 3)
    x = np.fft.ifft((precoder.precode(data) if precoder else data) * np.sqrt(power / 3), 5) * 5**0.5
    levels = points.probabilities[labels].prod(axis=1) @ np.mean(
        abs(dsp.autocorrelation(x, periodic)) ** 2, axis=1
    )
    for last in 1, 2, 4:
        options = {"constellation": points, "precoder": precoder, "fft_len": 5}
        found = dsp.expected_isl(power, periodic, last, **options)
        assert found == approx(levels[1 : last + 1].sum(), rel=1e-4)


def test_the_examples_send_what_their_names_say():
    data, n = SHAPED.draw(np.random.default_rng(0), (4, 16)), np.arange(16)
    waveform = dsp.Waveform(fft_len=16, active_subcarriers=16, cp_len=0, symbols_per_frame=4)
    chirps = np.exp(2j * np.pi * (3 / 32 * n**2 + np.outer(n, n) / 16 + 0.1 * n[:, None] ** 2)) / 4
    for precoder, expected in [
        (Precoder.dft_spread(16), data.ravel()),
        (Precoder.afdm(16, 3 / 32, 0.1), (data @ chirps).ravel()),
        (Precoder.otfs(16, 4), dsp.otfs_modulate(data.T)),
    ]:
        sent = dsp.ofdm_modulate(waveform, pickle.loads(pickle.dumps(precoder)).precode(data))
        assert sent == approx(expected, abs=1e-5)


def test_the_radar_reaches_the_bound_behind_each_precoder():
    waveform = dsp.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=8)
    power = 1 + 3 * np.linspace(-1, 1, 48) ** 2

    def trial(rng, precoder):
        sent = dsp.ofdm_modulate(waveform, precoder.precode(SHAPED.draw(rng, (8, 48))), power)
        target = dsp.PointTarget(rng.uniform(3, 6), 0, 30 - 10 * np.log10(8 * 48))
        scene = dsp.Scene(waveform, [target], noise_db=0, seed=rng.integers(2**31))
        options = {"waveform": waveform, "remove": "nothing", "max_targets": 1, "clean_up": False}
        (found,) = isac.sense(sent, scene.receive(sent), **options).targets
        return {"error_m": found.range_m - target.range_m}

    precoders = {"DFT": Precoder.dft_spread(48), "AFDM": Precoder.afdm(48, 1 / 96)}
    sweep = {"precoder": precoders | {"OTFS": Precoder.otfs(48, 8)}}
    bound = dsp.ranging_bound(dsp.rms_bandwidth(waveform.frequencies, power), 1000)
    for row in isac.run_study(trial, sweep, 80, rms="error_m").rows:
        assert row["error_m"] == approx(bound, rel=0.24)  # three deviations of 80 errors


@pytest.mark.parametrize(("points", "snr_db"), [(Constellation([-3, -1, 1, 3]), 8), (CLUSTERS, 12)])
def test_the_allocation_agrees_with_a_general_solver(points, snr_db):
    snr, weights = channel(1, 8, snr_db), edges(np.arange(8))

    def best(objective, limit):
        keeps = [{"type": "eq", "fun": lambda p: p.mean() - 1}]
        keeps += [{"type": "ineq", "fun": lambda p: limit - p.var()}]
        options = {"bounds": [(0, 8)] * 8, "constraints": keeps, "tol": 1e-12}
        return optimize.minimize(lambda p: -objective(p), np.ones(8), **options)

    def rate(power):
        return information(snr * power, points).mean()

    highest = -best(rate, 7).fun
    expected = best(lambda p: 0.8 * rate(p) / highest + 0.2 * np.mean(weights * p), 0.3)
    found = dsp.allocate(snr, 0.8, 0.3, constellation=points)
    assert found.objective == approx(-expected.fun, abs=1e-5)
    assert found.power == approx(expected.x, abs=5e-3)
    assert found.rate == approx(rate(found.power), abs=1e-5)


@pytest.mark.parametrize("points", ["64qam", SHAPED, CLUSTERS], ids=repr)
def test_the_certificate_holds(points):
    for seed, (snr_db, kind, alpha, limit) in enumerate(
        itertools.product([-20, 5, 25, 60], ["rayleigh", "fades", "flat"], [0.5, 1], [0.1, np.inf])
    ):
        found = dsp.allocate(channel(seed, 32, snr_db, kind), alpha, limit, constellation=points)
        assert found.power.mean() == approx(1, abs=1e-9)
        assert found.variance <= limit + 1e-9
        assert found.duality_gap < 1e-9
    found = dsp.allocate(channel(0, 32, 15), max_psl_db=-14, constellation=points)
    assert found.duality_gap < 5e-5
    assert peak_db(found.power) == approx(-14, abs=0.02)


def test_the_isl_limit_counts_the_kurtosis():
    waveform = dsp.Waveform(fft_len=256, active_subcarriers=204, cp_len=0, symbols_per_frame=1)
    options = {"fft_len": 256, "constellation": "16qam"}
    found = dsp.allocate(channel(0, 204, 10), max_isl_db=0, **options)
    data = Constellation("16qam").draw(np.random.default_rng(0), (2000, 1, 204))
    symbols = dsp.ofdm_modulate(waveform, data, found.power)
    assert dsp.isl(symbols, True).mean() == approx(1, abs=0.01)
    assert found.periodic_isl == approx(1)
    assert found.aperiodic_isl == approx(dsp.isl(symbols).mean(), rel=0.01)
    with pytest.raises(ValueError, match=r"constellation.* least possible is -1\.83 dB"):
        dsp.allocate(np.ones(204), max_isl_db=-3, **options)  # (256 + 0.32·255)/204 − 1


def test_the_command_and_the_block_take_a_constellation(tmp_path):
    np.savetxt(tmp_path / "h.csv", np.ones(64), header="power")
    command = "allocate", tmp_path / "h.csv", "--snr-db", 10, "--constellation", "16QAM"
    flat, rate = result_of(*command)["flat"], information(10, Constellation("16qam"))
    assert (flat["rate"], flat["periodic_isl"]) == approx((rate, 0.32 * 63 / 64), abs=1e-5)
    assert "rate cannot be 'qpsk'" in refusal_of(*command, "--rate", "qpsk")
    block = isac.waterfilling_allocator(dsp.Waveform(), 1, snr=10, constellation="16qam")
    assert block.allocation().rate == approx(rate, abs=1e-5)
    block.set_constellation(PSK8)
    assert block.allocation().rate == approx(information(10, PSK8), abs=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Constellation([[1, 0], [0, 1]]), "vector of finite numbers"),
        (lambda: Constellation([1, np.nan]), "vector of finite numbers"),
        (lambda: Constellation([1, 1]), "two different points"),
        (lambda: Constellation([1, -1], [1, 0]), "two different points"),
        (lambda: Constellation([1, -1], [1]), "one for each point"),
        (lambda: Constellation([1, -1], [1, -1]), "not negative"),
        (lambda: dsp.expected_isl([1] * 8, constellation=Constellation([0, 1])), "mean must be 0"),
        (lambda: dsp.spectral_efficiency(1, QAM16), r"dsp\.Constellation\(points"),
        (lambda: dsp.spectral_efficiency(1, "8psk"), "rate must be one of"),
        (lambda: dsp.allocate([1, 2], rate="16qam"), "as constellation"),
        (lambda: Precoder(np.fft.fft(np.eye(4))), "must be unitary"),
        (lambda: Precoder(np.eye(4), np.full((2, 2), np.nan)), "over_symbols must be unitary"),
        (lambda: Precoder(np.eye(4)[:3]), "square matrix"),
        (lambda: Precoder.otfs(4, 2).precode(np.ones((4, 2))), r"shape \(2, 4\)"),
        (lambda: dsp.expected_isl([1] * 8, precoder=Precoder(np.eye(4))), "power for 8"),
        (lambda: dsp.spectral_efficiency([1, 2], precoder=np.eye(2)), "must be a Precoder"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.filterwarnings("ignore:.*cannot (show|be shown)")
def test_the_notebook_compares_the_designs():
    matplotlib.use("agg")
    code, names = (ROOT / "apps/notebooks/throughput_against_ranging.py").read_text(), {}
    assert len(re.findall(r"^ *[^#\s]", code, re.MULTILINE)) < 60
    exec(re.sub(r"(?<=TRIALS, RADIO = )\d+", "2", code), names)
    names["plt"].close("all")
    study = names["study"]
    table = study.table().set_index(["snr_db", "design"])
    linked = table.drop("shaped points", level="design")
    assert (linked.throughput / linked.information).between(0.45, 0.9).all()
    at_20_db = linked.throughput[20]
    assert 1.5 < at_20_db["shaped QPSK"] < 2 < at_20_db["flat 16QAM"] < at_20_db["flat 64QAM"]
    assert table["CLEAN found"].mean() > 0.95
    bound = 299792458 / (4 * np.pi * 204 * 240e3 / np.sqrt(12) * np.sqrt(2000))
    assert np.sqrt(np.mean(study.values("CLEAN") ** 2)) == approx(bound, rel=0.3)
    # 64QAM's sidelobes lie 14 dB over the noise, and leave the plain filter's targets only 13 dB.
    plain = table["matched found"].groupby("design").mean()
    assert plain["flat 64QAM"] < 0.8 < plain["flat QPSK"]
