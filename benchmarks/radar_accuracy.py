"""The radar's range and velocity errors against the Cramér-Rao bound, with and without shaping.

Writes docs/images/radar-accuracy.png. The argument is the number of trials for each point.
"""

import sys
from pathlib import Path

import numpy as np
from gnuradio.isac.dsp.bounds import ranging_bound, rms_bandwidth
from gnuradio.isac.dsp.units import from_db, to_db, velocity_from_doppler
from gnuradio.isac.figures.canvas import new_figure, save_figure
from radar_trials import SCHEMES, Trials, match, shaped_power

SNRS_DB = (20, 25, 30, 35, 40, 45, 50)
SHAPING_SNR_DB = 30
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "radar-accuracy.png"


def measure(trials: Trials, snrs_db: tuple[int, ...], count: int) -> dict[str, np.ndarray]:
    """Each figure is [SNR, range or velocity], but for the share that was found."""
    waveform = trials.waveform
    errors, stated = np.full((2, count, len(snrs_db), 2), np.nan)
    for trial in range(count):
        sent, target = trials.sent(), trials.target(0)
        echo = trials.echoes(sent, [target])
        for k, snr_db in enumerate(snrs_db):
            result = trials.detect(
                sent, echo * np.float32(10 ** (snr_db / 20)) + trials.noise(echo)
            )
            if found := match(result, target):
                truth = target.range_at(result.time_s), target.velocity_mps
                errors[trial, k] = np.subtract((found.range_m, found.velocity_mps), truth)
                stated[trial, k] = found.range_std_m, found.velocity_std_mps

    snrs = from_db(snrs_db)
    bandwidth = rms_bandwidth(waveform.frequencies, trials.spectrum(trials.sent(18)))
    spread_s = np.std(np.arange(waveform.symbols_per_frame)) * waveform.symbol_len
    spread_s /= waveform.sample_rate
    doppler = 1 / (2 * np.pi * spread_s * np.sqrt(2 * snrs))
    velocity = np.abs(velocity_from_doppler(doppler, waveform.carrier))
    return {
        "rms": np.sqrt(np.nanmean(errors**2, axis=0)),
        "stated": np.sqrt(np.nanmean(stated**2, axis=0)),
        "bound": np.c_[ranging_bound(bandwidth, snrs), velocity],
        "found": np.isfinite(errors[..., 0]).mean(axis=0),
    }


def main(count: int) -> None:
    figure = new_figure(8, 3.2)
    panels = figure.subplots(1, 2)
    print("scheme  SNR  found  over the bound (dB): range, velocity  stated over measured")
    for seed, (scheme, marker) in enumerate(zip(SCHEMES, "ox", strict=True)):
        figures = measure(Trials(scheme, seed), SNRS_DB, count)
        excess = to_db((figures["rms"] / figures["bound"]) ** 2)
        honesty = figures["stated"] / figures["rms"]
        for k, snr_db in enumerate(SNRS_DB):
            print(
                scheme,
                snr_db,
                f"{figures['found'][k]:.3f}",
                excess[k].round(2),
                honesty[k].round(2),
            )
        for axes, rms, bound in zip(panels, figures["rms"].T, figures["bound"].T, strict=True):
            if scheme == SCHEMES[0]:
                axes.semilogy(SNRS_DB, bound, "k", linewidth=0.8, label="Cramér-Rao bound")
            axes.semilogy(SNRS_DB, rms, marker, fillstyle="none", label=scheme.upper())
    for axes, name in zip(panels, ("range error (m)", "velocity error (m/s)"), strict=True):
        axes.set(xlabel="Integrated SNR (dB)", ylabel=f"RMS {name}")
        axes.grid(which="both", alpha=0.3)
    panels[0].legend()
    save_figure(figure, PICTURE)

    print(f"scheme  allocation  found  range error and bound (mm) at {SHAPING_SNR_DB} dB")
    for scheme in SCHEMES:
        for seed, method in enumerate(("flat", "two_stage", "exact"), 10):
            trials = Trials(scheme, seed + 10 * SCHEMES.index(scheme), shaped_power(method))
            figures = measure(trials, (SHAPING_SNR_DB,), count)
            rms, bound = 1e3 * figures["rms"][0, 0], 1e3 * figures["bound"][0, 0]
            print(scheme, method, f"{figures['found'][0]:.3f} {rms:.2f} {bound:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
