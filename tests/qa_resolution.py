"""Two points within a cell are two, and one point or a body is not."""

import numpy as np
import pytest
from gnuradio import isac
from harness import complex_noise
from radar_echoes import C
from radar_resolution import AXES, Radar, bound, pairs, splits

NAMES = ["Range", "Doppler", "Angle, 4"]
COUNT, ROWS, INTERVAL_S = 128, 32, 1e-3
BAND, TIMES = ((np.arange(n) - (n - 1) / 2) / n for n in (COUNT, ROWS))


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def sensed(rng, points, response=1.0, cell_m=0.5, **options):
    """`points` holds (range cell, Doppler cell, dB, phase). Returns the result, and its cells."""
    frequencies = 60e9 + BAND * C / (2 * cell_m)
    channel = complex_noise(rng, ROWS, COUNT).astype(complex)
    for delay, doppler, snr_db, phase in points:
        turns = np.add.outer(doppler * TIMES, delay * BAND)
        turns += doppler * np.outer(TIMES, frequencies / 60e9 - 1)
        size = np.sqrt(10 ** (snr_db / 10) / channel.size)
        channel += size * response * np.exp(1j * phase - 2j * np.pi * turns)
    result = isac.sense_channel(channel, frequencies, INTERVAL_S, frames=ROWS, **options)
    return result, sorted(target.range_m / cell_m for target in result.targets)


def test_the_bound_of_two_far_apart_is_that_of_one():
    assert bound(1000, 200, 1, 30) == pytest.approx(6 / (2 * np.pi) ** 2 / 1000, rel=0.01)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("phase_deg", [0, 90, 180])
def test_half_a_cell_apart_at_30_db_they_are_two_and_near_their_bound(name, phase_deg):
    axis, antennas = AXES[name]
    figures = pairs(Radar(antennas), axis, 0.5, phase_deg, 30)
    assert figures["ours"] >= 0.9
    assert figures["ours_db"] < 3


@pytest.mark.parametrize("name", NAMES)
def test_so_they_are_with_the_x410s_faults(name):
    axis, antennas = AXES[name]
    assert pairs(Radar(antennas, is_x410=True), axis, 0.5, None, 20)["ours"] >= 0.9


def test_beams_that_see_a_pair_as_one_do_not_hide_it():
    assert pairs(Radar(4), AXES["Range"][0], 0.5, 0, 20)["ours"] >= 0.9


@pytest.mark.parametrize("radar", [Radar(), Radar(1, True), Radar(4), Radar(4, True)], ids=str)
def test_one_point_stays_one_however_strong(radar):
    assert sum(splits(radar, snr_db, 10) for snr_db in (30, 50, 70)) == 0


@pytest.mark.parametrize("snr_db", [35, 50])
@pytest.mark.parametrize("apart", [(0.5, 0), (0.4, 0.4), (0.4, -0.4)], ids=str)
@pytest.mark.parametrize("phase", [0, 2, np.pi])
def test_a_pair_states_its_errors(rng, snr_db, apart, phase):
    points = [(20, 6, snr_db, 0), (20 + apart[0], 6 + apart[1], snr_db, phase)]
    targets = sorted(sensed(rng, points)[0].targets, key=lambda target: target.range_m)
    assert len(targets) == 2
    for target, (delay, *_) in zip(targets, points, strict=True):
        assert abs(target.range_m - delay / 2) < 4 * target.range_std_m < 0.25
        assert not target.is_extended


def test_two_fixed_reflectors_are_two(rng):
    points = [(20, 0, 35, 0), (20.5, 0, 35, 1)]
    assert sensed(rng, points, remove="nothing")[1] == pytest.approx([20, 20.5], abs=0.05)


@pytest.mark.parametrize(
    "response",
    [
        10 ** (-((2 * BAND) ** 2) / 20),
        10 ** (3 * BAND / 20),
        1 + 0.3j * np.exp(-2j * np.pi * 0.6 * BAND),
    ],
    ids=["a droop of 1 dB", "a tilt of 3 dB", "a twin 10 dB lower"],
)
@pytest.mark.parametrize("snr_db", [35, 60])
def test_a_radios_own_response_splits_nothing(rng, response, snr_db):
    assert len(sensed(rng, [(20, 6, snr_db, 0)], response)[1]) == 1


def test_three_points_in_a_cell_are_a_body(rng):
    points = [(20, 6, 45, 0), (20.5, 6, 45, 1.5), (20.2, 6.5, 40, 3)]
    (target,) = sensed(rng, points)[0].targets
    assert target.is_extended


@pytest.mark.parametrize(("cell_m", "objects"), [(1, 1), (6, 2)])
def test_they_are_two_objects_if_a_person_could_not_hold_both(rng, cell_m, objects):
    result, cells = sensed(rng, [(20, 6, 30, 0), (20.5, 6, 30, 1.5)], cell_m=cell_m)
    assert (len(cells), len(result.objects)) == (2, objects)
