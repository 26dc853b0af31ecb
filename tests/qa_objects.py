"""One object for each body: from formulas, and from the simulator's X410 in a room."""

import numpy as np
import pytest
from array_echoes import PULSES, line, pedestrian, pulse_maps
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.radar import CrossAmbiguity, Detector, Integrator, Processing, RadarMap
from gnuradio.isac.dsp.simulation import Car, Room, Walker
from harness import complex_noise
from radar_echoes import SMALL, Target, detect, echo_of, frames_of, grids, scene, shaped
from radio_faults import body


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def objects_of(measurements):
    return [Detector().detect(measurement).objects for measurement in measurements]


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_pedestrian_is_one_object_that_knows_its_uncertainty(rng, antennas):
    maps = objects_of(pulse_maps(rng, [pedestrian(-2, 6, -0.4, 1.2)], 12, antennas, spacing=2))
    assert [len(objects) for objects in maps] == [1] * 12
    errors = []
    for (found,) in maps:
        place = complex(-2, 6) + complex(-0.4, 1.2) * found.time_s
        errors.append((found.range_m - abs(place)) / found.range_std_m)
        errors.append((found.velocity_mps - abs(complex(-0.4, 1.2))) / found.velocity_std_mps)
        assert found.snr_db == pytest.approx(50, abs=3)
        assert found.range_std_m < 0.15 and found.velocity_std_mps < 0.5
        assert antennas == 1 or found.azimuth_deg == pytest.approx(-18.4, abs=1)
    assert np.sqrt(np.mean(np.square(errors))) < 1.5
    # The legs swing between rest and twice the speed.
    assert max(found.velocity_extent_mps for (found,) in maps) == pytest.approx(2.5, abs=0.5)


@pytest.mark.parametrize(
    ("antennas", "other"),
    [
        (1, (0, 8, 0, 1.2)),  # in file
        (1, (0, 6.1, 0, -1.2)),  # passing
        (4, (3, 5.2, 0.6, 1.04)),  # at one range and speed, a beamwidth apart
        (4, (0, 8, 0, 1.2)),
    ],
)
def test_two_pedestrians_are_two(rng, antennas, other):
    people = [pedestrian(0, 6, 0, 1.2), pedestrian(*other, cycle_s=1.0, snr_db=45)]
    assert [len(each) for each in objects_of(pulse_maps(rng, people, 8, antennas))] == [2] * 8


def test_a_body_gives_no_second_direction_to_another_through_its_sidelobes(rng):
    people = [pedestrian(-4, 4, -0.7, 0.7, snr_db=60), pedestrian(2, 9.6, 0.2, 1, 1.0, snr_db=40)]
    maps = pulse_maps(rng, people, 8, antennas=4, power=shaped(rng, PULSES, 100))
    far = [each for objects in objects_of(maps) for each in objects if each.range_m > 8]
    assert len(far) >= 7 and [each.azimuth_deg for each in far] == pytest.approx(
        [12] * len(far), abs=2
    )


def test_points_keep_their_own_accuracy(rng):
    targets = [Target(12, 20, 45), Target(12.1, 45, 25), Target(20, -30, 40), Target(22.5, -30, 40)]
    result = detect(SMALL, *scene(rng, SMALL, grids(rng, SMALL), targets))
    assert len(result.targets) == 4
    for found, target in zip(result.objects, result.targets, strict=True):
        assert target.to_dict().items() - vars(found).items() == {("doppler_hz", target.doppler_hz)}
        assert (found.range_extent_m, found.is_static) == (0, False)


@pytest.mark.parametrize("snr_db", [35, 50, 70])
def test_a_vehicle_is_one_object_with_its_length(rng, snr_db):
    lengths = []
    for _ in range(6):
        parts = body(rng, 20, 25, snr_db, 4.5, 1, count=20)
        result = detect(SMALL, *scene(rng, SMALL, grids(rng, SMALL), [*parts, Target(35, -9, 24)]))
        vehicle, point = result.objects
        assert abs(vehicle.range_m - 20) < 3 * vehicle.range_std_m < 3.6
        assert (vehicle.velocity_mps, point.range_m) == pytest.approx((25, 35), abs=1)
        lengths.append(vehicle.range_extent_m)
    assert 2.5 < np.median(lengths) < 5


def test_the_simulated_walker_in_a_room_has_no_ghosts_and_an_honest_speed(rng):
    errors = []
    for seed in range(14):
        power = shaped(rng, PULSES, 128) if seed % 2 else 1
        sent = 0.2 * frames_of(PULSES, grids(rng, PULSES, 128, power=power))
        walker = Walker([(1, 4 + seed / 2), (3, 14)], seed=seed)
        world = dsp.Scene(PULSES, [walker, Room(seed=seed)], seed=seed, impairments="x410")
        integrator = Integrator(Processing(PULSES, frames=128))
        *_, measurement = map(integrator.add, range(128), sent, world.receive_frames(sent))
        (found,) = Detector().detect(measurement).objects
        assert found.range_m == pytest.approx(walker.range_at(found.time_s), abs=0.15)
        errors.append(
            (found.velocity_mps - walker.range_rate_at(found.time_s), found.velocity_std_mps)
        )
    true, stated = np.sqrt(np.mean(np.square(errors), axis=0))
    assert 0.5 < true / stated < 2


def test_the_simulated_car_in_one_default_frame(rng):
    waveform = isac.Waveform(symbols_per_frame=128)
    sent = 0.2 * frames_of(waveform, grids(rng, waveform))
    for seed in range(5):
        car = Car([(3, 15 + 8 * seed), (3, 0)], 14, seed=seed)
        received = dsp.Scene(waveform, [car], noise_db=-60, seed=seed).receive(sent[0])
        (found,) = detect(waveform, sent, [received]).objects
        assert found.range_m == pytest.approx(car.range_at(0), abs=1.8)
        assert found.velocity_mps == pytest.approx(car.range_rate_at(0), abs=1)


def test_any_waveform_gives_objects_even_without_velocity(rng):
    chirp = np.exp(0.4j * np.pi * np.arange(256) ** 2 / 256)
    received = complex_noise(rng, 1024) + echo_of(chirp, 1024, 300.3, snr_db=35)
    (found,) = CrossAmbiguity(chirp, received, 1e6).detect(Detector()).objects
    assert (found.range_m, found.velocity_mps) == (pytest.approx(300.3 * 149.896, abs=15), None)


def test_objects_survive_the_message(rng):
    (measurement,) = pulse_maps(rng, [pedestrian(1, 5, 0, 1)], 1, antennas=2)
    assert measurement.processing.antennas_m == line(PULSES, 2)
    result = Detector().detect(measurement)
    rebuilt = RadarMap.from_pdu(*result.to_pdu())
    assert (rebuilt.objects, rebuilt.targets) == (result.objects, result.targets)
    assert result.objects
