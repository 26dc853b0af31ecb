"""The detections that noise alone gives, over the number that the setting asks for.

The argument is the number of false alarms to expect in each case.
"""

import math
import sys
from typing import Any

from gnuradio.isac.dsp.radar import Detector, Processing
from radar_trials import Trials, shaped_power

CASES: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "defaults": ("ofdm", "flat", "ordered_statistic", {}),
    "cell averaging": ("ofdm", "flat", "cell_averaging", {}),
    "OTFS": ("otfs", "flat", "ordered_statistic", {}),
    "OTFS, reciprocal": ("otfs", "flat", "ordered_statistic", {"filter": "reciprocal"}),
    "exact allocation": ("ofdm", "exact", "ordered_statistic", {}),
    "rectangular": ("ofdm", "flat", "ordered_statistic", {"window": "rectangular"}),
    "Blackman-Harris": ("ofdm", "flat", "ordered_statistic", {"window": "blackman_harris"}),
    "oversampling 2": ("ofdm", "flat", "ordered_statistic", {"oversampling": 2}),
    "all edge: 5 m of range": ("ofdm", "flat", "ordered_statistic", {"max_range_m": 5}),
}


def main(expected: int) -> None:
    for seed, (name, (scheme, allocation, method, settings)) in enumerate(CASES.items()):
        trials = Trials(scheme, seed, shaped_power(allocation))
        processing = Processing(trials.waveform, **settings)
        cells = processing.rate_axis.count * processing.delay_axis.count
        for pfa in 1e-3, 1e-5:
            detector = Detector(pfa=pfa, method=method, max_targets=1000)
            maps, alarms = math.ceil(expected / (pfa * cells)), 0
            for _ in range(maps):
                sent = trials.sent()
                alarms += len(trials.detect(sent, trials.noise(sent), detector, **settings).targets)
            print(f"{name}, {pfa:g}: {alarms / (maps * cells * pfa):.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
