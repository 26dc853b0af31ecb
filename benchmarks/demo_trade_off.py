"""What alpha trades in `gr_isac demo`: docs/live-demo.md.

./run python benchmarks/demo_trade_off.py [SEED [SNR_DB ...]]
"""

import os
import sys

os.environ["GR_CONF_LOG_LOG_LEVEL"] = "error"

from gnuradio.isac.cli._demo_flowgraph import Settings, Shaping
from gnuradio.isac.cli._demo_run import run
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.cli.demo import demo

DEFAULTS = {option.name: option.default for option in demo.params}


def main(seed: int, snrs_db: list[float]) -> None:
    print("| SNR (dB) | Alpha | Mbit/s | Range error (mm) | Bound (mm) | Tracks |")
    print("|---" * 6 + "|")
    for snr_db in snrs_db:
        for alpha in 0, 0.5, 1:
            shaping = Shaping(alpha, DEFAULTS["max_variance"], DEFAULTS["max_psl_db"])
            result = run(Settings(SCENES["room"], "qpsk", shaping, snr_db, seed, 3.0), None)
            error_mm, bound_mm = (
                1e3 * result["reflector"][k] for k in ("range_error_m", "bound_m")
            )
            people = sum(not track["copy_of"] for track in result["tracks"])
            print(
                f"| {snr_db:g} | {alpha:g} | {result['link']['throughput_bps'] / 1e6:.2f} "
                f"| {error_mm:.1f} | {bound_mm:.1f} | {people} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0, [*map(float, sys.argv[2:])] or [0, 15, 20])
