"""Azimuth by a line of antennas: against its bound, after a restart, and on others' scenes."""

from dataclasses import replace

import numpy as np
import pytest
from array_echoes import PULSES, TINY, detected, heard, line
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from gnuradio.isac.dsp.simulation import Room
from harness import complex_noise
from radar_echoes import SMALL, C, Target, frames_of, grids

FOUR = line(TINY, 4)


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def anywhere(rng, snr_db):
    return Target(rng.uniform(3, 11), rng.uniform(40, 150) * rng.choice([-1, 1]), snr_db)


@pytest.mark.parametrize("spacings", [(0, 1, 2, 3), (0, 1, 3)], ids=str)
def test_azimuth_reaches_its_bound_at_20_db_and_says_so(rng, spacings):
    antennas_m, errors, stated = tuple(FOUR[1] * np.array(spacings)), [], []
    deviation = 1 / np.sqrt(2 * 100 * np.var(np.pi * np.array(spacings)))  # of the sine
    for azimuth in rng.uniform(-45, 45, 120):
        signals = heard(rng, TINY, antennas_m, [(anywhere(rng, 20), azimuth, 0)])
        objects = detected(TINY, antennas_m, *signals, clean_up=False).objects
        bound_deg = np.degrees(deviation / np.cos(np.radians(azimuth)))
        for found in sorted(objects, key=lambda each: -each.snr_db)[:1]:
            errors.append((found.azimuth_deg - azimuth) / bound_deg)
            stated.append(found.azimuth_std_deg / bound_deg)
    assert len(errors) > 117
    assert 10 * np.log10(np.mean(np.square(errors))) < 1.5  # 120 trials leave ±0.55 dB of chance
    assert np.mean(stated) == pytest.approx(1, abs=0.1)


def test_eight_antennas_find_what_none_of_them_could(rng):
    antennas_m, together, alone = line(TINY, 8), [], []
    for azimuth in rng.uniform(-60, 60, 25):
        sent, received = heard(rng, TINY, antennas_m, [(anywhere(rng, 18), azimuth, 0)])
        together += [t.snr_db for t in detected(TINY, antennas_m, sent, received).targets]
        alone += detected(TINY, (), sent, received[0]).targets
    assert len(together) in (24, 25) and len(alone) < 3
    assert np.mean(together) == pytest.approx(18, abs=0.5)


def test_the_beams_share_the_false_alarms(rng):
    detector, alarms, expected = Detector(pfa=1e-3), 0, 0
    while expected < 40:
        result = detected(TINY, FOUR, *heard(rng, TINY, FOUR, []), detector, clean_up=False)
        alarms, expected = alarms + len(result.targets), expected + 1e-3 * result.power.size
    assert 0.5 < alarms / expected < 1.6


@pytest.mark.parametrize("count", [4, 8])
@pytest.mark.parametrize("phase", [0, 1.6, 3.1, 4.7])
def test_two_at_one_range_and_speed_a_beamwidth_apart_are_two(rng, count, phase):
    azimuths = np.degrees(np.arcsin([-0.1, 2 / count - 0.1]))
    sources = [(Target(6, 80, 32), azimuths[0], 0), (Target(6, 80, 28), azimuths[1], phase)]
    result = detected(TINY, line(TINY, count), *heard(rng, TINY, line(TINY, count), sources))
    for found in result.targets, result.objects:
        assert sorted(each.azimuth_deg for each in found) == pytest.approx(azimuths, abs=2.5)
        assert sorted(each.snr_db for each in found) == pytest.approx([28, 32], abs=1)


@pytest.mark.parametrize(("count", "beamwidths"), [(4, 0.6), (8, 0.4), (8, 0.8)])
def test_two_within_a_beamwidth_state_their_errors(rng, count, beamwidths):
    azimuths, errors = np.degrees(np.arcsin(np.array([-1, 1]) * beamwidths / count)), []
    for phase in np.arange(12) * np.pi / 6:
        sources = [(Target(6, 80, 42), azimuths[0], 0), (Target(6, 80, 42), azimuths[1], phase)]
        signals = heard(rng, TINY, line(TINY, count), sources)
        for found in detected(TINY, line(TINY, count), *signals, clean_up=False).targets:
            errors.append(np.abs(azimuths - found.azimuth_deg).min() / found.azimuth_std_deg)
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.5


@pytest.mark.parametrize("scheme", ["ofdm", "otfs"])
def test_a_strong_echo_does_not_pull_a_faint_one(rng, scheme):
    antennas_m = line(SMALL, 4)
    sources = [(Target(12, 30, 72), 25, 0), (Target(16.2, 31, 28), -40, 0)]
    found = detected(SMALL, antennas_m, *heard(rng, SMALL, antennas_m, sources, scheme)).targets
    assert [each.azimuth_deg for each in found] == pytest.approx([25, -40], abs=2)


def test_a_burst_that_comes_after_quiet_frames_is_kept_out_of_every_antenna(rng):
    antennas_m = line(SMALL, 4)
    integrator = Integrator(Processing(SMALL, antennas_m=antennas_m))
    for frame, burst in enumerate([0, 0, 30, 0, 30]):
        sent, received = heard(rng, SMALL, antennas_m, [(Target(12, 30, 28), 25, 0)])
        received[:, 6400:9600] += burst * complex_noise(rng, 3200)
        (found,) = Detector().detect(integrator.add(frame, sent, received)).targets
        assert (found.azimuth_deg, found.snr_db) == pytest.approx((25, 28), abs=1.6)


@pytest.mark.parametrize("remove", ["leakage", "nothing"])
def test_fixed_reflectors_have_an_azimuth_too(rng, remove):
    sources = [(Target(0, 0, 70), -60, 0), (Target(4.1, 0, 35), 33, 0), (Target(9, 60, 35), -8, 0)]
    found = detected(TINY, FOUR, *heard(rng, TINY, FOUR, sources), remove=remove).objects
    expected = [(-60, True), (33, True), (-8, False)][remove == "leakage" :]
    assert [each.azimuth_deg for each in found] == pytest.approx([a for a, _ in expected], abs=1.2)
    assert [each.is_static for each in found] == [is_static for _, is_static in expected]


def test_one_antenna_gives_no_azimuth_and_the_released_fields(rng):
    sent, received = heard(rng, TINY, (0,), [(anywhere(rng, 40), 20, 0)])
    for antennas_m, samples in ((), received[0]), ((0.1,), received):
        result = detected(TINY, antennas_m, sent, samples)
        assert (result.targets[0].azimuth_deg, result.objects[0].azimuth_deg) == (None, None)
        assert "azimuth_deg" not in result.findings()["targets"][0]


def test_wide_spacing_narrows_the_field(rng):
    antennas_m = line(TINY, 4, spacing=1)
    assert Processing(TINY, antennas_m=antennas_m).limits.max_azimuth_deg == pytest.approx(30)
    signals = heard(rng, TINY, antennas_m, [(anywhere(rng, 40), -22, 0)])
    (found,) = detected(TINY, antennas_m, *signals).targets
    assert found.azimuth_deg == pytest.approx(-22, abs=0.3)


def through_x410(rng, integrator, targets, seed):
    """A map after a start with that seed, in the same room."""
    antennas_m = integrator.processing.antennas_m
    world = dsp.Scene(
        PULSES, [*targets, Room()], seed=seed, impairments="x410", antennas_m=antennas_m
    )
    sent = 0.2 * frames_of(PULSES, grids(rng, PULSES, 64))
    *_, measurement = map(
        integrator.add, range(64), sent, world.receive_frames(sent).swapaxes(0, 1)
    )
    return Detector().detect(measurement)


def test_one_calibration_holds_over_restarts(rng):
    processing = Processing(PULSES, frames=64, antennas_m=line(PULSES, 4))
    reflector, mover = isac.PointTarget(17, 0, -22, 0, -20), isac.PointTarget(8, 1.5, -45, 0, 31)
    integrator = Integrator(processing)
    through_x410(rng, integrator, [reflector, mover], seed=1)
    phases = integrator.calibrate_antennas(17.2, -20)
    for seed in range(2, 6):
        integrator = Integrator(replace(processing, leakage_phases_deg=phases))
        (found,) = through_x410(rng, integrator, [mover], seed).objects
        assert found.azimuth_deg == pytest.approx(31, abs=1)
    # One start in twenty leaves four random phases near enough to some plane wave's.
    raw = [through_x410(rng, Integrator(processing), [mover], seed).objects for seed in (2, 3, 4)]
    assert sum(found.azimuth_deg is None for (found,) in raw) >= 2


def test_the_phases_are_held_while_the_leakage_is_gone(rng):
    cables, tuning = np.exp(1j * rng.uniform(0, 7, (2, 4)))
    integrator = Integrator(Processing(TINY, antennas_m=FOUR))

    def add(sources, channels, leakage=30):
        sent, received = heard(rng, TINY, FOUR, sources)
        return integrator.add(
            0, sent, (received + leakage * cables[:, None] * sent) * channels[:, None]
        )

    add([(Target(9, 0, 60), 10, 0)], np.exp(1j * rng.uniform(0, 7, 4)))
    integrator.calibrate_antennas(9, 10)
    for leakage in 30, 0:
        (found,) = Detector().detect(add([(anywhere(rng, 45), -37, 0)], tuning, leakage)).targets
        assert found.azimuth_deg == pytest.approx(-37, abs=0.5)
        assert integrator.has_lost_leakage == (not leakage)


@pytest.mark.parametrize(
    ("sources", "range_m", "cause"),
    [([(0, 70)], 9, "no fixed reflector"), ([(9, 60)], 9, "no leakage"), ([(0, 70)], 1, "clear")],
)
def test_a_calibration_that_cannot_work_is_refused(rng, sources, range_m, cause):
    integrator = Integrator(Processing(TINY, antennas_m=FOUR))
    integrator.add(0, *heard(rng, TINY, FOUR, [(Target(r, 0, snr), 0, 0) for r, snr in sources]))
    with pytest.raises(ValueError, match=cause):
        integrator.calibrate_antennas(range_m, 0)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"antennas_m": line(TINY, 1025)}, "up to 1024"),
        ({"antennas_m": (0, 0)}, "different"),
        ({"antennas_m": 4}, "list of numbers"),
        ({"antennas_m": (0, 1e-4, 1)}, "beams"),
        ({"antennas_m": FOUR, "leakage_phases_deg": (0, 1)}, "each of the 4"),
        ({"antennas_m": FOUR[:3]}, r"\[antenna, sample\]"),
    ],
)
def test_bad_antennas_are_named(rng, settings, cause):
    with pytest.raises(ValueError, match=cause):
        Integrator(Processing(TINY, **settings)).add(0, *heard(rng, TINY, FOUR, []))


def on_our_symbols(rng, waveform, channels, noise=0.0):
    """The map of measured channels H[antenna, time, frequency] of a half-wavelength line."""
    grid = grids(rng, waveform)
    received = np.array([frames_of(waveform, grid * channel)[0] for channel in channels])
    received += noise * complex_noise(rng, *received.shape)
    return detected(waveform, line(waveform, 4), frames_of(waveform, grid)[0], received)


def test_the_two_movers_of_a_measured_fmcw_frame(data, rng):
    channels = np.load(data / "two-movers" / "doppler_example_1.npy")[:, :4].conj().swapaxes(0, 1)
    # The recording names no scales. These make its bins 4.9 cm and 0.08 m/s, as for walkers.
    waveform = isac.Waveform(
        sample_rate=3.07e9,
        carrier=1.8e14,
        fft_len=128,
        active_subcarriers=128,
        cp_len=127,
        symbols_per_frame=128,
    )
    result = on_our_symbols(rng, waveform, channels)
    first, second = sorted(
        sorted(result.objects, key=lambda found: -found.snr_db)[:2], key=lambda o: o.velocity_mps
    )
    for found in first, second:
        assert 58.5 < found.range_m / result.range_step_m < 61.5
    assert -10 < first.velocity_mps / result.velocity_step_mps < -6
    assert second.velocity_mps / result.velocity_step_mps == pytest.approx(7, abs=1)
    assert 12 < first.azimuth_deg < 17
    assert second.azimuth_deg == pytest.approx(-7, abs=2)
    swapped = on_our_symbols(rng, waveform, channels[[0, 3, 2, 1]] * [[[1]], [[1j]], [[1]], [[1]]])
    assert {found.azimuth_deg for found in swapped.objects} == {None}
    unplugged = on_our_symbols(rng, waveform, channels * [[[1]], [[1]], [[1]], [[0.01]]])
    strongest = sorted(unplugged.objects, key=lambda found: -found.snr_db)[:2]
    assert sorted(each.azimuth_deg for each in strongest) == pytest.approx([-7, 14.5], abs=3)


def test_the_person_car_and_drone_of_a_ray_traced_street(data, rng):
    street = np.load(data / "ray-traced-street" / "street.npz")
    waveform = isac.Waveform(fft_len=512, active_subcarriers=408, cp_len=128, symbols_per_frame=1)
    waveform = replace(waveform, frame_period_s=1e-4)
    times = (np.arange(128) - 63.5) / waveform.frame_rate
    in_time = street["gain_0"][:, None] * np.exp(
        2j * np.pi * np.outer(times, street["doppler_hz_0"])
    )
    channels = in_time @ np.exp(-2j * np.pi * np.outer(street["delay_s_0"], waveform.frequencies))
    grid = grids(rng, waveform, 128)
    received = np.array([frames_of(waveform, grid * each[:, None]) for each in channels])
    received += 2e-7 * complex_noise(rng, *received.shape)
    integrator = Integrator(Processing(waveform, frames=128, antennas_m=line(waveform, 4)))
    *_, last = map(integrator.add, range(128), frames_of(waveform, grid), received.swapaxes(0, 1))
    result = Detector().detect(last)
    for path_m, hertz, azimuth in (25.87, -243, -19.3), (70.51, 2596, 4.4), (102.59, -1434, -3.7):
        direct = path_m / 2, -hertz * C / 28e9 / 2, azimuth
        # An object also holds the bounces off the ground and the walls that come 1 m later.
        for found, reach in (result.targets, [0.3, 0.15, 1.5]), (result.objects, [1, 0.3, 5]):
            places = [(each.range_m, each.velocity_mps, each.azimuth_deg) for each in found]
            assert np.all(abs(np.subtract(places, direct)) < reach, axis=1).sum() == 1
