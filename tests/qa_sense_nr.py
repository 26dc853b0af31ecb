"""`sense --waveform nr`, with a transmit recording and without."""

import shlex
from dataclasses import replace

import nr_study
import numpy as np
import pytest
from command_line import call, refusal_of, result_of
from gnuradio import gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.simulation import ClockOffset
from harness import ROOT, complex_noise, run
from listings import assert_prints_what_is_shown, listings, runnable
from scipy import signal

MODEM = isac.NrModem(subcarrier_spacing=120e3, resource_blocks=16, subframes=3)
CELL = isac.NrModem(subcarrier_spacing=30e3, resource_blocks=24, carrier=3.5e9, subframes=12)
TARGETS = [(25, 14, -45), (60, -22, -55)]
PATHS = [(120, 15, -35), (210, 0, -28), (280, -25, -45)]
LEAD = 123_456


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def pair(modem=MODEM, targets=TARGETS, content="qpsk", scene=(), **options):
    x = dsp.nr_signal(modem, content, **options)
    levels = {"leakage_db": -10, "noise_db": -50} | dict(scene)
    return x, dsp.Scene(modem.waveform, targets, **levels).receive(x)


def sense(x, y, modem=MODEM, **options):
    stated = {"waveform": "nr", "sample_rate": modem.sample_rate, "carrier": modem.carrier}
    return isac.sense(x, y, **stated | options)


def assert_found(targets, truth=TARGETS, start_s=0):
    """All of them, and nothing else, within five of their stated deviations."""
    assert len(targets) == len(truth), targets
    for found, (range_m, speed, *_) in zip(
        sorted(targets, key=lambda t: t.range_m), truth, strict=True
    ):
        range_m += speed * (start_s + found.time_s)
        assert abs(found.range_m - range_m) < 5 * found.range_std_m + 0.02 < 10
        assert abs(found.velocity_mps - speed) < 5 * found.velocity_std_mps + 0.002 < 5


@pytest.mark.parametrize(
    ("spacing", "content"), [(15e3, "16qam"), (30e3, "prs"), (60e3, "qpsk"), (120e3, "64qam")]
)
def test_the_timing_the_spacing_and_the_band_are_found(spacing, content):
    modem = replace(MODEM, subcarrier_spacing=spacing, sample_rate=None, subframes=6)
    targets = [(range_m * 120e3 / spacing, speed / 4, gain) for range_m, speed, gain in TARGETS]
    x, y = pair(modem, targets, content, tdd="DDDSU")
    result = sense(x[1357:], y[1357:], modem)
    assert_found(result.targets, targets, 1357 / modem.sample_rate)
    assert f"NR at {spacing / 1e3:g} kHz: 16 resource blocks" in repr(result)
    assert result.limits.prefix_range_m == pytest.approx(87.83 * 120e3 / spacing, rel=1e-3)


def test_a_loaded_cell_as_an_observer_records_it(rng):
    """Partly loaded, noisy, at a rate that is not NR's, and off the subcarriers."""
    grid = MODEM.demodulate(dsp.nr_signal(MODEM, "64qam", tdd="DDDSU"))
    grid *= np.kron(rng.random((24, 4)) < 0.6, np.ones((14, 48)))
    x = MODEM.modulate(grid)
    y = dsp.Scene(MODEM.waveform, TARGETS, -10, -50).receive(x)
    turn = np.exp(2j * np.pi * 31e3 * np.arange(len(x)) / MODEM.sample_rate)
    x += 0.01 * complex_noise(rng, len(x))
    x, y = (signal.resample(z * turn, 75_000) for z in (x, y))
    assert_found(sense(x, y, sample_rate=25e6).targets)


def test_a_range_beyond_the_prefix_keeps_the_times():
    x, y = pair(tdd="DDDSU")
    result = sense(x[9000:], y[9000:], max_range_m=300)
    assert_found(result.targets, start_s=9000 / MODEM.sample_rate)


def test_an_x410_leaves_the_movers_and_no_more():
    x, y = pair(content="64qam", tdd="DDDSU", scene={"impairments": "x410", "noise_db": -60})
    assert_found(sense(x, y, remove="static").targets)


def test_the_long_prefixes_give_a_strong_fast_mover_no_ghosts():
    """On even times, it would have sidebands 48 dB down, at multiples of 10.7 m/s."""
    targets = [(20, 40, -20), (60, -22, -65)]
    result = sense(*pair(targets=targets, scene={"noise_db": -60}))
    assert max(target.snr_db for target in result.targets) > 48 + 17
    assert_found(result.targets, targets)


@pytest.mark.parametrize("max_range_m", [None, 200])
def test_antennas_a_background_and_a_latency(max_range_m):
    antennas = {"antennas_m": (0, 0.5 * 3e8 / MODEM.carrier)}
    wall, mover = (45, 0, -30), (25, 14, -45, 0, 20)
    x, y = pair(targets=[wall, mover], scene=antennas)
    _, empty = pair(targets=[wall], scene=antennas | {"seed": 1})
    y, empty = (np.pad(z, [(0, 0), (late, 0)]) for z, late in ((y, 700), (empty, 900)))
    result = sense(x, y, background=empty, align=True, max_range_m=max_range_m, **antennas)
    assert_found(result.targets, [mover])
    assert result.targets[0].azimuth_deg == pytest.approx(20, abs=1)
    assert "give align=True" in repr(sense(x, y[0]))


def test_each_recorded_burst_is_a_map(tmp_path):
    modem, graph = replace(MODEM, subframes=1, frame_period_s=0.02), gr.top_block()
    source = isac.nr_source(modem, frames=3, fill_gaps=False)
    scene = isac.scene_simulator(modem.waveform, TARGETS, -10, -50)
    graph.connect(source, isac.recording_sink(tmp_path / "tx", modem.waveform))
    graph.connect(source, scene, isac.recording_sink(tmp_path / "rx", modem.waveform))
    run(graph)
    result = isac.sense(tmp_path / "tx", tmp_path / "rx", waveform="nr")
    assert [each.time_s for each in result] == pytest.approx([0.0005, 0.0205, 0.0405], abs=1e-5)
    for each in result:
        assert_found(each.targets)


def test_silence_and_nan_cost_only_their_own_time():
    x, y = (np.pad(z, (700_000, 0)) for z in pair())
    x[-5000], y[-9000] = np.nan, np.inf
    assert_found(sense(x, y, frames=100).targets, start_s=-700_000 / MODEM.sample_rate)


@pytest.mark.parametrize(("content", "known_db"), [("16qam", 2.76), ("64qam", 4.29)])
def test_qam_costs_no_more_than_its_known_loss(content, known_db):
    assert 1 < nr_study.map_loss_db(content, "reciprocal") < known_db


def test_the_study_meets_the_bound_that_shaped_power_lowers(rng):
    flat, shaped = ([nr_study.trial(rng, is_shaped=s) for _ in range(4)] for s in (False, True))
    ratios = [run["range_error_m"] / run["range_bound_m"] for run in flat + shaped]
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.8
    beta = dsp.rms_bandwidth(nr_study.MODEM.frequencies, np.repeat(nr_study.SHAPED, 12))
    least_m = dsp.ranging_bound(beta, 10 ** (shaped[0]["snr_db"] / 10))
    assert shaped[0]["range_bound_m"] == pytest.approx(least_m, rel=0.01)
    assert least_m < 0.8 * flat[0]["range_bound_m"]


def heard(content="16qam", offset_hz=9e3, **options):
    """By a receiver with one crystal of its own, from some time before the SS/PBCH block."""
    settings = {"tdd": "DDDSU", "ssb": True, "cell_id": 833} | options
    x = np.r_[tuple(dsp.nr_signal(CELL, content, **settings, frame=k) for k in (4, 5))]
    y = dsp.Scene(CELL.waveform, PATHS, -10, -45).receive(x[LEAD:])
    return ClockOffset(CELL.waveform, offset_hz, 9e3 / CELL.carrier * 1e6).apply(y)


@pytest.mark.parametrize(("content", "pilots"), [("16qam", "DM-RS"), ("prs", "PRS")])
def test_with_no_reference_the_cell_is_found_and_its_pilots_give_the_paths(content, pilots):
    result = sense(None, heard(content), CELL)
    assert result.cell_id == 833 and f"by its {pilots} on 24 resource blocks" in repr(result)
    assert_found(result.targets, PATHS)
    assert all(each.excess_path_m == 2 * each.range_m for each in result.targets)


def test_a_receiver_that_is_tuned_elsewhere_has_only_the_ssb():
    result = sense(None, heard(offset_hz=-1.234e6), CELL, subcarrier_spacing=30e3)
    assert result.cell_id == 833 and "by its SSB" in repr(result)
    assert any(abs(each.range_m - 210) < 3 for each in result.targets)


@pytest.mark.parametrize("spacing", [15e3, 120e3])
def test_a_cell_is_found_at_0_db(spacing, rng):
    modem = replace(CELL, subcarrier_spacing=spacing, sample_rate=None, subframes=1)
    x = dsp.nr_signal(modem, "prs", ssb=True, cell_id=1007, backoff_db=0)
    y = x * np.sqrt(288 / 512) + complex_noise(rng, len(x))
    assert sense(None, np.roll(y, 777), modem, subcarrier_spacing=spacing).cell_id == 1007


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (x, y) = tmp_path_factory.mktemp("nr"), pair(tdd="DDDSU")
    cell = dsp.nr_signal(replace(CELL, subframes=2), ssb=True, cell_id=5)
    noise = complex_noise(np.random.default_rng(0), 20_000)
    for name, samples in {"tx": x, "rx": y, "cell": cell, "noise": noise + 3}.items():
        samples.astype(np.complex64).tofile(folder / f"{name}.cf32")
    return folder


def command(files, rate, options):
    paths = (f"{name}.cf32" for name in files.split())
    return "sense", *paths, "--sample-rate", rate, "--carrier", 28e9, *options.split()


NR = "--waveform nr --subcarrier-spacing"


@pytest.mark.parametrize(
    ("files", "rate", "options", "advice"),
    [
        ("tx rx", 30.72e6, f"{NR} 30e3", "fit --subcarrier-spacing 120e3"),
        ("tx rx", 30.72e6, f"{NR} 120", "is it 120e3?"),
        ("tx rx", 61.44e6, f"{NR} 120e3", "fit --sample-rate 30.72e6"),
        ("tx rx", 30.72, f"{NR} 120e3", "is it 30.72e6?"),
        ("tx rx", 30e6, f"{NR} 120e3", "fit --sample-rate 30.72e6"),
        ("tx rx", 15.36e6, f"{NR} 60e3", "--sample-rate 30.72e6 and --subcarrier-spacing 120e3"),
        ("tx rx", 30.72e6, f"{NR} 120e3 --resource-blocks 11", "give --resource-blocks 16"),
        ("tx rx", 30.72e6, f"{NR} 120e3 --resource-blocks 66", "give --resource-blocks 16"),
        ("tx rx", 30.72e6, "--resource-blocks 16", "need --waveform nr"),
        ("tx rx", 30.72e6, "--waveform nr --cross-ambiguity", "no --cross-ambiguity"),
        ("noise rx", 30.72e6, "--waveform nr", "no cyclic prefixes of NR"),
        ("cell", 15.36e6, f"{NR} 15e3", "--subcarrier-spacing 30e3"),
        ("cell", 23.04e6, f"{NR} 30e3", "--sample-rate 15.36e6"),
        ("cell", 15.36e6, f"{NR} 30e3 --resource-blocks 25", "give --resource-blocks 24"),
        ("cell", 15.36e6, "--waveform nr --align", "need REFERENCE"),
        ("cell", 15.36e6, "", "needs REFERENCE and RECEIVED"),
        ("noise", 15.36e6, "--waveform nr", "no NR cell"),
    ],
)
def test_a_wrong_option_gets_the_likely_right_one(folder, files, rate, options, advice):
    assert advice in refusal_of(*command(files, rate, options), cwd=folder)


def test_too_many_blocks_may_be_a_light_load(folder):
    result = result_of(*command("tx rx", 30.72e6, f"{NR} 120e3 --resource-blocks 18"), cwd=folder)
    assert len(result["targets"]) == 2 and result["cell_id"] is None
    assert "give --resource-blocks 16" in result["notes"][-1]


def test_the_manuals_commands_print_what_it_shows(tmp_path, monkeypatch):
    page = ROOT / "docs/nr.md"
    monkeypatch.chdir(tmp_path)
    exec(listings(page, "python")[0], {})
    done = [call(*shlex.split(line)[1:], cwd=tmp_path) for line in runnable(page)]
    assert [each.status for each in done] == [0, 0]
    assert_prints_what_is_shown(page, b"".join(each.out for each in done).decode())
