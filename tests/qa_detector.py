"""The detector among bodies, clutter and gaps, and on scenes that others measured."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from harness import complex_noise
from radar_echoes import SMALL, C, Target, assert_found, detect, frames_of, grids, scene
from radio_faults import body, real_scene, room

RANGE_CELL, VELOCITY_CELL = SMALL.range_resolution_m, SMALL.velocity_resolution_mps
FAINT = [Target(35.2, 20.0, 24), Target(8.3, -50.0, 22)]
each_scheme = pytest.mark.parametrize("scheme", ["ofdm", "otfs"])


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def split(found, range_m, reach_m):
    """The detections within reach of that range, and the others."""
    near = [each for each in found if abs(each.range_m - range_m) < reach_m]
    return near, [each for each in found if each not in near]


@each_scheme
@pytest.mark.parametrize("spreads", [(0.3, 2), (0.5, 30), (4, 1), (4, 30)], ids=str)
def test_a_body_neither_hides_faint_targets_nor_uses_up_the_limit(rng, scheme, spreads):
    parts = body(rng, 20, 20, 70, *spreads, count=20)
    signals = scene(rng, SMALL, grids(rng, SMALL, 1, scheme), parts + FAINT)
    result = detect(SMALL, *signals, detector=Detector(max_targets=20))
    own, others = split(result.targets, 20, spreads[0] / 2 + 2 * RANGE_CELL)
    assert own
    assert result.is_complete
    assert_found(others, FAINT, 0.2, 1.2)


def test_a_body_smaller_than_a_cell_is_one_detection_that_owns_its_uncertainty(rng):
    parts = body(rng, 20, 20, 70, 0.3, 2)
    (found,) = detect(SMALL, *scene(rng, SMALL, grids(rng, SMALL), parts)).targets
    point_std = np.sqrt(6 / 10 ** (found.snr_db / 10)) / (2 * np.pi) * VELOCITY_CELL
    assert found.velocity_std_mps > 10 * point_std
    assert found.velocity_mps == pytest.approx(20, abs=2)


@each_scheme
@pytest.mark.parametrize("apart", [(1.3, 0), (0, 1.3), (1.1, 1.1)], ids=str)
def test_neighbours_are_fitted_jointly(rng, scheme, apart):
    targets = [
        Target(20, 20, 55),
        Target(20 + apart[0] * RANGE_CELL, 20 + apart[1] * VELOCITY_CELL, 45),
    ]
    found = detect(SMALL, *scene(rng, SMALL, grids(rng, SMALL, 1, scheme), targets)).targets
    assert_found(found, targets, 0.02 * RANGE_CELL, 0.02 * VELOCITY_CELL)


@each_scheme
def test_movers_come_before_300_fixed_reflectors(rng, scheme):
    waveform = isac.Waveform(carrier=56e9, symbols_per_frame=128)
    movers = [Target(12.2, 9.3, 55), Target(31.1, -17.2, 35), Target(55.3, 24.1, 22)]
    grid = grids(rng, waveform, 1, scheme)
    signals = real_scene(rng, waveform, grid, movers, leakage_db=40, reflectors=room(rng))
    settings = {"remove": "leakage", "max_range_m": 600}
    found = detect(waveform, *signals, detector=Detector(max_targets=10), **settings).targets
    assert len(found) == 10
    assert_found([each for each in found if abs(each.velocity_mps) > 0.2], movers)


def test_of_a_swarm_the_strongest_are_found(rng):
    cells = rng.permutation([(r, v) for r in range(4, 46, 5) for v in range(-15, 16, 5) if v])
    places = (cells + rng.uniform(0, 1, cells.shape)) * [RANGE_CELL, VELOCITY_CELL]
    targets = [Target(*place, 55 if k < 30 else 35) for k, place in enumerate(places)]
    signals = scene(rng, SMALL, grids(rng, SMALL), targets)
    result = detect(SMALL, *signals, detector=Detector(max_targets=30))
    assert not result.is_complete
    assert_found(result.targets, targets[:30])


def share_found(rng, snr_db, power=1.0, **settings):
    hits = 0
    for _ in range(12):
        cells = np.c_[5 + 9 * np.arange(5), rng.choice([-30, -20, 10, 25], 5)] + rng.random((5, 2))
        targets = [Target(r * RANGE_CELL, v * VELOCITY_CELL, snr_db) for r, v in cells]
        signals = scene(rng, SMALL, grids(rng, SMALL, power=power), targets)
        ranges = np.array([each.range_m for each in detect(SMALL, *signals, **settings).targets])
        hits += sum(np.any(abs(ranges - target.range_m) < RANGE_CELL / 2) for target in targets)
    return hits / 60


def test_the_default_window_suits_shaped_power(rng):
    power = dsp.allocate(rng.exponential(10, 200), alpha=0.5, max_variance=1).power
    assert share_found(rng, 19, power) > 0.95
    sent, received = scene(rng, SMALL, grids(rng, SMALL), FAINT)
    flat, hamming = (detect(SMALL, sent, received, window=name) for name in ("auto", "hamming"))
    np.testing.assert_array_equal(flat.power, hamming.power)


def test_a_fit_wins_back_what_the_windows_cost(rng):
    # CFAR's threshold is 12.7 dB, and the windows and the bins cost 3.8 dB: it would find half.
    assert share_found(rng, 16.5) > 0.8


def test_faint_peaks_add_few_false_alarms(rng):
    sent = scene(rng, SMALL, grids(rng, SMALL), [])[0]
    detector, alarms, expected = Detector(pfa=2e-5), 0, 0
    while expected < 60:
        result = detect(
            SMALL, sent, complex_noise(rng, *sent.shape), None, detector, max_range_m=149
        )
        alarms, expected = alarms + len(result.targets), expected + 2e-5 * result.power.size
    assert 0.6 < alarms / expected < 1.5


# A frame of 0.125 ms resolves 4.3 m/s.
@each_scheme
@pytest.mark.parametrize("remove", ["static", "leakage"])
@pytest.mark.parametrize("period_s", [2.5e-4, 1e-3, 4e-3])
@pytest.mark.parametrize("velocity_mps", [1.2, -2.3, 6.5])
def test_across_gaps_a_speed_does_not_alias(rng, scheme, remove, period_s, velocity_mps):
    waveform, numbers = replace(SMALL, frame_period_s=period_s), range(6)
    target, wall = Target(9.0, velocity_mps, 55), Target(20.0, 0, 50)
    signals = scene(rng, waveform, grids(rng, waveform, 6, scheme), [target, wall])
    found = detect(waveform, *signals, numbers, remove=remove).targets
    between_aliases = C / waveform.carrier / 2 / period_s
    assert_found(found, [target, wall][: 1 + (remove == "leakage")], 0.1, between_aliases / 8)


@pytest.mark.parametrize("velocity_mps", [0.03, 1.27, -2.3])
def test_an_alias_that_stays_open_shows_in_the_deviation(rng, velocity_mps):
    waveform = replace(SMALL, frame_period_s=4e-3)
    signals = scene(rng, waveform, grids(rng, waveform, 6), [Target(9.0, velocity_mps, 26)])
    (found,) = detect(waveform, *signals).targets
    assert abs(found.velocity_mps - velocity_mps) < 4 * found.velocity_std_mps < 1


@pytest.mark.parametrize("velocity_mps", [1.2, 1.25, -3.0])
def test_a_walker_that_crosses_range_cells_between_frames_keeps_its_speed(rng, velocity_mps):
    waveform = replace(SMALL, carrier=28e9, sample_rate=26.67e6, frame_period_s=0.4)
    signals = scene(rng, waveform, grids(rng, waveform, 18), [Target(90.0, velocity_mps, 50)])
    found = max(detect(waveform, *signals).targets, key=lambda target: target.snr_db)
    assert abs(found.velocity_mps - velocity_mps) < 4 * found.velocity_std_mps < 0.3


@pytest.mark.parametrize("numbers", [(0, 41), (0, 17, 41), (0, 1, 40, 41)])
def test_a_map_that_has_lost_nearly_all_its_frames_gives_no_wrong_range(rng, numbers):
    waveform = replace(SMALL, carrier=6e9, symbols_per_frame=12, frame_period_s=2.4e-3)
    targets = [Target(0, 0, 55), Target(1.3, 1.2, 35)]
    for _ in range(20):
        frames = scene(rng, waveform, grids(rng, waveform, len(numbers)), targets, numbers=numbers)
        found = detect(waveform, *frames, numbers, max_velocity_mps=5).targets
        ranges = [each.range_m for each in sorted(found, key=lambda each: -each.snr_db)[:1]]
        assert ranges == pytest.approx([1.36] * (len(numbers) > 3), abs=0.1)


def test_a_stated_top_speed_settles_the_alias(rng):
    waveform = replace(SMALL, frame_period_s=4e-3)
    signals = scene(rng, waveform, grids(rng, waveform, 6), [Target(9.0, 0.03, 26)])
    (found,) = detect(waveform, *signals, max_velocity_mps=0.06).targets
    assert abs(found.velocity_mps - 0.03) < 4 * found.velocity_std_mps < 0.004


def on_our_symbols(rng, waveform, channel, noise=0.0):
    """The map of a measured channel H[time, frequency], one symbol for each sweep."""
    grid = grids(rng, waveform, 1, waveform.scheme)
    received = frames_of(waveform, grid * channel)[0] + noise * complex_noise(
        rng, waveform.frame_len
    )
    return Detector().detect(
        Integrator(Processing(waveform)).add(0, frames_of(waveform, grid)[0], received)
    )


@each_scheme
@pytest.mark.parametrize("antenna", [0, 3])
def test_the_two_movers_of_a_measured_fmcw_frame(data, rng, scheme, antenna):
    channel = np.load(data / "two-movers" / "doppler_example_1.npy")[:, antenna].conj()
    waveform = isac.Waveform(
        fft_len=128, active_subcarriers=128, cp_len=127, symbols_per_frame=128, scheme=scheme
    )
    result = on_our_symbols(rng, waveform, channel)
    strongest = sorted(result.targets, key=lambda target: -target.snr_db)
    cells = [
        (t.range_m / result.range_step_m, t.velocity_mps / result.velocity_step_mps)
        for t in strongest
    ]
    assert any(abs(r - 60) < 1 and abs(v - 7) < 1 for r, v in cells[:4])
    assert any(58 < r < 62 and -11 < v < -5 for r, v in cells[:4])
    assert result.is_complete


@each_scheme
def test_the_person_car_and_drone_of_a_ray_traced_street(data, rng, scheme):
    street = np.load(data / "ray-traced-street" / "street.npz")
    waveform = isac.Waveform(cp_len=320, symbols_per_frame=2048, scheme=scheme)
    times = (np.arange(2048) - 1023.5) * waveform.symbol_len / waveform.sample_rate
    in_time = street["gain_0"][0] * np.exp(2j * np.pi * np.outer(times, street["doppler_hz_0"]))
    in_frequency = np.exp(-2j * np.pi * np.outer(street["delay_s_0"], waveform.frequencies))
    faintest = np.abs(street["gain_0"][0, street["is_target_0"]]).min()
    result = on_our_symbols(rng, waveform, in_time @ in_frequency, noise=50 * faintest)
    paths = np.c_[street["delay_s_0"] * C / 2, street["doppler_hz_0"]][street["is_target_0"]]
    found = np.array([(target.range_m, target.doppler_hz) for target in result.targets])
    for direct in (25.87 / 2, -243), (70.51 / 2, 2596), (102.59 / 2, -1434):
        assert np.all(abs(found - direct) < [0.1, 10], axis=1).any()
    for each in found:  # the others are their bounces off the walls
        assert np.all(abs(paths - each) < [0.8, 90], axis=1).any()
