"""What the radar finds and what it invents, with its default settings.

The argument is the number of scenes of each kind.
"""

import itertools
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from gnuradio.isac import PointTarget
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


def tally(
    trials: Trials,
    scene: Callable[[Trials], Scene],
    count: int,
    frames: int = 1,
) -> str:
    hits, ghosts = [], 0
    for _ in range(count):
        sent, (targets, clutter) = trials.sent(frames), scene(trials)
        received = trials.echoes(sent, targets + clutter) + trials.noise(sent)
        result = trials.detect(sent, received)
        found = [match(result, target) is not None for target in targets]
        hits, ghosts = hits + found, ghosts + len(result.targets) - sum(found)
    return f"found {np.mean(hits):.1%} of {len(hits)}, {ghosts / count:.2f} ghosts a scene"


def main(count: int) -> None:
    for seed, scheme in enumerate(SCHEMES):
        trials = Trials(scheme, seed)
        for scene in under_leakage, four_cells_from_75_db, five_targets, five_faint_targets:
            print(scheme, scene.__name__, tally(trials, scene, count), flush=True)
        for frames, scenes in (1, count), (18, count // 4):
            found = tally(trials, person_at_a_wall, scenes, frames)
            print(scheme, f"person_at_a_wall, {frames} frames to a map", found, flush=True)
        trials = Trials(scheme, seed, shaped_power("exact"))
        for scene in beside_a_strong_target, five_targets, five_faint_targets:
            print(
                scheme, "exact allocation", scene.__name__, tally(trials, scene, count), flush=True
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
