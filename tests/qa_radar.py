"""The radar's mathematics, against echoes written straight from the formula."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from gnuradio.isac import dsp
from gnuradio.isac.dsp.bounds import ranging_bound, rms_bandwidth
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from harness import complex_noise
from radar_echoes import SMALL, C, Target, assert_found, detect, echoes, grids, scene

SCHEMES = ["ofdm", "otfs"]
RANGE_CELL, VELOCITY_CELL = SMALL.range_resolution_m, SMALL.velocity_resolution_mps
LEAKAGE = Target(0.13, 0, 80)
MOVERS = [Target(10.3, 12.0, 50), Target(27.9, -25.0, 28)]
WALL = Target(18.4, 0, 45)
EDGES_ONLY = np.abs(np.arange(200) - 99.5) > 45


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def found_in(rng, targets, scheme="ofdm", power=1.0, waveform=SMALL, noise=1.0, **settings):
    grid = grids(rng, waveform, 1, scheme, power)
    return detect(waveform, *scene(rng, waveform, grid, targets, noise), **settings).targets


@pytest.mark.parametrize("filter", ["matched", "reciprocal"])
@pytest.mark.parametrize("oversampling", [1, 3])
def test_map_equals_its_definition(rng, filter, oversampling):
    waveform = replace(SMALL, fft_len=40, active_subcarriers=31, cp_len=10, symbols_per_frame=9)
    sent, received = complex_noise(rng, 2, 1, waveform.frame_len)
    processing = Processing(
        waveform, filter=filter, window="hann", remove="nothing", oversampling=oversampling
    )
    power = Integrator(processing).add(0, sent[0], received[0]).power

    k, m = np.arange(31) - 15, np.arange(9) - 4
    x, y = (np.fft.fft(z.reshape(9, 50)[:, 10:], norm="ortho")[:, k] for z in (sent, received))
    taps = x.conj() * np.outer(np.cos(np.pi * m / 9), np.cos(np.pi * k / 31)) ** 2
    if filter == "reciprocal":
        taps /= np.abs(x) ** 2 + 0.1 * np.mean(np.abs(x) ** 2)
    delays = np.arange(power.shape[1]) / oversampling - 2
    rates = (np.arange(len(power)) - len(power) // 2) / oversampling
    by_rate = np.exp(2j * np.pi * np.outer(rates, m) / 9)
    by_delay = np.exp(2j * np.pi * np.outer(k, delays) / 40)
    expected = np.abs(by_rate @ (y * taps) @ by_delay) ** 2 / np.sum(np.abs(taps) ** 2)
    np.testing.assert_allclose(power, expected, atol=1e-4)


def test_an_approaching_target_raises_the_frequency(rng):
    sent = scene(rng, SMALL, grids(rng, SMALL), [])[0]
    t = np.arange(SMALL.frame_len) / SMALL.sample_rate
    received = np.roll(sent, 20) * np.exp(2j * np.pi * 30e3 * t)
    result = detect(SMALL, sent, received)
    (target,) = result.targets
    assert target.range_m == pytest.approx(20 / SMALL.sample_rate * C / 2, abs=1e-3)
    assert target.velocity_mps == pytest.approx(-30e3 * C / (2 * SMALL.carrier), abs=1e-2)
    assert target.doppler_hz == pytest.approx(30e3, rel=1e-3)
    row, column = np.unravel_index(result.power.argmax(), result.power.shape)
    assert result.ranges_m[column] == pytest.approx(target.range_m, abs=1e-3)
    assert result.velocities_mps[row] == pytest.approx(target.velocity_mps, abs=VELOCITY_CELL / 2)


def errors_and_deviations(rng, grid, snr_db, trials):
    """Each map holds four targets, which lie too far apart to share their noise."""
    rows = []
    for trial in range(0, trials, 4):
        if trial % 40 == 0:
            ranges = rng.permutation([3, 10, 17, 24]) + rng.uniform(0, 4, 4)
            speeds = np.array([12, -12, 36, -36]) * rng.uniform(1, 1.25, 4)
            targets = [Target(*place, snr_db) for place in zip(ranges, speeds, strict=True)]
            sent, echo = scene(rng, SMALL, grid, targets, noise=0)
        result = detect(SMALL, sent, echo + complex_noise(rng, *echo.shape))
        for found, target in product(result.targets, targets):
            error = found.range_m - target.range_at(found.time_s)
            if abs(error) < RANGE_CELL / 2:
                slip = found.velocity_mps - target.velocity_mps
                rows.append((error, slip, found.range_std_m, found.velocity_std_mps))
    assert len(rows) >= 0.97 * trials
    return np.sqrt(np.mean(np.square(rows), axis=0)).reshape(2, 2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("snr_db", [20, 50])
def test_errors_are_within_1_db_of_the_bound(rng, scheme, snr_db):
    errors, stated = errors_and_deviations(rng, grids(rng, SMALL, 1, scheme), snr_db, 400)
    # A flat band, or a steady time, of one resolution cell gives √(6 / SNR) / 2π of a cell.
    bound = np.sqrt(6 / 10 ** (snr_db / 10)) / (2 * np.pi) * np.array([RANGE_CELL, VELOCITY_CELL])
    assert np.abs(20 * np.log10(errors / bound)).max() < 1
    assert stated == pytest.approx(errors, rel=0.12)


@pytest.mark.parametrize("method", ["two_stage", "exact"])
def test_shaping_pays_as_its_bound_says(rng, method):
    power = dsp.allocate(rng.exponential(10, 200), 0.5, 1.0, method=method).power
    (error, _), _ = errors_and_deviations(rng, grids(rng, SMALL, power=power), 30, 400)
    bound = ranging_bound(rms_bandwidth(SMALL.frequencies, power), 1000)
    assert bound < 0.9 * ranging_bound(rms_bandwidth(SMALL.frequencies), 1000)
    assert error == pytest.approx(bound, rel=0.1)


@pytest.mark.parametrize(
    ("pfa", "method", "settings"),
    [
        (1e-3, "ordered_statistic", {}),
        (1e-3, "cell_averaging", {}),
        (1e-3, "ordered_statistic", {"window": "rectangular", "filter": "reciprocal"}),
        (1e-3, "ordered_statistic", {"window": "blackman_harris", "oversampling": 3}),
        (1e-3, "cell_averaging", {"max_range_m": 2}),
        (1e-5, "ordered_statistic", {"max_range_m": 149}),
        (1e-5, "cell_averaging", {"max_range_m": 149, "oversampling": 2}),
    ],
)
@pytest.mark.parametrize("power", [1.0, EDGES_ONLY], ids=["flat", "hollow"])
def test_false_alarms_are_as_set(rng, pfa, method, settings, power):
    sent = scene(rng, SMALL, grids(rng, SMALL, 1, "otfs", power), [])[0]
    detector, alarms, expected = Detector(pfa=pfa, method=method, max_targets=1000), 0, 0
    while expected < 50:
        result = detect(SMALL, sent, complex_noise(rng, *sent.shape), None, detector, **settings)
        alarms, expected = alarms + len(result.targets), expected + pfa * result.power.size
    assert 0.5 < alarms / expected < 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_scenes_give_their_targets_and_no_ghosts(rng, scheme):
    found = ghosts = 0
    for _ in range(20):
        cells = rng.permutation([(r, v) for r in (5, 14, 23, 32, 41) for v in (-5, 4)])[:5]
        places = (cells + rng.uniform(0, 1, (5, 2))) * [RANGE_CELL, VELOCITY_CELL]
        targets = [Target(*place, rng.uniform(20, 55)) for place in places]
        detections = found_in(rng, [LEAKAGE, *targets], scheme)
        hits = sum(
            any(
                np.hypot(d.range_m - t.range_m, (d.velocity_mps - t.velocity_mps) / 6) < 0.3
                for d in detections
            )
            for t in targets
        )
        found, ghosts = found + hits, ghosts + len(detections) - hits
    assert found >= 98
    assert ghosts <= 2


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("remove", ["static", "leakage"])
def test_a_mover_60_db_below_the_leakage(rng, scheme, remove):
    mover = Target(4.1, 11.0, 25)
    assert_found(found_in(rng, [Target(0.2, 0, 85), mover], scheme, remove=remove), [mover])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("power", [1.0, EDGES_ONLY], ids=["flat", "hollow"])
def test_a_target_40_db_below_another_8_cells_away(rng, scheme, power):
    targets = [Target(12.2, 7.0, 67), Target(12.2 + 8 * RANGE_CELL, 7.0, 27)]
    assert_found(found_in(rng, targets, scheme, power), targets)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("remove", ["static", "leakage"])
@pytest.mark.parametrize("numbers", [range(18), [0, 1, 2, 5, 6, 9, 16, 17]], ids=["all", "holes"])
def test_a_person_30_db_below_a_wall(rng, scheme, remove, numbers):
    waveform = replace(SMALL, carrier=28e9, symbols_per_frame=8, frame_period_s=1.2e-3)
    assert Processing(waveform, frames=18).limits.velocity_resolution_mps < 0.25
    wall, people = Target(9.3, 0, 60), [Target(9.3, 1.0, 30), Target(20.1, -1.9, 28)]
    power = rng.exponential(size=(len(numbers), 1, 200))
    grid = grids(rng, waveform, len(numbers), scheme, power)
    frames = scene(rng, waveform, grid, [LEAKAGE, wall, *people], numbers=numbers)
    found = detect(waveform, *frames, numbers, remove=remove).targets
    assert_found(found, people + [wall] * (remove == "leakage"), velocity_mps=0.02)


@pytest.mark.parametrize("migrate", [True, False])
def test_a_target_may_cross_a_cell_within_a_map_or_stay_put(rng, migrate):
    waveform = replace(SMALL, sample_rate=1e6, carrier=20e6, symbols_per_frame=16)
    target = Target(2000.0, 2000.0, 60)
    frames = scene(rng, waveform, grids(rng, waveform, 16), [target], migrate=migrate)
    processing = {"max_velocity_mps": 11_000}
    (found,) = detect(waveform, *frames, **processing).targets
    assert found.range_m == pytest.approx(target.range_at(found.time_s * migrate), abs=2)
    assert found.velocity_mps == pytest.approx(target.velocity_mps, abs=1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("remove", ["static", "leakage", "nothing"])
@pytest.mark.parametrize("noise", [0, 1])
def test_removal_leaves_what_it_says_on_link_frames(rng, scheme, remove, noise):
    link = LinkTransmitter(replace(SMALL, scheme=scheme))
    grid = dsp.ofdm_demodulate(SMALL, link.next_frame(EDGES_ONLY * 1.0))[None]
    found = detect(SMALL, *scene(rng, SMALL, grid, [LEAKAGE, WALL, *MOVERS], noise), remove=remove)
    kept = {"static": [], "leakage": [WALL], "nothing": [WALL, LEAKAGE]}[remove]
    assert_found(found.targets, MOVERS + kept)
    assert (found.power[:, :4].max() > 0.1 * found.power.max()) == (remove == "nothing")


@pytest.mark.parametrize("window", ["rectangular", "hamming", "hann", "blackman_harris"])
@pytest.mark.parametrize("filter", ["matched", "reciprocal"])
def test_every_window_and_filter_measures_alike(rng, window, filter):
    found = found_in(rng, [LEAKAGE, *MOVERS], "otfs", window=window, filter=filter, oversampling=2)
    assert_found(found, MOVERS)
    assert [target.snr_db for target in found] == pytest.approx([50, 28], abs=1)


def test_the_reciprocal_filter_lowers_the_pedestal_of_otfs(rng):
    sent, received = scene(rng, SMALL, grids(rng, SMALL, 1, "otfs"), [Target(9, 0, 0)], noise=0)

    def pedestal(**settings):
        processing = Processing(SMALL, window="hann", remove="nothing", **settings)
        power = Integrator(processing).add(0, sent[0], received[0]).power
        return np.median(power) / np.log(2) / power.max()

    assert pedestal() == pytest.approx(1.5**2 / 20_000, rel=0.25)
    assert pedestal(filter="reciprocal", regularisation=1e-3) < pedestal() / 100


def test_a_learnt_background_is_subtracted_and_adds_no_ghosts(rng):
    room, newcomer = [LEAKAGE, WALL], Target(WALL.range_m + 0.5, 0, 30)
    integrator = Integrator(Processing(SMALL, remove="nothing"))
    for _ in range(5):
        integrator.set_background(None)
        (sent,), (empty,) = scene(rng, SMALL, grids(rng, SMALL, 1, "otfs"), room)
        integrator.learn_background(sent, empty)
        (sent,), (received,) = scene(rng, SMALL, grids(rng, SMALL, 1, "otfs"), [*room, newcomer])
        assert_found(Detector().detect(integrator.add(0, sent, received)).targets, [newcomer])


def test_an_echo_beyond_a_prefix_that_is_relied_on_weakens_by_what_spills(rng):
    target = Target(SMALL.prefix_range_m * 2, 15.0, 40)
    (found,) = found_in(rng, [target], max_range_m=100, relies_on_prefix=True)
    inside = 1 - (64 + 4) / 256
    assert_found([found], [target])
    assert found.snr_db == pytest.approx(40 + 20 * np.log10(inside), abs=1.5)


def test_an_echo_beyond_the_map_casts_no_ghosts_into_it(rng):
    assert not found_in(rng, [Target(25.0, 15.0, 60)], power=EDGES_ONLY, max_range_m=20)


def test_a_fast_target_aliases_where_the_limits_say(rng):
    limit = Processing(SMALL).limits.unambiguous_velocity_mps
    assert limit == pytest.approx(C / SMALL.carrier / 4 * SMALL.sample_rate / SMALL.symbol_len)
    found = found_in(rng, [Target(9.0, 1.2 * limit, 45)])
    assert_found(found, [Target(9.0, -0.8 * limit, 45)])


def test_data_that_repeats_gives_no_ghosts(rng):
    grid, targets = np.repeat(grids(rng, SMALL)[:, :1], 100, axis=1), [Target(9.0, 30.0, 80)]
    assert_found(detect(SMALL, *scene(rng, SMALL, grid, targets)).targets, targets)


@pytest.mark.parametrize("amplitude", [1e-9, 3e4])
def test_amplitude_does_not_matter(rng, amplitude):
    sent, received = scene(rng, SMALL, grids(rng, SMALL), [LEAKAGE, *MOVERS])
    assert_found(detect(SMALL, sent * amplitude, received * amplitude).targets, MOVERS)


def test_one_symbol_gives_a_range_and_no_velocity(rng):
    waveform = replace(SMALL, symbols_per_frame=1)
    (found,) = found_in(rng, [WALL], waveform=waveform, remove="leakage")
    assert found.range_m == pytest.approx(WALL.range_m, abs=0.01)
    assert (found.velocity_mps, found.velocity_std_mps, found.doppler_hz) == (None, None, None)


def test_the_search_stops_at_the_strongest(rng):
    frames = scene(rng, SMALL, grids(rng, SMALL), MOVERS)
    result = detect(SMALL, *frames, detector=Detector(max_targets=1))
    assert_found(result.targets, MOVERS[:1])
    assert not result.is_complete
    assert detect(SMALL, *frames, detector=Detector(max_targets=2)).is_complete


def test_the_simulator_agrees_with_the_formula(rng):
    grid = grids(rng, SMALL)
    sent, _ = scene(rng, SMALL, grid, [])
    simulated = dsp.Scene(SMALL, MOVERS).receive(sent[0] / np.linalg.norm(grid))[None]
    for received in simulated, echoes(SMALL, grid, MOVERS):
        assert_found(detect(SMALL, sent, received).targets, MOVERS, 0.02, 0.1)
