"""The sidelobes of OFDM symbols at flat power, and of random binary sequences."""

from itertools import product

import numpy as np

from ... import dsp
from ...dsp.phy.constellations import PAPER_CONSTELLATIONS, random_symbols
from ...dsp.units import to_db
from .study import Outcome, Study, plot_distribution

SUBCARRIERS = 1024
SHORT_LAGS = 16
KINDS = {"periodic": True, "aperiodic": False}
# Lower levels are rounding: QPSK has no periodic sidelobes at all.
FLOOR_DB = -70


def ofdm_symbols(
    rng: np.random.Generator,
    count: int,
    constellation: str,
    size: int = SUBCARRIERS,
    power: np.ndarray | None = None,
) -> np.ndarray:
    """[symbol, sample], with every subcarrier active and no prefix."""
    layout = dsp.Waveform(fft_len=size, active_subcarriers=size, cp_len=0, symbols_per_frame=1)
    return dsp.ofdm_modulate(layout, random_symbols(rng, (count, 1, size), constellation), power)


def correlation_db(symbol: np.ndarray, periodic: bool) -> np.ndarray:
    lags = np.abs(dsp.autocorrelation(symbol, periodic))
    return to_db((lags / lags[0]) ** 2)


def isl_gap(study: Study) -> Outcome:
    out, sizes, windows = Outcome(2), 2 ** np.arange(5, 13), {"short": SHORT_LAGS, "all": None}

    def trial(rng: np.random.Generator, size: int) -> dict[str, float]:
        symbols = ofdm_symbols(rng, 500, "16qam", size)
        cases = product(windows, KINDS)
        return {f"{w} {k}": dsp.isl(symbols, KINDS[k], windows[w]).mean() for w, k in cases}

    rows = study.run(trial, 40, size=sizes).rows
    for axes, (window, lag) in zip(out.panels, windows.items(), strict=True):
        periodic, aperiodic = np.array([[row[f"{window} {k}"] for row in rows] for k in KINDS])
        expected = np.array(
            [
                [dsp.expected_isl(np.ones(size), p, lag, constellation="16qam") for size in sizes]
                for p in KINDS.values()
            ]
        )
        gap, theory = aperiodic / periodic - 1, expected[1] / expected[0] - 1
        axes.semilogx(sizes, 100 * theory, label="theory")
        axes.semilogx(sizes, 100 * gap, "o", label="simulated")
        axes.axhspan(-2, 2, color="gray", alpha=0.2, label="within 2%")
        axes.set(xlabel="Subcarriers", ylabel="Aperiodic over periodic, less 1 (%)")
        axes.set_title(f"16QAM, lags 1 to {lag}" if lag else "16QAM, all lags")
        out.record(
            lags=window,
            subcarriers=sizes,
            periodic_isl=periodic,
            aperiodic_isl=aperiodic,
            gap=gap,
            theory_gap=theory,
        )
        for size in (256, 1024, 2048):
            out.findings[f"gap_{window}_lags_{size}"] = gap[sizes == size][0]
    return out


def autocorrelations(study: Study) -> Outcome:
    out, rng = Outcome(3, 2), study.random()
    for column, constellation in enumerate(PAPER_CONSTELLATIONS):
        (symbol,) = ofdm_symbols(rng, 1, constellation)
        for axes, (kind, periodic) in zip(out.panels[column::3], KINDS.items(), strict=True):
            levels = correlation_db(symbol, periodic)
            axes.plot(np.maximum(levels, FLOOR_DB), f"C{column}", linewidth=0.6)
            axes.set(xlabel="Lag (samples)", ylabel="Autocorrelation (dB)", ylim=(FLOOR_DB - 2, 2))
            axes.set_title(f"{constellation.upper()}, {kind}")
            out.record(
                constellation=constellation, kind=kind, lag=np.arange(len(levels)), level_db=levels
            )
            out.findings[f"{kind}_psl_db_{constellation}"] = levels[1:].max()
    return out


def isl_distributions(study: Study) -> Outcome:
    out, rng = Outcome(2), study.random()
    for constellation in PAPER_CONSTELLATIONS:
        symbols = ofdm_symbols(rng, study.trials(5000), constellation)
        levels = {kind: dsp.isl(symbols, periodic) for kind, periodic in KINDS.items()}
        for axes, kind in zip(out.panels, KINDS, strict=True):
            plot_distribution(axes, levels[kind], constellation.upper())
            axes.set(xlabel="ISL", title=f"{kind.capitalize()}, {SUBCARRIERS} subcarriers")
            out.findings[f"{kind}_isl_{constellation}"] = levels[kind].mean()
        out.record(
            constellation=constellation,
            periodic_isl=levels["periodic"],
            aperiodic_isl=levels["aperiodic"],
        )
    return out


def peak_sidelobe(study: Study) -> Outcome:
    out, lengths = Outcome(2), 2 ** np.arange(4, 17)

    def trial(rng: np.random.Generator, length: int) -> dict[str, np.ndarray]:
        return {"peak": np.sqrt(dsp.psl(rng.choice(np.array([-1, 1], "f4"), (16, length))))}

    peaks = np.array([row["peak"] for row in study.run(trial, 40, length=lengths).rows])
    law = np.sqrt(2 * np.log(lengths) / lengths)
    ratios = np.sqrt(2) * peaks / law
    level, ratio = out.panels
    level.semilogx(lengths, to_db(peaks**2), "o-", label="random binary sequences")
    level.semilogx(lengths, to_db(law**2), "k--", label="√(2 ln N / N)")
    level.set(xlabel="Length N", ylabel="Mean peak sidelobe over the main lobe (dB)")
    ratio.semilogx(lengths, ratios, "o-", label="random binary sequences")
    ratio.axhline(np.sqrt(2), color="k", linestyle="--", label="the limit, √2")
    ratio.set(xlabel="Length N", ylabel="Mean peak sidelobe over √(N ln N)")
    out.record(length=lengths, peak=peaks, law=law, ratio=ratios)
    out.findings = {f"ratio_{n}": ratios[lengths == n][0] for n in (256, 65536)}
    return out
