"""False objects and tracks on floors that are not white, beside the textbook's: docs/radar.md.

./run python benchmarks/radar_floors.py [MAPS]
"""

import sys

import numpy as np
import textbook
from floor_trials import FLOORS, sense
from gnuradio import isac


def movers(result: isac.SensingResult) -> str:
    objects = sum(not each.is_static for each in result.objects)
    return f"{objects / len(result):.2f} | {len({track.id for track in result.tracks})}"


def main(maps: int) -> None:
    print("| Floor | Objects a map | Tracks | Textbook: objects | Tracks |\n|---|---|---|---|---|")
    for name, scene in FLOORS.items():
        rng = np.random.default_rng(1)
        channels = [scene(rng) for _ in range(maps)]
        ours, theirs = (movers(sense(channels, stages)) for stages in (dict, textbook.stages))
        print(f"| {name} | {ours} | {theirs} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
