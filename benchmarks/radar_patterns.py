"""Three movers behind leakage, on each pattern of a resource grid: docs/resource-grid.md.

./run python benchmarks/radar_patterns.py [TRIALS [PART OF A PATTERN'S NAME]]
"""

import sys
import time

import numpy as np
from gnuradio import isac
from pattern_trials import PATTERNS, grids, scene, score

# Within 30 dB of each other, and then each 30 dB below the last.
SNRS_DB = (52, 37, 22), (82, 52, 22)


def row(name: str, trials: int) -> str:
    rng, scores, plain, seconds = np.random.default_rng(list(name.encode())), [], [], []
    for trial in range(trials):
        pattern = PATTERNS[name](rng)
        *movers, leakage = scene(rng, pattern, SNRS_DB[trial % 2])
        grid = *grids(rng, pattern, [*movers, leakage]), pattern.frequencies, pattern.times_s
        options = {"frames": len(pattern.times_s), "remove": ("leakage", "static")[trial // 2 % 2]}
        started = time.process_time()
        scores.append(score(pattern, movers, isac.sense_grid(*grid, **options).targets))
        seconds.append(time.process_time() - started)
        textbook = isac.sense_grid(*grid, **options, cfar="cell_averaging", cfar_only=True)
        plain.append(len(textbook.targets))
    errors = np.array([error for each in scores for error in each.errors])
    in_range, in_velocity = 10 * np.log10(np.mean(errors**2, axis=0))
    ghosts, ambiguous = np.mean([each[1:] for each in scores], axis=0)
    return (
        f"| {name} | {len(errors) / 3 / trials:.1%} | {ambiguous / 3:.1%} | {ghosts:.2f} | "
        f"{in_range:.1f} | {in_velocity:.1f} | {1e3 * np.median(seconds):.0f} | "
        f"{np.mean(plain):.0f} |"
    )


if __name__ == "__main__":
    count, part = int(sys.argv[1]) if sys.argv[1:] else 400, "".join(sys.argv[2:])
    print("| Pattern | Found | Ambiguous | Ghosts | Range (dB) | Velocity (dB) | ms | CA-CFAR |")
    for each in filter(lambda name: part in name, PATTERNS):
        print(row(each, count), flush=True)
