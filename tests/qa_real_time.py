"""What keeps the radar live: held compensation, maps that are skipped, and no needless wait."""

import threading
import traceback
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from gnuradio import gr, isac
from gnuradio.isac.blocks.load_shedder import LoadShedder
from gnuradio.isac.dsp.radar import Integrator, Processing
from gnuradio.isac.dsp.radar.cpi.measurement import Measurement, measurement_len
from gnuradio.isac.dsp.radar.impairments import bursts, samples
from harness import collect, complex_noise, frame_tag, messages, run, running, stream, wait_until
from radar_echoes import SMALL, Target, assert_found, detect, grids, scene
from radio_faults import B210_MASK, X410_MASK, amplitude, real_scene, room

X410 = isac.Waveform(carrier=56e9, symbols_per_frame=128)
TARGETS = [Target(12.2, 3.1, 55), Target(31.1, -7.7, 35), Target(55.3, 9.9, 24)]
RADIOS = {
    "ideal": {},
    "compression": {"backoff_db": 8},
    "image": {"image_db": -35},
    "phase noise": {"mask": B210_MASK},
    "all": {"mask": X410_MASK, "backoff_db": 10, "image_db": -38},
}


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def full_clean_ups():
    with mock.patch.object(samples, "clean_up_frame", wraps=samples.clean_up_frame) as spy:
        yield spy


def signals(rng, radio, scheme="ofdm", frames=6, waveform=X410, **more):
    grid = grids(rng, waveform, frames, scheme)
    return real_scene(rng, waveform, grid, TARGETS, leakage_db=42, **RADIOS[radio], **more)


def assert_lost_at_most(result, loss_db):
    assert_found(result.targets, TARGETS)
    for found, true in zip(result.targets[:2], TARGETS, strict=False):
        assert -0.4 < true.snr_db - found.snr_db < loss_db


@pytest.mark.parametrize(
    ("radio", "scheme"), [*((radio, "ofdm") for radio in RADIOS), ("all", "otfs")]
)
def test_the_first_frames_compensation_serves_the_whole_map(rng, full_clean_ups, radio, scheme):
    frames = signals(rng, radio, scheme, reflectors=room(rng))
    assert_lost_at_most(detect(X410, *frames), 1)
    assert full_clean_ups.call_count == 1
    if radio != "ideal":  # or the test would pass with no compensation at all
        raw = max(detect(X410, *frames, clean_up=False).targets, key=lambda t: t.snr_db)
        assert raw.snr_db < TARGETS[0].snr_db - 2


@pytest.mark.parametrize("fft_len", [48, 80, 144, 1040])
def test_a_held_compensation_matches_the_full_clean_up_at_any_symbol_length(
    rng, full_clean_ups, fft_len
):
    shape = {"fft_len": fft_len, "active_subcarriers": 3 * fft_len // 4, "cp_len": fft_len // 3}
    waveform, target = replace(X410, **shape, symbols_per_frame=256), Target(4.3, 90, 45)
    radio = {"mask": B210_MASK, "backoff_db": 8, "leakage_db": 38}
    # In a small map, chance moves the SNR of one scene by 0.2 dB.
    count = max(600 // fft_len, 1)
    scenes = [
        real_scene(rng, waveform, grids(rng, waveform, 3), [target], **radio) for _ in range(count)
    ]

    def snr_db(**settings):
        results = (detect(waveform, *frames, **settings) for frames in scenes)
        return np.mean([max(each.snr_db for each in result.targets) for result in results])

    held = snr_db()
    assert full_clean_ups.call_count < 1.25 * count  # chance may also end a compensation early
    with mock.patch.object(samples.HeldCompensation, "apply", return_value=[]):
        assert snr_db(clean_up=False) + 1 < held == pytest.approx(snr_db(), abs=0.25)


def test_a_rewound_integrator_has_forgotten_the_compensation(rng):
    integrator, (sent, received) = Integrator(Processing(X410)), signals(rng, "all", frames=1)
    first = integrator.add(0, sent[0], received[0]).floats
    assert not np.array_equal(integrator.add(0, sent[0], received[0]).floats, first, equal_nan=True)
    integrator.rewind()
    np.testing.assert_array_equal(integrator.add(0, sent[0], received[0]).floats, first)


@pytest.mark.parametrize("fault", ["tone", "compression", "nan"])
def test_a_fault_that_starts_within_a_map_is_noticed(fault):
    sent, received = signals(np.random.default_rng(1), "ideal")
    if fault == "compression":
        received[3:] = signals(np.random.default_rng(1), "compression")[1][3:]
    else:
        tone = amplitude(15) * np.exp(0.5j * np.arange(received[3:].size)).reshape(3, -1)
        received[3:] += tone if fault == "tone" else np.array([[0], [0], [np.nan]])
    result = detect(X410, sent, received)
    assert (
        fault == "nan"
        or {"tone": "tone_db"}.get(fault, "compression_dbc") in result.clean_up.advice()
    )
    if fault != "compression":  # whose gain steps, and so modulates every echo
        assert_lost_at_most(result, 1.2)


def test_a_compensation_is_learnt_again_after_a_fifth_of_a_second(rng, full_clean_ups):
    waveform = replace(X410, symbols_per_frame=64, frame_period_s=0.09)
    integrator = Integrator(Processing(waveform))
    for number, frames in enumerate(zip(*signals(rng, "all", waveform=waveform), strict=True)):
        integrator.add(number, *frames)
    assert full_clean_ups.call_count == 2  # frames 0 and 3, which is 0.27 s later


def test_a_map_does_not_depend_on_how_its_frames_are_handed_over(rng):
    sent, received = signals(rng, "all")
    received[4] += amplitude(10)
    processing = Processing(X410, frames=6)
    *_, singly = map(Integrator(processing).add, range(6), sent, received)
    at_once = np.zeros(measurement_len(processing), np.float32)
    assert Integrator(processing).add_run(0, sent, received, at_once) == 1
    np.testing.assert_array_equal(at_once, singly.floats)


BURSTS = isac.Waveform(
    sample_rate=122.88e6,
    carrier=28e9,
    fft_len=256,
    active_subcarriers=204,
    cp_len=32,
    symbols_per_frame=20,
    frame_period_s=63_012 / 122.88e6,
)
WALKERS = [Target(5.2, 1.3, 60), Target(9.1, -2.2, 35), Target(14.3, 3.9, 24)]
PEOPLE = {"max_range_m": 19, "max_velocity_mps": 5}


def in_bursts(rng, radio, scheme="ofdm", power=1.0):
    grid = grids(rng, BURSTS, 48, scheme, power)
    return real_scene(rng, BURSTS, grid, WALKERS, leakage_db=42, **RADIOS[radio])


def assert_walkers_lose_at_most(result, loss_db):
    assert_found(result.targets, WALKERS, range_m=0.2, velocity_mps=0.05)
    assert -0.4 < WALKERS[0].snr_db - result.targets[0].snr_db < loss_db


@pytest.mark.parametrize(
    ("radio", "scheme"), [*((radio, "ofdm") for radio in RADIOS), ("compression", "otfs")]
)
def test_the_first_bursts_compensation_serves_the_whole_map(rng, full_clean_ups, radio, scheme):
    assert_walkers_lose_at_most(detect(BURSTS, *in_bursts(rng, radio, scheme), **PEOPLE), 1)
    assert full_clean_ups.call_count == 1


@pytest.mark.parametrize(("antennas", "most_lost_db"), [(1, 0.5), (2, 2.3)])
def test_weak_phase_noise_is_left_in_the_symbols_only_of_a_busy_radar(rng, antennas, most_lost_db):
    grid = grids(rng, BURSTS, 48)
    sent, received = real_scene(rng, BURSTS, grid, [], leakage_db=42, mask=X410_MASK)
    processing = Processing(BURSTS, frames=48, antennas_m=(0, 0.005)[: 2 * antennas - 2], **PEOPLE)
    out = np.zeros(measurement_len(processing), np.float32)
    with mock.patch.object(bursts, "compensate_frames", wraps=bursts.compensate_frames) as tracked:
        assert Integrator(processing).add_run(0, sent, [received] * antennas, out) == 1
    assert tracked.called == (antennas == 1)
    floor = np.median(Measurement(processing, out).power[:, 6:]) / np.log(2)
    assert -0.5 < 10 * np.log10(floor) < most_lost_db


def test_the_compensation_of_bursts_outlasts_a_new_allocation(rng, full_clean_ups):
    edges = np.linspace(-1, 1, BURSTS.active_subcarriers) ** 2
    power = np.where(np.arange(48)[:, None, None] < 30, 0.6 + 1.2 * edges, 0.5 + 1.5 * edges)
    frames = in_bursts(rng, "compression", power=power)
    held = detect(BURSTS, *frames, **PEOPLE)
    assert full_clean_ups.call_count == 1
    with mock.patch.object(bursts.HeldBursts, "learn", return_value=False):
        in_batches = detect(BURSTS, *frames, **PEOPLE)
    assert_walkers_lose_at_most(held, WALKERS[0].snr_db - in_batches.targets[0].snr_db + 0.25)


@pytest.mark.parametrize("settings", [PEOPLE, {}], ids=["whole bursts", "segments"])
def test_faultless_bursts_give_each_antenna_its_plain_grid(rng, full_clean_ups, settings):
    sent = in_bursts(rng, "ideal", "otfs")[0]
    received = [gain * sent + complex_noise(rng, *sent.shape).astype("c8") for gain in (90, 30j)]
    factors, grids_of = np.exp(1j * rng.random(BURSTS.active_subcarriers)), {}
    for clean_up in True, False:
        options = {"frames": 48, "antennas_m": (0, 0.005), "clean_up": clean_up}
        integrator = Integrator(processing := Processing(BURSTS, **options, **settings))
        integrator.set_correction(factors)
        out = np.zeros(measurement_len(processing), np.float32)
        assert integrator.add_run(0, sent, received, out) == 1
        grids_of[clean_up] = Measurement(processing, out).finest
    assert full_clean_ups.call_count == 2
    np.testing.assert_allclose(grids_of[True], grids_of[False], rtol=1e-4, atol=0.01)


@pytest.mark.parametrize("radio", ["compression", "phase noise"])
def test_a_bad_burst_among_held_ones_is_noticed_however_they_are_handed_over(rng, radio):
    sent, received = in_bursts(rng, radio)
    received[17] += amplitude(30) * complex_noise(rng, BURSTS.frame_len)
    sent[31], received[44] = 0, np.nan
    processing = Processing(BURSTS, frames=48, **PEOPLE)
    *_, singly = map(Integrator(processing).add, range(48), sent, received)
    at_once = np.zeros(measurement_len(processing), np.float32)
    assert Integrator(processing).add_run(0, sent, received, at_once) == 1
    np.testing.assert_array_equal(at_once, singly.floats)
    assert np.flatnonzero(singly.transform.row_weights == 0).tolist() == [31, 44]
    assert singly.grid[17, 2].mean() < 0.1 * singly.grid[5, 2].mean() and singly.report.burst_db


@pytest.mark.parametrize("cost", [0.9, 1.5, 4, 30])
@pytest.mark.parametrize(("rate", "frames"), [(491.52e6, 18), (122.88e6, 18), (30.72e6, 1)])
def test_a_radar_of_any_speed_keeps_its_delay_short(rate, frames, cost):
    """A model, in which each frame takes `cost` frame periods to process."""
    waveform = isac.Waveform(sample_rate=rate)
    shedder, now, next_frame, maps = LoadShedder(waveform, frames), 0.0, 0, {}
    while next_frame < 3000:
        now = max(now, next_frame + 1)
        waiting = range(next_frame, int(now))
        chosen = shedder.choose(waiting, 2)
        assert cost > 4 or len(waiting) < shedder.capacity
        for index in chosen:
            assert now - waiting[index] - 1 < 0.06 * waveform.frame_rate + 3 * cost + 1
            maps.setdefault(waiting[index] // frames, []).append(waiting[index] % frames)
            now += cost
        next_frame += chosen.stop
    used = sum(map(len, maps.values()))
    assert used + shedder.skipped == next_frame
    assert (shedder.skipped == 0) if cost < 1 else (used > 0.6 * next_frame / cost)
    assert all(taken == [*range(len(taken))] for taken in maps.values())
    assert cost > 1.5 or {len(taken) for taken in [*maps.values()][:-1]} == {frames}


SLOW = replace(SMALL, carrier=28e9, symbols_per_frame=8, frame_period_s=1e-3)
WALKER = Target(10.3, 1.2, 45)


def radar_graph(rng, count, **settings):
    sent, received = scene(rng, SLOW, grids(rng, SLOW, count), [WALKER._replace(snr_db=60)])
    graph, detector = gr.top_block(), isac.cfar_detector()
    radar = isac.range_doppler(SLOW, frames=8, **settings)
    tags = [frame_tag(k * SLOW.frame_len, k) for k in range(count)]
    for port, source in enumerate([stream(sent, tags), stream(received)]):
        source.set_output_multiple(8 * SLOW.frame_len)  # or a burst could make half a map late
        graph.connect(source, (radar, port))
    graph.connect(radar, detector)
    return graph, radar, detector


def held_up(detector):
    """The detector waits within its first map until the event is set."""
    event, detect = threading.Event(), detector.read_map
    detector.read_map = lambda measurement: event.wait() and detect(measurement)
    return event


def test_a_live_radar_skips_whole_maps_while_its_detector_stands_still(rng):
    graph, radar, detector = radar_graph(rng, 400, live=True)
    reports, go_on = collect(graph, detector, "targets"), held_up(detector)
    with running(graph):
        try:
            wait_until(lambda: radar.position == 400 * SLOW.frame_len)
        finally:
            go_on.set()
        health = radar.health()
        wait_until(lambda: 8 * reports.num_messages() == health["frames"])
    assert 0 < health["frames"] == 400 - health["frames_skipped"] <= 8 * 4
    assert health["snr_loss_db"] == pytest.approx(10 * np.log10(400 / health["frames"]))
    for report in messages(reports):
        assert report["frame"] % 8 == 0
        assert_found(report["targets"], [WALKER])


@pytest.mark.parametrize("limit", [None, 512])
@pytest.mark.parametrize("failing", [0, 16])
def test_an_error_in_reading_any_map_is_kept_and_ends_the_run(rng, limit, failing):
    graph, radar, detector = radar_graph(rng, 24)
    frames, error = [], RuntimeError("unreadable")

    def read_map(measurement):
        frames.append(measurement.frame)
        if measurement.frame == failing:
            raise error

    detector.read_map = read_map
    radar.set_max_output_buffer(0, limit or -1)
    run(graph)
    assert detector.error is error
    assert frames == [*range(0, failing + 1, 8)]


def test_no_map_is_read_within_forecast_or_work(rng):
    graph, _, detector = radar_graph(rng, 24)
    stacks = []
    detector.read_map = lambda _: stacks.append({call.name for call in traceback.extract_stack()})
    run(graph)
    assert [names & {"forecast", "general_work"} for names in stacks] == [set()] * 3


def test_any_other_radar_skips_nothing_and_goes_on_beside_its_detector(rng):
    graph, radar, detector = radar_graph(rng, 400)
    radar._step_len = SLOW.frame_len  # so that most calls write nothing
    reports, go_on = collect(graph, detector, "targets"), held_up(detector)

    def release():
        try:
            wait_until(lambda: radar.health()["frames"] >= 24)
        finally:
            ahead.append(radar.health()["frames"])
            go_on.set()

    ahead = []
    threading.Thread(target=release).start()
    run(graph)
    assert ahead[0] >= 24
    assert [report["frame"] for report in messages(reports)] == [*range(0, 400, 8)]
    assert radar.health() == {"frames": 400, "frames_skipped": 0, "snr_loss_db": 0}
