"""The detections that noise alone gives, over the number that the setting asks for.

The argument is the number of false alarms to expect in each case.
"""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from gnuradio.isac import run_study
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


def alarms(rng: np.random.Generator, signal: Trials, detector: Detector, settings: dict) -> dict:
    trials = signal.using(rng)
    sent = trials.sent()
    return {"alarms": len(trials.detect(sent, trials.noise(sent), detector, **settings).targets)}


def main(expected: int) -> None:
    for seed, (name, (scheme, allocation, method, settings)) in enumerate(CASES.items()):
        signal = Trials(scheme, seed, shaped_power(allocation))
        processing = Processing(signal.waveform, **settings)
        cells = processing.rate_axis.count * processing.delay_axis.count
        for pfa in 1e-3, 1e-5:
            detector = Detector(pfa=pfa, method=method, max_targets=1000)
            trial = partial(alarms, signal=signal, detector=detector, settings=settings)
            (row,) = run_study(trial, {}, math.ceil(expected / (pfa * cells)), seed=seed).rows
            print(f"{name}, {pfa:g}: {row['alarms'] / (cells * pfa):.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
