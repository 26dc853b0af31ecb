"""The tracker, on objects that are drawn around known paths, and behind the radar."""

import numpy as np
import pytest
from array_echoes import pedestrian, pulse_maps
from gnuradio.isac.dsp.radar import Detector, RadarObject, Tracker
from scipy.linalg import solve_discrete_are

DEVIATIONS = np.array([0.05, 0.08, 0.7])
either_way = pytest.mark.parametrize("has_azimuth", [False, True])


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def path(*knots):
    """A function of time through (time, x + jy)."""
    times, places = zip(*knots, strict=True)
    return lambda t: complex(np.interp(t, times, places))


def seen(rng, place_at, t, has_azimuth=True, level_db=90.0, **fields):
    place, later = place_at(t), place_at(t + 1e-4)
    truth = abs(place), (abs(later) - abs(place)) / 1e-4, np.degrees(np.angle(1j / place))
    range_m, velocity_mps, azimuth_deg = truth + DEVIATIONS * rng.standard_normal(3)
    values = {
        "range_m": range_m,
        "velocity_mps": velocity_mps,
        "azimuth_deg": azimuth_deg if has_azimuth else None,
        "snr_db": level_db - 40 * np.log10(abs(place)) + rng.normal(0, 1),
        "range_std_m": DEVIATIONS[0],
        "velocity_std_mps": DEVIATIONS[1],
        "azimuth_std_deg": DEVIATIONS[2] if has_azimuth else None,
    }
    extents = dict.fromkeys(["range_extent_m", "velocity_extent_mps", "azimuth_extent_deg"], 0.0)
    return RadarObject(time_s=t, **(values | extents | fields))


def follow(rng, paths, seconds, has_azimuth=True, levels_db=(), tracker=None):
    """The tracks of each map. What stands still gives no object, as after clutter removal."""
    tracker, maps = tracker or Tracker(), []
    for t in np.arange(0, seconds, 0.1):
        levels = levels_db or [90] * len(paths)
        moving = [(p, level) for p, level in zip(paths, levels, strict=True) if p(t) != p(t + 1e-4)]
        maps.append(tracker.follow([seen(rng, p, t, has_azimuth, db) for p, db in moving], t))
    return maps


def nearest(tracks, place):
    return min(tracks, key=lambda track: abs(track.range_m - abs(place)))


def test_three_hits_confirm_and_stray_objects_never_do(rng):
    walk, tracker, counts = path((0, 5j), (9, 14j)), Tracker(), []
    for t in np.arange(0, 8, 0.1):
        start = rng.uniform(-9, 9) + 1j * rng.uniform(2, 20)
        stray = path((t, start), (t + 1, start + 3 * np.exp(7j * rng.random())))
        counts.append(len(tracker.follow([seen(rng, walk, t), seen(rng, stray, t)], t)))
    assert counts == [0, 0] + [1] * 78


def test_in_range_alone_it_settles_at_the_riccati_solution(rng):
    (track,) = follow(rng, [path((0, 5j), (9, 14j))], 5, has_azimuth=False)[-1]
    step, noise = np.array([[1, 0.1], [0, 1]]), np.diag(DEVIATIONS[:2] ** 2 + 0.05**2)
    motion = (1.5 + 0.1 * 1.0**2) * np.array([[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]])
    predicted = solve_discrete_are(step.T, np.eye(2), motion, noise)
    expected = np.sqrt(np.diag(np.linalg.inv(np.linalg.inv(predicted) + np.linalg.inv(noise))))
    assert (track.range_std_m, track.velocity_std_mps) == pytest.approx(expected, rel=0.01)
    assert (track.azimuth_deg, track.x_m, track.vy_mps) == (None, None, None)


def test_in_the_plane_it_finds_the_velocity_that_the_radar_cannot_see(rng):
    walk = path((0, -4 + 8j), (8, 4 + 8j))
    tracks = [track for (track,) in follow(rng, [walk], 8)[15:]]
    errors = [abs(complex(track.x_m, track.y_m) - walk(track.time_s)) for track in tracks]
    assert np.sqrt(np.mean(np.square(errors))) < np.radians(DEVIATIONS[2]) * 8.5
    assert np.mean([[t.vx_mps, t.vy_mps] for t in tracks], axis=0) == pytest.approx(
        [1, 0], abs=0.05
    )


@either_way
def test_walkers_who_pass_each_other_keep_their_ids(rng, has_azimuth):
    for _ in range(8):
        out, back = path((0, 5j), (4, 10j)), path((0, 0.4 + 10j), (4, 0.4 + 5j))
        maps = follow(rng, [out, back], 3.9, has_azimuth)
        assert {len(tracks) for tracks in maps[2:]} == {2}
        assert nearest(maps[5], out(0.5)).id == nearest(maps[-1], out(3.8)).id


@either_way
@pytest.mark.parametrize("then", [10j, 4j], ids=["on", "back"])
def test_one_who_stands_for_two_seconds_keeps_id_and_place(rng, has_azimuth, then):
    maps = follow(rng, [path((0, 5j), (1.5, 7j), (3.6, 7j), (6, then))], 5.9, has_azimuth)
    assert [[track.id for track in tracks] for tracks in maps[2:]] == [[1]] * 57
    (standing,) = maps[34]
    assert standing.is_coasting and not maps[-1][0].is_coasting
    assert (standing.range_m, standing.velocity_mps) == pytest.approx((7, 0), abs=0.3)


@pytest.mark.parametrize(("speed", "coast_s", "lasts_s"), [(1, 3, 3), (1, 0.5, 0.5), (12, 3, 1)])
def test_a_track_ends_after_coasting(rng, speed, coast_s, lasts_s):
    gone = path((0, 5j), (2, 5j + 2j * speed))
    maps = follow(rng, [gone], 6, tracker=Tracker(coast_s=coast_s))
    last_s = max(tracks[0].time_s for tracks in maps if tracks)
    assert last_s == pytest.approx(1.9 + lasts_s, abs=0.11)


def test_a_car_in_a_bend_is_one_track_though_it_breaks_into_parts(rng):
    tracker, ids = Tracker(), set()
    for step in range(80):
        t = step / 10

        def car(time_s, ahead=0):
            return 40j + 15 * np.exp(0.6j * (time_s + ahead))

        parts = [car, lambda time_s: car(time_s, 0.25)][: 1 + (step > 5 and step % 9 < 4)]
        ids |= {k.id for k in tracker.follow([seen(rng, p, t, range_std_m=0.5) for p in parts], t)}
    assert ids == {1}


@pytest.mark.parametrize("way", ["both", "back", "out"])
def test_an_echo_by_way_of_a_wall_is_marked(rng, way):
    walk = path((0, 1 + 4j), (6, -2 + 10j))

    def echo(t):
        image = 10 - walk(t).conjugate()  # in a wall at x = 5
        arrival = walk(t) if way == "out" else image
        return (
            arrival
            / abs(arrival)
            * (abs(image) if way == "both" else (abs(image) + abs(walk(t))) / 2)
        )

    maps = follow(rng, [walk, echo], 6, levels_db=[90, 78 if way == "both" else 84])
    marks = [[track.copy_of for track in tracks] for tracks in maps[25:]]
    assert marks == [[None, 1]] * 35


@pytest.mark.parametrize(
    ("other", "level_db"),
    [(path((0, 4 + 9j), (6, 9 + 5j)), 78), (path((0, 9 + 4j), (6, 12 + 10j)), 90)],
    ids=["faint, on a path of its own", "in step, and as strong"],
)
def test_a_second_person_is_no_copy(rng, other, level_db):
    maps = follow(rng, [path((0, 1 + 4j), (6, -2 + 10j)), other], 6, levels_db=[90, level_db])
    assert [[track.copy_of for track in tracks] for tracks in maps[10:]] == [[None, None]] * 50


def test_it_passes_over_fixed_objects_needs_no_velocity_and_restarts_with_time(rng):
    walk, tracker = path((0, 5j), (9, 23j)), Tracker()
    unknown = {"velocity_mps": None, "velocity_std_mps": None}
    for t in np.arange(0, 3, 0.1):
        objects = [seen(rng, walk, t, False, **unknown), seen(rng, lambda _: 3j, t, is_static=True)]
        tracks = tracker.follow(objects, t)
    assert [(track.id, round(track.velocity_mps)) for track in tracks] == [(1, 2)]
    assert [[track.id for track in each] for each in follow(rng, [walk], 0.3, tracker=tracker)] == [
        [],
        [],
        [2],
    ]


@pytest.mark.parametrize("antennas", [1, 4])
def test_behind_the_radar_two_pedestrians_pass(rng, antennas):
    people = [pedestrian(0, 5, 0, 1.3), pedestrian(0.6, 8, 0, -1.1, cycle_s=1.2, snr_db=46)]
    tracker = Tracker()
    measurements = pulse_maps(rng, people, 26, antennas, frames=50, spacing=4)
    maps = [tracker.update(Detector().detect(measurement)) for measurement in measurements]
    assert [[track.id for track in tracks] for tracks in maps[2:]] == [[1, 2]] * 24
    out, back = maps[-1]
    assert (out.range_m, out.velocity_mps) == pytest.approx((5 + 1.3 * out.time_s, 1.3), abs=0.25)
    assert (back.range_m, back.velocity_mps) == pytest.approx(
        (8 - 1.1 * out.time_s, -1.1), abs=0.25
    )
