"""What the radar finds and what it invents, with its default settings.

The argument is the number of scenes of each kind.
"""

import itertools
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from gnuradio.isac import PointTarget, run_study
from radar_trials import SCHEMES, Trials, match, shaped_power

Scene = tuple[list[PointTarget], list[PointTarget]]  # what must be found, and the clutter


def leakage(trials: Trials, snr_db: float) -> PointTarget:
    return PointTarget(trials.rng.uniform(0, 0.5), 0, snr_db)


def under_leakage(trials: Trials) -> Scene:
    return [trials.target(25)], [leakage(trials, 85)]


def beside_a_strong_target(trials: Trials) -> Scene:
    strong = replace(trials.target(65), range_m=trials.rng.uniform(9, 65))
    apart = 8 * trials.waveform.range_resolution_m * trials.rng.choice([-1, 1])
    return [strong, PointTarget(strong.range_m + apart, strong.velocity_mps, 25)], []


def four_cells_from_75_db(trials: Trials) -> Scene:
    strong = replace(trials.target(75), range_m=trials.rng.uniform(9, 65))
    apart = 4 * trials.waveform.range_resolution_m * trials.rng.choice([-1, 1])
    velocity_mps = strong.velocity_mps + trials.rng.uniform(-2, 2)
    return [strong, PointTarget(strong.range_m + apart, velocity_mps, 25)], [leakage(trials, 93)]


def five_targets(trials: Trials, strongest_db: float = 60) -> Scene:
    cell = trials.waveform.range_resolution_m, trials.waveform.velocity_resolution_mps
    while True:
        targets = [trials.target(trials.rng.uniform(20, strongest_db)) for _ in range(5)]
        places = [np.divide((target.range_m, target.velocity_mps), cell) for target in targets]
        if all(np.hypot(*(a - b)) >= 8 for a, b in itertools.combinations(places, 2)):
            return targets, [leakage(trials, 80)]


def five_faint_targets(trials: Trials) -> Scene:
    return five_targets(trials, strongest_db=20)


def person_at_a_wall(trials: Trials) -> Scene:
    person = replace(trials.target(30), velocity_mps=trials.rng.choice([-1.0, 1.0]))
    return [person], [PointTarget(person.range_m, 0, 60), leakage(trials, 80)]


def trial(rng: np.random.Generator, signal: Trials, scene: Callable, frames: int) -> dict:
    trials = signal.using(rng)
    sent, (targets, clutter) = trials.sent(frames), scene(trials)
    result = trials.detect(sent, trials.echoes(sent, targets + clutter) + trials.noise(sent))
    found = [match(result, target) is not None for target in targets]
    return {"found": found, "ghosts": len(result.targets) - sum(found)}


def main(count: int) -> None:
    flat = {scheme: Trials(scheme, 0) for scheme in SCHEMES}
    shaped = {f"{scheme}, exact": Trials(scheme, 0, shaped_power("exact")) for scheme in SCHEMES}
    crowds = [five_targets, five_faint_targets]
    for signals, scenes, frames, trials in [
        (flat, [under_leakage, four_cells_from_75_db, *crowds, person_at_a_wall], 1, count),
        (flat, [person_at_a_wall], 18, max(count // 4, 1)),
        (shaped, [beside_a_strong_target, *crowds], 1, count),
    ]:
        print(run_study(trial, {"signal": signals, "scene": scenes, "frames": [frames]}, trials))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
