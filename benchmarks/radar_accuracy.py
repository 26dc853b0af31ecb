"""The radar's range and velocity errors against the Cramér-Rao bound, with and without shaping.

Writes docs/images/radar-accuracy.png. The argument is the number of trials for each point.
"""

import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio.isac import run_study
from gnuradio.isac.dsp.bounds import ranging_bound, rms_bandwidth
from gnuradio.isac.dsp.units import from_db, to_db, velocity_from_doppler
from gnuradio.isac.figures.canvas import new_figure, save_figure
from radar_trials import SCHEMES, Trials, match, shaped_power

SNRS_DB = (20, 25, 30, 35, 40, 45, 50)
SHAPING_SNR_DB = 30
AXES = {"range": "m", "velocity": "m/s"}
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "radar-accuracy.png"


def trial(rng: np.random.Generator, signal: Trials, snr_db: int) -> dict:
    trials = signal.using(rng)
    sent, target = trials.sent(), trials.target(snr_db)
    result = trials.detect(sent, trials.echoes(sent, [target]) + trials.noise(sent))
    found = match(result, target)
    return {
        "found": found is not None,
        "range": found and found.range_m - target.range_at(result.time_s),
        "velocity": found and found.velocity_mps - target.velocity_mps,
        "stated range": found and found.range_std_m,
        "stated velocity": found and found.velocity_std_mps,
    }


def measure(signal: Trials, snr_db: int, count: int, seed: int) -> dict[str, float]:
    """The study's row, with the bounds."""
    waveform, snr = signal.waveform, from_db(snr_db)
    bandwidth = rms_bandwidth(waveform.frequencies, signal.spectrum(signal.sent(18)))
    spread_s = np.std(np.arange(waveform.symbols_per_frame)) * waveform.symbol_len
    doppler = waveform.sample_rate / (2 * np.pi * spread_s * np.sqrt(2 * snr))
    rms = [*AXES, *(f"stated {axis}" for axis in AXES)]
    (row,) = run_study(
        partial(trial, signal=signal), {"snr_db": [snr_db]}, count, rms=rms, seed=seed
    ).rows
    velocity = abs(velocity_from_doppler(doppler, waveform.carrier))
    return row | {"range bound": ranging_bound(bandwidth, snr), "velocity bound": velocity}


def main(count: int) -> None:
    figure, seeds = new_figure(8, 3.2), itertools.count()
    panels = figure.subplots(1, 2)
    for scheme, marker in zip(SCHEMES, "ox", strict=True):
        signal = Trials(scheme, 0)
        rows = [measure(signal, snr_db, count, next(seeds)) for snr_db in SNRS_DB]
        print(scheme, "found at", SNRS_DB, "dB:", [row["found"] for row in rows])
        for axes, (axis, unit) in zip(panels, AXES.items(), strict=True):
            names = axis, f"stated {axis}", f"{axis} bound"
            rms, stated, bound = np.array([[row[name] for row in rows] for name in names])
            print(f"  {axis} over the bound (dB):", to_db((rms / bound) ** 2).round(2))
            print("    stated over measured:", (stated / rms).round(2))
            if scheme == SCHEMES[0]:
                axes.semilogy(SNRS_DB, bound, "k", linewidth=0.8, label="Cramér-Rao bound")
                axes.set(xlabel="Integrated SNR (dB)", ylabel=f"RMS {axis} error ({unit})")
                axes.grid(which="both", alpha=0.3)
            axes.semilogy(SNRS_DB, rms, marker, fillstyle="none", label=scheme.upper())
    panels[0].legend()
    save_figure(figure, PICTURE)

    print(f"scheme  allocation  found  range error and bound (mm) at {SHAPING_SNR_DB} dB")
    for scheme, method in itertools.product(SCHEMES, ("flat", "two_stage", "exact")):
        row = measure(Trials(scheme, 0, shaped_power(method)), SHAPING_SNR_DB, count, next(seeds))
        print(
            scheme, method, row["found"], f"{1e3 * row['range']:.2f} {1e3 * row['range bound']:.2f}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
