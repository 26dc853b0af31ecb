"""The clean-up, against faults that the simulator did not make."""

from dataclasses import replace

import numpy as np
import pytest
from array_echoes import PULSES, line
from gnuradio import isac
from gnuradio.isac.dsp.radar import CleanUpReport, Integrator, Processing, RadarMap
from gnuradio.isac.dsp.simulation import Preset, Walker
from harness import complex_noise
from radar_echoes import Target, assert_found, detect, frames_of, grids, shaped
from radio_faults import (
    B210_MASK,
    OFFSETS_HZ,
    X410_MASK,
    amplitude,
    bursts,
    compressed,
    real_scene,
    room,
)

# Half of a default frame, and as many cells again to a metre and to a metre a second.
X410 = isac.Waveform(carrier=56e9, symbols_per_frame=128)
B210 = replace(X410, sample_rate=30.72e6, carrier=11.6e9)
each_scheme = pytest.mark.parametrize("scheme", ["ofdm", "otfs"])


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def three_targets(waveform, frames=1):
    cell = waveform.range_resolution_m, waveform.velocity_resolution_mps / np.sqrt(frames)
    cells = [(15.9, 2.1, 55), (40.7, -3.9, 35), (72.3, 5.4, 22)]
    return [Target(r * cell[0], v * cell[1], snr_db) for r, v, snr_db in cells]


def sensed(rng, waveform, scheme="ofdm", frames=1, targets=None, clean_up=True, power=1, **faults):
    targets = three_targets(waveform, frames) if targets is None else targets
    signals = real_scene(
        rng, waveform, grids(rng, waveform, frames, scheme, power), targets, **faults
    )
    return detect(waveform, *signals, clean_up=clean_up), targets


def assert_clean(result, targets, most_lost_db):
    """All are found and nothing else, within four stated deviations, and with little SNR lost."""
    assert_found(result.targets, targets, result.range_step_m / 2, result.velocity_step_mps / 2)
    for found, true in zip(result.targets, targets, strict=True):
        assert abs(found.range_m - true.range_at(found.time_s)) < 4 * found.range_std_m
        assert abs(found.velocity_mps - true.velocity_mps) < 4 * found.velocity_std_mps
    # The two stronger ones, whose SNR the noise moves by 0.1 dB or less.
    for found, true in zip(result.targets[:2], targets, strict=False):
        assert -0.4 < true.snr_db - found.snr_db < most_lost_db


def faults_in(report):
    return set(report.advice()) - {"noise_rise_db"}


@each_scheme
@pytest.mark.parametrize("leakage_db", [None, 50])
def test_an_ideal_radio_is_left_alone(scheme, leakage_db):
    on, off = (
        sensed(np.random.default_rng(1), X410, scheme, clean_up=clean_up, leakage_db=leakage_db)[0]
        for clean_up in (True, False)
    )
    assert (on.clean_up, off.clean_up) == (CleanUpReport(0.0), None)
    for with_it, without in zip(on.targets, off.targets, strict=True):
        assert with_it.snr_db == pytest.approx(without.snr_db, abs=0.1)
        assert with_it.range_m == pytest.approx(without.range_m, abs=without.range_std_m / 4)


def test_noise_is_never_taken_for_a_fault(rng):
    # In a short frame, the mean of the noise looks most like a steady echo.
    waveform = replace(X410, fft_len=256, active_subcarriers=208, cp_len=32, symbols_per_frame=16)
    sent = frames_of(waveform, grids(rng, waveform, 1))[0]
    integrator = Integrator(Processing(waveform))
    for frame in range(1000):
        measurement = integrator.add(frame, sent, complex_noise(rng, len(sent)))
        assert measurement.report == CleanUpReport(0.0)


@each_scheme
@pytest.mark.parametrize("frames", [1, 6])
def test_an_x410_in_a_room(rng, scheme, frames):
    faults = {"leakage_db": 40, "reflectors": room(rng), "mask": X410_MASK, "backoff_db": 10}
    result, targets = sensed(rng, X410, scheme, frames, **faults)
    assert_clean(result, targets, 1)
    assert faults_in(result.clean_up) == {"phase_noise_deg", "compression_dbc"}


@each_scheme
def test_with_shaped_power_a_far_mover_stays_out_of_the_phase_reference(rng, scheme):
    """Its pedestal lies 35 dB lower, and would reappear at the wall's range with 20 dB."""
    faults = {"leakage_db": 40, "reflectors": ([4.1], [amplitude(35)]), "mask": X410_MASK}
    for range_m in 21.3, 47.9:
        target = Target(range_m, 12.0, 58)
        result, _ = sensed(rng, X410, scheme, 1, [target], power=shaped(rng, X410), **faults)
        assert_clean(result, [target], 3)


def test_empty_subcarriers_stay_quiet_where_only_one_antenna_shows_compression(rng):
    grid = grids(rng, PULSES, 64, power=shaped(rng, PULSES, 64))
    sent, received = frames_of(PULSES, grid), complex_noise(rng, 64, 2, PULSES.frame_len)
    received[:, 0] += amplitude(45) * frames_of(PULSES, compressed(PULSES, grid, 8))
    integrator = Integrator(Processing(PULSES, frames=64, antennas_m=line(PULSES, 2)))
    received[:, 1] += amplitude(15) * sent
    *_, measurement = map(integrator.add, range(64), sent, received)
    assert measurement.report.compression_dbc
    assert np.median(np.abs(measurement.spectra[1]) ** 2) / np.log(2) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("leakage_db", [-60, -30])
def test_a_walker_near_weak_leakage_is_no_phase_noise(rng, leakage_db):
    waveform = replace(PULSES, sample_rate=10e6, symbols_per_frame=128, frame_period_s=0)
    sent, radio = 0.2 * frames_of(waveform, grids(rng, waveform, 4)), Preset(leakage_db=leakage_db)
    for seed in range(4):
        walker = Walker([(0, 0.7 + seed / 8), (0, 9)], seed=seed)
        world = isac.dsp.Scene(
            waveform,
            [walker],
            seed=seed,
            impairments=replace(radio, noise_db=-60, link_budget_db=3),
        )
        assert not detect(waveform, sent, world.receive_frames(sent)).clean_up.phase_noise_deg


@pytest.mark.parametrize("period", [52, 816, 1000])
def test_a_payload_that_repeats_is_named(rng, period):
    waveform = replace(X410, symbols_per_frame=16)
    grid = np.resize(grids(rng, waveform).ravel()[:period], (1, 16, 816))
    result = detect(waveform, *real_scene(rng, waveform, grid, [], leakage_db=40))
    assert "scramble" in RadarMap.from_pdu(*result.to_pdu()).clean_up.advice()["payload_repeats"]


@each_scheme
@pytest.mark.parametrize("frames", [1, 6])
def test_a_zero_if_radio(rng, scheme, frames):
    faults = {"mask": B210_MASK, "backoff_db": 12, "image_db": -35, "interference": amplitude(20)}
    result, targets = sensed(rng, B210, scheme, frames, leakage_db=50, **faults)
    assert_clean(result, targets, 3)
    report = result.clean_up
    assert faults_in(report) == {"phase_noise_deg", "compression_dbc", "image_dbc", "dc_db"}
    assert report.image_dbc == pytest.approx(-35, abs=0.5)
    offsets = np.geomspace(1e2, 1e7, 1000)
    density = 10 ** (np.interp(np.log(offsets), np.log(OFFSETS_HZ), B210_MASK) / 10)
    two_oscillators = 2 * 2 * np.sum(density[1:] * np.diff(offsets))
    assert report.phase_noise_deg == pytest.approx(np.degrees(two_oscillators**0.5), rel=0.15)


def test_tracking_the_phase_frame_by_frame_leaves_no_sidebands_on_a_slow_mover(rng):
    target = Target(200.0, 0.6 * B210.velocity_resolution_mps, 50)
    result, _ = sensed(rng, B210, frames=6, targets=[target], leakage_db=50, mask=B210_MASK)
    assert_found(result.targets, [target], range_m=0.5)


def test_the_preambles_of_shaped_frames_leave_no_sidebands_on_a_mover(rng):
    waveform = replace(X410, fft_len=256, active_subcarriers=208, cp_len=64)
    target = Target(20.0, 0.4 * waveform.velocity_resolution_mps, 55)
    result, _ = sensed(rng, waveform, frames=8, targets=[target], power=shaped(rng, waveform))
    assert_found([each for each in result.targets if not each.is_ambiguous], [target])
    cells = [
        (t.velocity_mps - target.velocity_mps) / result.velocity_step_mps for t in result.targets
    ]
    assert [round(each) for each in cells if round(each) % 8 == 0] == [0]


def test_without_it_the_same_radio_loses_a_target(rng):
    result, _ = sensed(rng, B210, clean_up=False, leakage_db=50, mask=B210_MASK)
    assert max(target.snr_db for target in result.targets) < 55 - 15


@pytest.mark.parametrize("backoff_db", [8, 12])
def test_compression_is_measured(rng, backoff_db):
    result, targets = sensed(rng, X410, leakage_db=45, backoff_db=backoff_db)
    assert_clean(result, targets, 0.6)  # the amplifier's own loss of gain is up to 0.3 dB
    grid = grids(rng, X410)
    output = compressed(X410, grid, backoff_db)
    distortion = output - grid * np.vdot(grid, output) / grid.size
    distortion_dbc = 10 * np.log10(np.var(distortion) / np.var(output))
    assert result.clean_up.compression_dbc == pytest.approx(distortion_dbc, abs=2)
    over_noise = 10 ** ((45 + distortion_dbc) / 10) * 1024 / 816
    assert result.clean_up.noise_rise_db == pytest.approx(10 * np.log10(1 + over_noise), abs=2)


@each_scheme
@pytest.mark.parametrize("subcarrier", [33.5, -200.2, 100, 407.6, 412.3, -511.7], ids=str)
def test_a_tone(rng, scheme, subcarrier):
    tone = amplitude(30) * np.exp(2j * np.pi * subcarrier / 1024 * np.arange(B210.frame_len))
    result, targets = sensed(rng, B210, scheme, leakage_db=50, interference=tone)
    assert_clean(result, targets, 1)
    assert faults_in(result.clean_up) == {"tone_db"}
    if abs(subcarrier) < 400:
        assert result.clean_up.tone_db == pytest.approx(30 + 10 * np.log10(1024 / 816), abs=0.5)


@each_scheme
@pytest.mark.parametrize("frames", [1, 3])
def test_bursts_like_wifi(rng, scheme, frames):
    wifi = amplitude(30) * bursts(rng, B210, frames * B210.frame_len)
    result, targets = sensed(rng, B210, scheme, frames, leakage_db=50, interference=wifi)
    assert_clean(result, targets, 1.5)
    assert faults_in(result.clean_up) == {"burst_db"}
    assert result.clean_up.burst_share == pytest.approx(0.2, abs=0.06)
    assert result.clean_up.burst_db == pytest.approx(30, abs=2)


def test_a_frame_that_is_jammed_throughout_is_weighted_down(rng):
    jammer = amplitude(30) * complex_noise(rng, 4 * X410.frame_len)
    jammer[: 3 * X410.frame_len] = 0
    result, targets = sensed(rng, X410, frames=4, leakage_db=40, interference=jammer)
    assert_clean(result, targets, 0.4 + 10 * np.log10(4 / 3))


@pytest.mark.parametrize("velocity_mps", [0.4, 1.3, 9.0, -60.0])
def test_a_strong_target_beside_a_wall_leaves_no_ghost_at_the_leakage(rng, velocity_mps):
    target, walls = Target(4.6, velocity_mps, 70), ([4.7, 9.0], amplitude([33, 25]))
    result, _ = sensed(rng, X410, targets=[target], leakage_db=40, reflectors=walls, mask=X410_MASK)
    assert_found(result.targets, [target], velocity_mps=0.2)


@pytest.mark.parametrize("velocity_mps", [0.4, 9.0])
def test_with_no_static_echo_a_target_is_not_taken_for_the_reference(rng, velocity_mps):
    target = Target(9.0, velocity_mps, 60)
    result, _ = sensed(rng, X410, targets=[target], mask=X410_MASK - 15)
    assert_found(result.targets, [target], velocity_mps=0.2)


def test_a_target_at_the_range_of_the_only_wall_outlasts_the_phase_correction(rng):
    target, wall = Target(9.0, 40.0, 45), ([9.0], [amplitude(30)])
    result, _ = sensed(rng, X410, targets=[target], reflectors=wall, mask=X410_MASK)
    assert result.clean_up.phase_noise_deg
    assert_found(result.targets, [target])


@each_scheme
@pytest.mark.parametrize("velocity_mps", [30, 100])
def test_25_db_are_found_four_cells_from_75_db(rng, scheme, velocity_mps):
    targets = [Target(10.2, velocity_mps, 75), Target(13.3, velocity_mps - 2, 25)]
    result, _ = sensed(rng, X410, scheme, targets=targets, leakage_db=40)
    assert_found(result.targets, targets)
    # A shift of ε subcarriers spreads (πε)²/3 of the echo as noise, and at least 90% of that goes.
    shift = velocity_mps / X410.unambiguous_velocity_mps / 2 * 1024 / 1152
    spread = (np.pi * shift) ** 2 / 3 * 10**7.5 / (816 * 128)
    assert 75 - result.targets[0].snr_db < 0.5 + 10 * np.log10(1 + spread / 10)


def test_the_report_travels_with_the_map_and_says_what_to_change(rng):
    result, _ = sensed(rng, X410, leakage_db=45, backoff_db=8)
    assert RadarMap.from_pdu(*result.to_pdu()).clean_up == result.clean_up
    assert "lower the transmit gain" in result.clean_up.advice()["compression_dbc"]


def test_the_worst_of_two_reports():
    one, other = (
        CleanUpReport(3, image_dbc=-30, dc_db=5),
        CleanUpReport(4, image_dbc=-40, tone_db=9),
    )
    assert one.worst(other) == CleanUpReport(4, image_dbc=-30, dc_db=5, tone_db=9)


def vibrating(rng, rows, power, movers=()):
    """0.1 s of a room that begins two cells from leakage, which alone is modulated, off the bins.

    Each mover is (delay in cells, Doppler shift in Hz, amplitude).
    """
    x, t = np.linspace(-0.5, 0.5, len(power), endpoint=False), np.arange(rows)[:, None] / rows / 10
    delays = 2 * 13 ** rng.random(100)
    echoes = complex_noise(rng, 100) * 200 * (2 / delays) ** 2
    own = 4e-3 * np.sin(2 * np.pi * 43 * t + 1) + 2e-3 * np.sin(2 * np.pi * 117 * t)
    channel = 3e3 * (1 + 0.2j * np.exp(-0.5j * np.pi * x)) * np.exp(1j * own)
    channel += echoes @ np.exp(-2j * np.pi * np.outer(delays, x))
    channel += sum(a * np.exp(2j * np.pi * (hertz * t - delay * x)) for delay, hertz, a in movers)
    sent = np.tile(np.sqrt(power), (rows, 1))
    received = sent * channel * np.exp(5e-3j * rng.normal(size=t.shape))
    received += complex_noise(rng, *sent.shape)
    options = {"frames": rows, "remove": "static", "filter": "reciprocal", "max_range_m": 30}
    return isac.sense_grid(sent, received, 6e9 + 1e8 * x, t[:, 0], **options)[0]


@pytest.mark.parametrize("rows", [64, 195])
@pytest.mark.parametrize("is_shaped", [False, True])
def test_the_leakages_own_modulation_stays_off_the_room(rng, rows, is_shaped):
    x = np.abs(np.linspace(-1, 1, 204))
    power = np.where(abs(x - 0.8) < 0.06, 0.1, 0.5 + 5 * x**12) if is_shaped else x * 0 + 1
    for _ in range(3):
        result = vibrating(rng, rows, power)
        # Its sidebands are 50 dB over the noise, and noise's highest peak has about 10 dB.
        assert result.clean_up.phase_noise_deg
        assert result.power.max() < 10**2.2
        assert not result.objects
        (found,) = vibrating(rng, rows, power, [(2.7, -36, 100)]).objects
        assert found.range_m == pytest.approx(2.7 * 1.5, abs=0.1)


@pytest.mark.parametrize("delay, radians", [(9.3, 0.01), (9.3, 0.1), (0, 0.1)])
def test_the_strongest_echos_own_motion_is_not_spread_over_a_measured_room(rng, delay, radians):
    """A person who trembles, with no leakage at all; and leakage that is as unsteady."""
    x, t = np.linspace(-0.5, 0.5, 64, endpoint=False), np.arange(64)[:, None] * 4e-4
    own = np.exp(1j * radians * np.sin(2 * np.pi * 310 * t) - 2j * np.pi * delay * x)
    walls = np.exp(-2j * np.pi * np.outer([20.4, 31.7, 45.1], x)).sum(axis=0)
    channel = 1000 * own + 200 * walls + complex_noise(rng, 64, 64)
    (result,) = isac.sense_channel(channel, 61e9 + 1e9 * x, 4e-4, frames=64, remove="static")
    assert not [each for each in result.targets if abs(each.range_m - 0.15 * delay) > 0.15]
    assert len(result.targets) >= 2 * bool(delay)  # the person's sidebands stay
