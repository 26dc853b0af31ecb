"""The allocators side by side on the paper's scenario, with the range errors that the radar makes.

A high sidelobe costs nothing by the ranging bound. But where noise lifts it over the main lobe, the
radar reports the sidelobe's range.
"""

from typing import Any

import numpy as np

from ... import dsp
from ...dsp.radar import Detector, Integrator, Processing
from ...dsp.units import range_from_delay, to_db
from ..range_response import draw_range_response
from .allocation import BANDWIDTH, FREQUENCIES, channel
from .sidelobes import SUBCARRIERS, random_symbols
from .study import Outcome, Study

METHODS: dict[str, dict[str, Any]] = {
    "flat": {"max_variance": 0},
    "two-stage": {"method": "two_stage"},
    "exact": {},
    "peak-limited": {"max_psl_db": -13.26},
}
MERITS = "rate", "rms_bandwidth", "periodic_isl", "psl_db", "main_lobe_width_cells"
SNRS_DB = 10, 12, 14, 16, 20, 30
# The simulator needs a guard band to delay an echo by a part of a sample.
WAVEFORM = dsp.Waveform(
    sample_rate=1.25 * BANDWIDTH,
    fft_len=SUBCARRIERS * 5 // 4,
    active_subcarriers=SUBCARRIERS,
    cp_len=20,
    symbols_per_frame=1,
)
CELL_M = range_from_delay(1 / BANDWIDTH)
# In the middle of the prefix's 16 cells, which the radar searches.
TARGET_CELL = 8
# So high that most echoes of 10 dB are still found.
PFA = 0.01
# An error of more cells than this lies off the main lobe.
OUTLIER_CELLS = 0.7
_RADAR = Processing(WAVEFORM, window="rectangular", remove="nothing", clean_up=False)


def comparison(study: Study) -> Outcome:
    out, snr = Outcome(3), channel(study.random())
    responses, spreads, shares = out.panels
    for index, (name, options) in enumerate(METHODS.items()):
        found, colour = dsp.allocate(snr, 0.5, frequencies=FREQUENCIES, **options), f"C{index}"
        result = study.run(_range_errors, 1000, power={name: found.power})
        errors = result.values("error_m").reshape(-1, len(SNRS_DB)).T
        rms = np.sqrt(np.nanmean(errors**2, axis=1))
        outliers = np.mean(np.abs(errors) > OUTLIER_CELLS * CELL_M, axis=1)
        bounds = np.array([found.range_std_m(snr_db) for snr_db in SNRS_DB])

        draw_range_response(responses, found.power, None, colour, name)
        spreads.semilogy(SNRS_DB, 1e3 * rms, f"{colour}o-", markersize=4)
        spreads.semilogy(SNRS_DB, 1e3 * bounds, f"{colour}:")
        shares.plot(SNRS_DB, 100 * outliers, f"{colour}o-", markersize=4, label=name)
        merits = {merit: getattr(found, merit) for merit in MERITS}
        out.record(
            method=name,
            **merits,
            echo_snr_db=SNRS_DB,
            range_error_m=rms,
            range_bound_m=bounds,
            outliers=outliers,
            missed=np.isnan(errors).mean(axis=1),
        )
        key = name.replace("-", "_")
        out.findings[f"rms_bandwidth_mhz_{key}"] = found.rms_bandwidth / 1e6
        out.findings[f"psl_db_{key}"] = found.psl_db
        out.findings[f"outliers_{SNRS_DB[0]}_db_{key}"] = outliers[0]
        out.findings[f"range_error_mm_{SNRS_DB[-1]}_db_{key}"] = 1e3 * rms[-1]
    responses.set_title("α = 0.5, variance up to 1")
    spreads.set(xlabel="E/N₀ (dB)", ylabel="RMS range error (mm)", title="Dotted: the bound")
    shares.set(xlabel="E/N₀ (dB)", ylabel="Outliers (% of echoes)", title="Off the main lobe")
    return out


def _range_errors(rng: np.random.Generator, power: np.ndarray) -> dict[str, list[float]]:
    """At each SNR: of the strongest detection in one symbol's echo, or NaN if there is none."""
    sent = dsp.ofdm_modulate(WAVEFORM, random_symbols(rng, (1, SUBCARRIERS), "qpsk"), power)
    energy_db = float(to_db(np.sum(np.abs(sent[WAVEFORM.cp_len :]) ** 2)))
    range_m = CELL_M * (TARGET_CELL + rng.random())
    target = dsp.PointTarget(range_m, 0, 0, rng.uniform(0, 2 * np.pi))
    scene, radar = dsp.Scene(WAVEFORM, [target], seed=int(rng.integers(2**31))), Integrator(_RADAR)
    found_m = []
    for frame, snr_db in enumerate(SNRS_DB):
        scene.set_noise_db(energy_db - snr_db)
        measurement = radar.add(frame, sent, scene.receive(sent))
        assert measurement
        targets = Detector(pfa=PFA).find_targets(measurement).targets
        found_m.append(max(targets, key=lambda each: each.snr_db).range_m if targets else np.nan)
    return {"error_m": [each - range_m for each in found_m]}
