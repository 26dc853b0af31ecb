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
ROW = (
    "| {name} | {found:.1%} | {ambiguous:.1%} | {ghosts:.2f} | {range:.1f} | {velocity:.1f} | "
    "{ms:.0f} | {plain:.0f} |"
)


def trial(rng: np.random.Generator, name: str) -> dict:
    pattern = PATTERNS[name](rng)
    *movers, leakage = scene(rng, pattern, rng.choice(SNRS_DB))
    grid = *grids(rng, pattern, [*movers, leakage]), pattern.frequencies, pattern.times_s
    options = {"frames": len(pattern.times_s), "remove": str(rng.choice(["leakage", "static"]))}
    started = time.process_time()
    errors, ghosts, ambiguous = score(pattern, movers, isac.sense_grid(*grid, **options).targets)
    return {
        "ms": 1e3 * (time.process_time() - started),
        "found": len(errors) / 3,
        "ambiguous": ambiguous / 3,
        "ghosts": ghosts,
        "range": [error[0] ** 2 for error in errors],
        "velocity": [error[1] ** 2 for error in errors],
        "plain": len(
            isac.sense_grid(*grid, **options, cfar="cell_averaging", cfar_only=True).targets
        ),
    }


if __name__ == "__main__":
    count, part = int(sys.argv[1]) if sys.argv[1:] else 400, "".join(sys.argv[2:])
    print("| Pattern | Found | Ambiguous | Ghosts | Range (dB) | Velocity (dB) | ms | CA-CFAR |")
    names = [name for name in PATTERNS if part in name]
    for row in isac.run_study(trial, {"name": names}, count).rows:
        row |= {axis: 10 * np.log10(row[axis]) for axis in ("range", "velocity")}
        print(ROW.format(**row))
