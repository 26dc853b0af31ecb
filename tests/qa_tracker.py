"""The tracker, on objects that are drawn around known paths, and behind the radar."""

import numpy as np
import pytest
from array_echoes import pedestrian, pulse_maps
from gnuradio.isac.dsp.radar import Detector, RadarObject, Tracker
from gnuradio.isac.dsp.radar.results import Ghost, StillEcho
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


def bounced(walk, normal, distance_m, way):
    """Where the echo seems to be that meets that wall on its way "out", "back" or "both"."""

    def place_at(t):
        body = walk(t)
        image = body + 2 * (distance_m - (body * np.conj(normal)).real) * normal
        arrival = body if way == "out" else image
        range_m = abs(image) if way == "both" else (abs(image) + abs(body)) / 2
        return arrival / abs(arrival) * range_m

    return place_at


@pytest.mark.parametrize("way", ["both", "back", "out"])
def test_an_echo_by_way_of_a_wall_is_marked(rng, way):
    walk = path((0, 1 + 4j), (6, -2 + 10j))
    levels_db = [90, 78 if way == "both" else 84]
    maps = follow(rng, [walk, bounced(walk, 1, 5, way)], 6, levels_db=levels_db)
    marks = [[track.copy_of for track in tracks] for tracks in maps[25:]]
    assert marks == [[None, 1]] * 35


def people(tracks):
    return [track for track in tracks if not track.copy_of]


def test_between_two_walls_a_newcomer_is_counted_at_once_and_no_ghost_ever(rng):
    first = path((0, 1 + 4j), (5, -2 + 9j), (9, 2 + 10j))
    second = path((0, 3 + 12j), (5, 3 + 12j), (9, -1 + 8j))
    walls = [(1, 5), (np.exp(3j), 6)]
    paths = [first, second]
    paths += [bounced(p, *wall, way) for p in paths for wall in walls for way in ("out", "back")]
    maps = follow(rng, paths, 8.9, levels_db=[90, 86, *[83] * 4, *[79] * 4])
    counts = [len(people(tracks)) for tracks in maps]
    assert counts[2:50] == [1] * 48 and counts[56:] == [2] * 33 and max(counts) == 2


def striding(start_m, speed_mps, cycle_s, swing_mps=0.15):
    """Along the range. The torso's speed swings twice in a gait cycle."""
    turn = 4 * np.pi / cycle_s
    return lambda t: 1j * (start_m + speed_mps * t + swing_mps / turn * np.sin(turn * t))


@pytest.mark.parametrize(("cycle_s", "count"), [(1.1, 1), (1.4, 2)], ids=["ghost", "person"])
def test_with_one_antenna_a_ghost_is_told_by_its_sources_steps(rng, cycle_s, count):
    paths = [striding(4, 1.2, 1.1), striding(9, 0.6, cycle_s)]
    maps = follow(rng, paths, 9, has_azimuth=False, levels_db=[90, 82])
    assert [len(people(tracks)) for tracks in maps[60:]] == [count] * 30
    assert [track.copy_of for track in maps[-1]] == [None, 1 if count == 1 else None]


def test_what_the_object_finder_takes_for_a_ghost_sustains_a_track_but_starts_none(rng):
    walk, other, tracker, ids = path((0, 5j), (9, 14j)), path((0, 3j), (9, 3.3j)), Tracker(), []
    for t in np.arange(0, 4, 0.1):
        body, ghost = (seen(rng, each, t, False) for each in (walk, other))
        body = Ghost(**vars(body)) if 2 < t < 3 else body
        tracks = tracker.follow([body, Ghost(**vars(ghost))], t)
        ids.append([track.id for track in tracks if not track.is_coasting])
    assert ids[2:] == [[1]] * 38


def test_without_a_velocity_fast_maps_confirm_by_time(rng):
    unknown, tracker = {"velocity_mps": None, "velocity_std_mps": None}, Tracker()
    walk, times_s = path((0, 5j), (9, 14j)), np.arange(0, 0.5, 0.02)
    counts = [len(tracker.follow([seen(rng, walk, t, False, **unknown)], t)) for t in times_s]
    assert not any(counts[:7]) and all(counts[15:])


def test_one_who_walks_beside_another_in_one_plot_keeps_a_track(rng):
    left, right = (
        path((0, -2 + 5j), (2, -0.2 + 7j), (9, -0.2 + 14j)),
        path((0, 0.2 + 5j), (9, 0.2 + 14j)),
    )
    tracker, ids = Tracker(), []
    for t in np.arange(0, 6, 0.1):
        paths = [left, right] if t < 2 else [lambda time_s: (left(time_s) + right(time_s)) / 2]
        ids.append([k.id for k in tracker.follow([seen(rng, each, t) for each in paths], t)])
    assert ids[2:] == [[1, 2]] * 58


@either_way
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step_s", [1e5, 1e6])
def test_maps_that_are_days_apart_give_no_negative_variance(rng, has_azimuth, step_s):
    walk, tracker, tracks = path((0, 1 + 5j), (9, 1 + 14j)), Tracker(), []
    for k in range(16):
        tracks += tracker.follow([seen(rng, walk, k / 100, has_azimuth)], k * step_s)
    assert tracks and all(track.range_std_m > 0 < track.velocity_std_mps for track in tracks)


def test_one_who_sets_off_as_presence_first_looks_is_no_machine(rng):
    leaves, tracker = path((0, 3j), (1.5, 3.1j), (4.5, 4.9j)), Tracker()
    follow(rng, [leaves], 2, tracker=tracker)
    tracker.hold([StillEcho(range_m=3, azimuth_deg=0)])
    assert len(tracker.follow([seen(rng, leaves, 2)], 2)) == 1


@pytest.mark.parametrize(("odds", "tracks"), [(100, 1), (1, 0)])
def test_presence_keeps_no_track_that_is_as_likely_a_ghost(rng, odds, tracks):
    walk, tracker = path((0, 5j), (3, 8j)), Tracker()
    follow(rng, [walk], 2.9, tracker=tracker)
    tracker._histories["score"] = np.log(odds)
    tracker.follow([seen(rng, walk, 2.9)], 2.9)
    for t in np.arange(3, 9, 0.1):
        left = tracker.follow([], t)
        tracker.hold([StillEcho(range_m=8, azimuth_deg=0)])
    assert len(left) == tracks


def test_stray_objects_do_not_carry_off_a_track_that_presence_holds(rng):
    """Two of them seem to cross the beam, as echoes do whose azimuth a passer-by bends."""
    walk, tracker = path((0, 8j), (2, 6j)), Tracker()
    strays = path((6, 6j - 0.1), (6.1, 6j + 0.5), (7, 6j + 0.5))
    follow(rng, [walk], 2, tracker=tracker)
    for k in range(20, 120):
        tracks = tracker.follow([seen(rng, strays, k / 10)] if k in (60, 61) else [], k / 10)
        tracker.hold(None if k % 10 else [StillEcho(range_m=6, azimuth_deg=0)])
        assert len(tracks) == 1 and np.hypot(tracks[0].x_m, tracks[0].y_m - 6) < 0.8
