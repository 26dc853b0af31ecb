"""The reflector probe, against the Cramér-Rao bound of a scene whose SNR is known."""

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac.dsp.simulation import Room, Walker
from harness import collect, messages, run, top_block

WAVEFORM = isac.Waveform(
    sample_rate=122.88e6,
    carrier=28e9,
    fft_len=128,
    active_subcarriers=102,
    cp_len=32,
    symbols_per_frame=2,
    frame_period_s=1 / 1920,
)
LOOKS, RANGE_M = 192, 24.3
REFLECTOR = isac.PointTarget(RANGE_M, gain_db=-40)
ROOM, WALKER = Room(60, max_range_m=35), Walker([(0, 7), (1, 12)])
OFFSETS = np.linspace(-1, 1, 102)
POWERS = {"flat": np.ones(102), "edges": 0.6 + OFFSETS**2, "middle": 1.1 - OFFSETS**2}


def probed(probe, bodies, maps=1, power=None, **radio):
    """What it published."""
    graph = top_block()
    source = isac.ofdm_source(WAVEFORM, power=power, frames=maps * LOOKS, fill_gaps=False)
    scene = isac.scene_simulator(WAVEFORM, bodies, **{"leakage_db": -5, "noise_db": -60} | radio)
    radar = isac.range_doppler(WAVEFORM, frames=LOOKS, max_velocity_mps=5, clean_up=False)
    graph.connect(source, radar, probe)
    graph.connect(source, scene, (radar, 1))
    store = collect(graph, probe, "reflector")
    run(graph)
    assert probe.error is None
    return messages(store)


def bound_m(power):
    """var(τ) = 1 / (8π²·β²·E/N₀), at −15 dBFS."""
    snr = 10 ** ((-15 + REFLECTOR.gain_db + 60) / 10) * 128 * 2
    beta = np.sqrt(np.cov(WAVEFORM.frequencies, aweights=power, bias=True))
    return 299792458 / 2 / np.sqrt(8 * np.pi**2 * beta**2 * snr)


@pytest.fixture(scope="module")
def background():
    probe = isac.reflector_probe(RANGE_M, learn_background=True)
    assert [each["looks"] for each in probed(probe, [ROOM], maps=2, seed=1)] == [0, 0]
    return probe.background()


@pytest.mark.parametrize("power", POWERS)
def test_error_follows_the_bound_among_clutter_and_a_walker(background, power):
    probe = isac.reflector_probe(RANGE_M, background=background)
    said = probed(probe, [ROOM, WALKER, REFLECTOR], maps=4, power=POWERS[power])
    result = probe.result()
    assert [each["looks"] for each in said] == [LOOKS * k for k in range(1, 5)]
    assert said[-1] == pytest.approx({"time_s": 0.35, **result}, rel=1e-3)
    assert result["bound_m"] == pytest.approx(bound_m(POWERS[power]), rel=0.04)
    assert 0.93 < result["range_error_m"] / bound_m(POWERS[power]) < 1.2


def test_a_wrong_tape_is_an_error_and_does_not_pull_the_range(background):
    probe = isac.reflector_probe(RANGE_M + 0.9, background=background * 1.1 * np.exp(2j))
    (said,) = probed(probe, [ROOM, REFLECTOR])
    assert said["range_m"] == pytest.approx(RANGE_M, abs=0.03)
    assert said["range_error_m"] == pytest.approx(0.9, abs=0.03)


def test_a_reflector_that_stands_clear_needs_no_background():
    (said,) = probed(isac.reflector_probe(RANGE_M), [Room(30, max_range_m=14), REFLECTOR])
    assert said["range_error_m"] == pytest.approx(bound_m(POWERS["flat"]), rel=0.2)


def test_the_window_is_a_second():
    said = probed(isac.reflector_probe(RANGE_M), [REFLECTOR], maps=11)
    assert said[-1]["looks"] == 10 * LOOKS


@pytest.mark.parametrize(
    ("range_m", "has_background", "bodies"),
    [
        (RANGE_M, True, [ROOM, WALKER]),
        (RANGE_M + 3, True, [ROOM, REFLECTOR]),
        (7, True, [ROOM, WALKER]),
        (6, False, [ROOM]),
        (RANGE_M, False, [isac.PointTarget(RANGE_M, gain_db=-60)]),
        (1000, False, [REFLECTOR]),
    ],
)
def test_gives_no_number_without_a_reflector(background, range_m, has_background, bodies):
    probe = isac.reflector_probe(range_m, background=background if has_background else None)
    (said,) = probed(probe, bodies)
    assert said["looks"] == 0
    assert np.isnan([said[key] for key in ("range_m", "range_error_m", "bound_m")]).all()


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="range_m"):
        isac.reflector_probe(0)
    with pytest.raises(ValueError, match="background"):
        isac.reflector_probe(5, background=[np.nan] * 102)
