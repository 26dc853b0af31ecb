"""The allocators on the paper's scenario: 1,024 subcarriers over 1 GHz, variance limit 1.

The SNR is 33 dB before Rayleigh fading and two notches. The paper's limit "V₀ = P²" is read as a
variance of 1 for each subcarrier. Read as a sum, it would make even α = 1 need the projection.
"""

import numpy as np

from ... import dsp
from ...dsp.units import from_db
from ...studies.runner import run_study
from .efficiency import NOISE_W_PER_HZ, POWER_W
from .sidelobes import FLOOR_DB, SUBCARRIERS, correlation_db, ofdm_symbols
from .study import Outcome, Study, plot_distribution

BANDWIDTH = 1e9
FREQUENCIES = np.arange(SUBCARRIERS) * BANDWIDTH / SUBCARRIERS
LOSS_DB = 50.0
NOTCHES = 260, 760
# The paper does not give the notches' shape. Ours are Gaussian in dB, with this deviation.
NOTCH_DEPTH_DB = 20.0
NOTCH_WIDTH = 16
# The rates of the paper's trade-off plot need an SNR of about −15 dB, not its stated 33 dB.
FAINT_LOSS_DB = 98.0
CHANNELS = 1000
ALPHAS = 1.0, 0.5, 0.0
# Each curve's method and variance limit.
STAGES = {"stage 1": ("two_stage", np.inf), "stage 2": ("two_stage", 1), "exact": ("exact", 1)}
METHODS = {"two_stage": "two-stage", "exact": "exact"}


def channel(rng: np.random.Generator, loss_db: float = LOSS_DB) -> np.ndarray:
    """Each subcarrier's SNR: the notches, under independent Rayleigh fading."""
    offsets = np.subtract.outer(NOTCHES, np.arange(SUBCARRIERS)) / NOTCH_WIDTH
    notches_db = NOTCH_DEPTH_DB * np.exp(-(offsets**2) / 2).sum(axis=0)
    snr = POWER_W * from_db(-loss_db - notches_db) / (NOISE_W_PER_HZ * BANDWIDTH)
    return snr * rng.exponential(size=SUBCARRIERS)


def powers(study: Study) -> Outcome:
    out, snr = Outcome(3, 3), channel(study.random())
    for column, alpha in enumerate(ALPHAS):
        for row, (stage, (method, limit)) in enumerate(STAGES.items()):
            found = _allocate(snr, alpha, method, limit)
            axes = out.panels[3 * row + column]
            axes.plot(found.power, f"C{row}", linewidth=0.7)
            axes.set_yscale("symlog", linthresh=1)
            axes.set(xlabel="Subcarrier", ylabel="Power over its mean", ylim=(-0.05, 1000))
            axes.set_title(f"α = {alpha:g}, {stage}: variance {found.variance:.3g}")
            out.record(
                alpha=alpha,
                stage=stage,
                subcarrier=np.arange(SUBCARRIERS),
                snr=snr,
                power=found.power,
            )
            if stage == "stage 1":
                out.findings[f"stage_1_variance_alpha_{alpha:g}"] = found.variance
    compared = {method: _allocate(snr, 0.5, method) for method in METHODS}
    for name, found in ({"flat": _allocate(snr, 0.5, "exact", 0)} | compared).items():
        out.findings[f"objective_{name}"] = found.objective
        out.findings[f"rms_bandwidth_mhz_{name}"] = found.rms_bandwidth / 1e6
        out.findings[f"rate_{name}"] = found.rate
    return out


def correlations(study: Study) -> Outcome:
    out, rng = Outcome(3), study.random()
    snr, lags = channel(rng), np.arange(65)
    for axes, alpha in zip(out.panels, ALPHAS, strict=True):
        for (stage, (method, limit)), style in zip(STAGES.items(), ("-", "--", ":"), strict=True):
            power = _allocate(snr, alpha, method, limit).power
            (symbol,) = ofdm_symbols(rng, 1, "qpsk", power=power)
            levels = correlation_db(symbol, True)
            axes.plot(lags, np.maximum(levels[lags], FLOOR_DB), style, label=stage)
            out.record(alpha=alpha, stage=stage, lag=np.arange(SUBCARRIERS), level_db=levels)
            key = f"{stage.replace(' ', '_')}_alpha_{alpha:g}"
            out.findings[f"isl_{key}"] = dsp.isl(symbol, True)
            out.findings[f"psl_db_{key}"] = levels[1:].max()
        axes.set(xlabel="Lag (samples)", ylabel="Periodic autocorrelation (dB)")
        axes.set(title=f"α = {alpha:g}", ylim=(FLOOR_DB - 2, 2))
    return out


def trade_off(study: Study) -> Outcome:
    out, alphas = Outcome(2), np.linspace(0, 1, 101)
    for axes, loss_db in zip(out.panels, (LOSS_DB, FAINT_LOSS_DB), strict=True):
        snr = channel(study.random(), loss_db)
        for method, label in METHODS.items():
            found = [_allocate(snr, alpha, method) for alpha in alphas]
            rates, widths = np.transpose([(each.rate, each.rms_bandwidth) for each in found])
            axes.plot(widths / 1e6, rates, ".-", markevery=10, label=f"{label}, α from 1 to 0")
            out.record(
                loss_db=loss_db, method=method, alpha=alphas, rate=rates, rms_bandwidth_hz=widths
            )
            for alpha, end in ((1, -1), (0, 0)):
                key = f"{method}_{loss_db:g}_db_alpha_{alpha}"
                out.findings[f"rate_{key}"] = rates[end]
                out.findings[f"rms_bandwidth_mhz_{key}"] = widths[end] / 1e6
        axes.set(xlabel="RMS bandwidth (MHz)", ylabel="Rate (bit/s/Hz)")
        axes.set_title(f"{loss_db:g} dB of loss" + ", as in the paper" * (loss_db == LOSS_DB))
    return out


def optimality(study: Study) -> Outcome:
    """It is quick with all of the paper's 1,000 channels."""
    out, merits = Outcome(2), ("objective", "rms_bandwidth", "rate", "duality_gap")

    def trial(rng: np.random.Generator, method: str) -> dict[str, float]:
        found = _allocate(channel(rng), 0.5, method)
        return {merit: getattr(found, merit) for merit in merits}

    result = run_study(trial, {"method": list(METHODS)}, CHANNELS, seed=study.seed)
    for method, label in METHODS.items():
        objective, width, rate, gap = (result.values(merit, method=method) for merit in merits)
        plot_distribution(out.panels[0], objective, label)
        plot_distribution(out.panels[1], width / 1e6, label)
        out.record(
            method=method,
            channel=np.arange(CHANNELS),
            objective=objective,
            rms_bandwidth_hz=width,
            rate=rate,
            duality_gap=gap,
        )
        out.findings[f"objective_{method}"] = objective.mean()
        out.findings[f"rms_bandwidth_mhz_{method}"] = width.mean() / 1e6
        out.findings[f"rate_{method}"] = rate.mean()
        out.findings[f"largest_gap_{method}"] = gap.max()
    title = f"α = 0.5, {CHANNELS:,} channels"
    out.panels[0].set(xlabel="Objective", title=title)
    out.panels[1].set(xlabel="RMS bandwidth (MHz)", title=title)
    return out


def _allocate(snr: np.ndarray, alpha: float, method: str, limit: float = 1) -> dsp.Allocation:
    return dsp.allocate(snr, alpha, limit, method=method, frequencies=FREQUENCIES)
