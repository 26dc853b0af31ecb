"""The worst errors of the allocator with a peak limit and a ceiling, over random problems.

They have 6 to 204 subcarriers, both rate models, floors, ceilings, empty subcarriers and uneven
spacing. The peak is measured from its definition, at 256 or more lags in each cell. A limit that is
refused is replaced by the one that the message gives.
"""

import re
from typing import Any

import numpy as np
from gnuradio.isac import dsp, run_study

PROBLEMS = 2000
STEPS_IN_A_CELL = 256
WORST = "duality gap", "peak over its limit, in dB", "error of the mean", "variance over its limit"


def problem(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    count = int(rng.choice([6, 9, 16, 31, 64, 102, 204]))
    gains = rng.exponential(size=count) ** rng.choice([0, 1, 1, 5])
    gains[rng.random(count) < rng.choice([0, 0, 0.3])] = 0
    gains[count // 3] += 1e-3
    mask = np.where(rng.random(count) < 0.1, 10 ** rng.uniform(-3, 0), rng.uniform(1.5, 3))
    return {
        "snr": gains / gains.mean() * 10 ** rng.uniform(-3, 6),
        "alpha": rng.choice([0, 1, rng.random(), rng.random()]),
        "max_variance": rng.choice([np.inf, 1, 10 ** rng.uniform(-3, 1)]),
        "rate": rng.choice(["gaussian", "qpsk"]),
        "floor": rng.choice([0, 0, rng.random()]),
        "empty": [count // 2] if rng.random() < 0.2 else None,
        "ceiling": [None, None, rng.uniform(1.2, 3), mask][rng.integers(4)],
        "frequencies": np.arange(count) + rng.choice([0, 0, 0.9]) * rng.random(count),
        "main_lobe_cells": rng.choice([1, 1, rng.uniform(0.7, 3)]),
        "max_psl_db": rng.choice([-13.26, rng.uniform(-20, -3), rng.uniform(-60, -10)]),
    }


def peak_db(power: np.ndarray, frequencies: np.ndarray, first_lag: float) -> float:
    """Straight from the definition."""
    count = len(power)
    lags = np.linspace(first_lag, count / 2, STEPS_IN_A_CELL * count // 2)
    offsets = frequencies / np.diff(frequencies).mean() / count
    response = np.exp(2j * np.pi * np.outer(lags, offsets)) @ power / count
    return 20 * np.log10(np.abs(response).max())


def errors(_: np.random.Generator, seed: int) -> dict[str, float]:
    """A refused limit is replaced by the one that the refusal names. Empty if others are."""
    options, too_high = problem(seed), False
    try:
        found = dsp.allocate(**options)
    except ValueError as error:
        if not str(error).startswith("max_psl_db"):
            return {}
        options["max_psl_db"] = float(re.findall(r"(-?[\d.]+) dB$", str(error))[0])
        found = dsp.allocate(**options)
        try:
            dsp.allocate(**options | {"max_psl_db": options["max_psl_db"] - 0.03})
            too_high = True
        except ValueError:
            pass
    peak = peak_db(found.power, options["frequencies"], options["main_lobe_cells"])
    return {
        "duality gap": found.duality_gap,
        "peak over its limit, in dB": peak - options["max_psl_db"],
        "error of the mean": abs(found.power.mean() - 1),
        "variance over its limit": max(found.variance - options["max_variance"], 0),
        "too high": too_high,
    }


def main() -> None:
    result = run_study(errors, {"seed": range(PROBLEMS)}, 1)
    for name in WORST:
        print(f"worst {name} of {len(result.values(name))}: {result.values(name).max():.1e}")
    print(f"{result.values('too high').sum()} refusals named a level 0.03 dB or more too high")


if __name__ == "__main__":
    main()
