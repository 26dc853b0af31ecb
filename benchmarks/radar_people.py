"""Objects, tracks and gait with the X410 preset, in a room or a street: docs/people.md.

./run python benchmarks/radar_people.py [objects passing standing crowds hall room gait]
"""

import sys
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from gnuradio.isac.dsp.radar import Detector, MicroDoppler, Spectrogram, Track, Tracker
from gnuradio.isac.dsp.simulation import Car, Walker
from gnuradio.isac.dsp.simulation.bodies import Body, Traveller
from people_trials import Tally, measurements, place_of, stroller

rng = np.random.default_rng(0)
# The maps in which no track can have been confirmed yet.
WARM_UP = 2


def seed() -> int:
    return int(rng.integers(2**31))


def somewhere(nearest_m: float, farthest_m: float) -> complex:
    """Within ±45°."""
    return rng.uniform(nearest_m, farthest_m) * 1j * np.exp(1j * rng.uniform(-0.79, 0.79))


def heading() -> complex:
    return np.exp(2j * np.pi * rng.random())


def straight(kind: type, start: complex, direction: complex, speed_mps: float) -> Traveller:
    places = start, start + 50 * direction
    return kind([(place.real, place.imag) for place in places], speed_mps, seed=seed())


def pace() -> float:
    return rng.uniform(0.8, 1.6)


def followed(
    bodies: Sequence[Body], maps: int, **radar: int | str
) -> Iterator[tuple[float, list[Track]]]:
    tracker = Tracker()
    for index, measurement in enumerate(measurements(bodies, seed(), maps, **radar)):
        result = Detector().detect(measurement)
        tracks = tracker.update(result)
        if index >= WARM_UP:
            yield result.time_s, list(tracks)


def objects() -> None:
    def in_file() -> list[Traveller]:
        start, direction, speed = somewhere(3, 11), heading(), pace()
        return [straight(Walker, start * (1 + m / abs(start)), direction, speed) for m in (0, 2)]

    def anyhow() -> list[Traveller]:
        start = somewhere(4, 11)
        return [straight(Walker, p, heading(), pace()) for p in (start, start + 2 * heading())]

    cases: list[tuple[str, str, tuple[int, ...], Callable[[], list[Traveller]]]] = [
        (
            "A walker",
            "room",
            (4, 1),
            lambda: [straight(Walker, somewhere(3, 14), heading(), pace())],
        ),
        ("Two, 2 m apart in range", "room", (4, 1), in_file),
        ("Two, 2 m apart in any direction", "room", (4,), anyhow),
        (
            "A car",
            "street",
            (4, 1),
            lambda: [straight(Car, somewhere(12, 60), heading(), rng.uniform(5, 11))],
        ),
    ]
    for name, scene, counts, draw in cases:
        for antennas in counts:
            trials = []
            for bodies in (draw() for _ in range(120)):
                (measurement,) = measurements(bodies, seed(), 1, scene, antennas)
                trials.append((bodies, Detector().detect(measurement).objects))
            right = np.array([len(found) == len(bodies) for bodies, found in trials])
            text = f"{name}, {antennas} antennas: {right.mean():.1%}"
            if scene == "street":
                is_radial = [abs(car.range_rate_at(0)) > 3 for (car,), _ in trials]
                text += f", {right[is_radial].mean():.1%} above 3 m/s along range"
            singles = [(b[0], f[0]) for b, f in trials if len(b) == len(f) == 1]
            print(text, *(_errors(singles) if singles else ()), sep="\n  ", flush=True)


def _errors(singles: list) -> Iterator[str]:
    truths = {
        ("range_m", "range_std_m"): lambda body, t: body.range_at(t),
        ("velocity_mps", "velocity_std_mps"): lambda body, t: body.range_rate_at(t),
        ("azimuth_deg", "azimuth_std_deg"): lambda b, t: np.degrees(np.arctan2(*b.position_at(t))),
    }
    for (name, deviation), truth in truths.items():
        if getattr(singles[0][1], name) is not None:
            errors = np.array([getattr(f, name) - truth(body, f.time_s) for body, f in singles])
            stated = np.array([getattr(found, deviation) for _, found in singles])
            rms = np.sqrt(np.mean([errors**2, stated**2], axis=1))
            within = np.mean(abs(errors) < 2 * stated)
            yield f"{name}: RMS error {rms[0]:.3f}, stated {rms[1]:.3f}, {within:.0%} within two"


def keeps_ids(bodies: Sequence[Traveller], maps: int, antennas: int) -> bool:
    """Whether each body's nearest track is the same at the end as after half a second."""
    history = list(followed(bodies, maps, antennas=antennas))
    ids = []
    for time_s, tracks in history[3], history[-1]:
        truth = np.array([body.position_at(time_s) for body in bodies])
        truth = truth if antennas > 1 else np.outer(np.linalg.norm(truth, axis=1), [0, 1])
        matched = Tally().add(truth, np.array([place_of(track) for track in tracks]))
        ids.append({body: tracks[index].id for body, index in matched.items()})
    return len(ids[0]) == len(bodies) and ids[0] == ids[1]


def passing() -> None:
    """They meet after 2 s, 0.5 m apart: head-on, or with antennas on any two courses."""
    for antennas in 1, 4:
        kept = []
        for _ in range(30):
            place = somewhere(6, 11)
            first = (
                heading()
                if antennas > 1
                else place / abs(place) * np.exp(1j * rng.uniform(-0.6, 0.6))
            )
            second = first * np.exp(1j * (rng.uniform(1.05, 5.24) if antennas > 1 else np.pi))
            aside = 0.5j * (first - second) / abs(first - second)
            courses = [(place, first, pace()), (place + aside, second, pace())]
            pair = [straight(Walker, p - 2 * v * h, h, v) for p, h, v in courses]
            kept.append(keeps_ids(pair, 38, antennas))
        print(f"Passing, {antennas} antennas: {sum(kept)} of {len(kept)} keep both ids", flush=True)


def standing() -> None:
    """It is still for 2 s, with half a second of slowing down and speeding up on either side."""
    for antennas in 1, 4:
        kept = []
        for _ in range(8):
            place, speed = somewhere(6, 11), pace()
            start, end = place + 1.5 * speed * heading(), place + 9 * heading()
            route = [(start.real, start.imag), (place.real, place.imag, 3), (end.real, end.imag)]
            kept.append(keeps_ids([Walker(route, speed, seed=seed())], 56, antennas))
        print(f"Standing, {antennas} antennas: {sum(kept)} of {len(kept)} keep the id", flush=True)


def crowd(count: int, runs: int, **radar: str) -> None:
    tally = Tally()
    for people in ([stroller(rng) for _ in range(count)] for _ in range(runs)):
        for time_s, tracks in followed(people, 150, **radar):
            tally.add_tracks(people, time_s, tracks)
    print(f"{count} walkers, {', '.join(radar.values())}: {tally}", flush=True)


def crowds() -> None:
    for count, runs, power in (1, 3, "flat"), (3, 4, "flat"), (5, 12, "flat"), (3, 4, "exact"):
        crowd(count, runs, allocation=power)


def hall() -> None:
    crowd(5, 6, site="hall")


def room() -> None:
    crowd(5, 6, site="room")


def gait() -> None:
    errors = []
    for _ in range(10):
        place, speed = somewhere(8, 9), pace()
        direction = place / abs(place) * rng.choice([-1, 1]) * np.exp(1j * rng.uniform(-0.8, 0.8))
        tracker, analyser, parts = Tracker(), MicroDoppler(), []
        for measurement in measurements([straight(Walker, place, direction, speed)], seed(), 32):
            analyser.add(measurement)
            parts += map(analyser.of_track, tracker.update(Detector().detect(measurement))[:1])
        true_s = 1.346 / np.sqrt(speed / (0.491 * 1.8))
        errors.append(abs((Spectrogram.joined(parts).gait_cycle_s() or np.inf) / true_s - 1))
    print(f"Gait cycle from 3 s: median error {np.median(errors):.1%}, worst {max(errors):.1%}")


if __name__ == "__main__":
    every = objects, passing, standing, crowds, hall, room, gait
    parts = {each.__name__: each for each in every}
    for part in sys.argv[1:] or parts:
        rng = np.random.default_rng(list(part.encode()))
        parts[part]()
