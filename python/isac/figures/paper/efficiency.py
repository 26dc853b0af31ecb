"""Spectral efficiency over distance, on the paper's link budget.

For sensing, the echo loses as much as the link does.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from ... import dsp
from ...dsp.units import from_db, to_db
from .study import Outcome, Study

POWER_W = 0.2
NOISE_W_PER_HZ = 1e-18  # −150 dBm/Hz
LOSS_AT_1_M_DB = 48.6
PRINTED_EXPONENT = 0.35  # the paper prints 3.5·log₁₀ d
BANDWIDTHS = 500e6, 4e9
DISTANCES_M = np.linspace(50, 350, 61)
# The paper gives neither for its sensing efficiency. The carrier is that of its experiment.
CARRIER = 28e9
PULSE_S = 1e-6


def link_snr(distance_m: Any, bandwidth: Any, exponent: Any, power_w: Any = POWER_W) -> Any:
    gain = from_db(-LOSS_AT_1_M_DB) / distance_m**exponent
    return power_w * gain / (NOISE_W_PER_HZ * bandwidth)


def shortfall(snr: Any) -> Any:
    """The share of the Gaussian rate that QPSK lacks."""
    return 1 - dsp.spectral_efficiency(snr, "qpsk") / dsp.spectral_efficiency(snr)


def over_distance(study: Study) -> Outcome:
    out = Outcome(3)
    readings = {"chosen": study.path_loss_exponent, "printed": PRINTED_EXPONENT}
    exponents = np.linspace(0.25, 4, 76)
    for i, bandwidth in enumerate(BANDWIDTHS):
        band = f"{bandwidth / 1e6:g} MHz"

        def record(sweep: str, exponent: Any, distance_m: Any, bandwidth: float = bandwidth) -> Any:
            snr = link_snr(distance_m, bandwidth, exponent)
            out.record(
                sweep=sweep,
                bandwidth_hz=bandwidth,
                exponent=exponent,
                distance_m=distance_m,
                snr_db=to_db(snr),
                gaussian=dsp.spectral_efficiency(snr),
                qpsk=dsp.spectral_efficiency(snr, "qpsk"),
            )
            return snr

        for axes, (reading, exponent) in zip(out.panels, readings.items(), strict=False):
            snr = record("distance", exponent, DISTANCES_M)
            for rate, name, style in (("gaussian", "Gaussian", "-"), ("qpsk", "QPSK", "o")):
                efficiency = dsp.spectral_efficiency(snr, rate)
                axes.plot(
                    DISTANCES_M,
                    efficiency,
                    f"C{i}{style}",
                    markevery=4 + i,
                    label=f"{name}, {band}",
                )
            axes.set(xlabel="Distance (m)", ylabel="Spectral efficiency (bit/s/Hz)")
            axes.set_title(
                f"Path-loss exponent {exponent:g}" + ", as printed" * (reading == "printed")
            )
            key = f"{reading}_{bandwidth / 1e6:g}_mhz"
            out.findings[f"snr_db_at_50_m_{key}"] = to_db(snr[0])
            out.findings[f"shortfall_at_50_m_{key}"] = shortfall(snr[0])
            out.findings[f"shortfall_at_350_m_{key}"] = shortfall(snr[-1])
        for distance_m, style in ((50, "-"), (350, "--")):
            gap = shortfall(record("exponent", exponents, distance_m))
            out.panels[2].plot(
                exponents, 100 * gap, f"C{i}{style}", label=f"{band}, {distance_m} m"
            )
        spare = link_snr(1, bandwidth, 0) / _highest_snr(0.01)
        out.findings[f"exponent_for_1_percent_at_50_m_{bandwidth / 1e6:g}_mhz"] = np.log(
            spare
        ) / np.log(50)
    out.panels[0].set_yscale("log")
    out.panels[1].set_ylim(0, None)
    out.panels[2].set(
        xlabel="Path-loss exponent", ylabel="QPSK's shortfall (%)", title="The crossover"
    )
    return out


def with_sensing(study: Study) -> Outcome:
    out = Outcome(2)
    data, sensing = out.panels
    for i, bandwidth in enumerate(BANDWIDTHS):
        band = f"{bandwidth / 1e6:g} MHz"
        snr = link_snr(DISTANCES_M, bandwidth, study.path_loss_exponent)
        rate = dsp.spectral_efficiency(snr, "qpsk")
        energy = snr * bandwidth * PULSE_S
        known = dsp.sensing_efficiency(bandwidth, energy, carrier=CARRIER)
        unknown = dsp.sensing_efficiency(bandwidth, energy)
        data.semilogy(DISTANCES_M, rate, f"C{i}", label=f"QPSK, {band}")
        sensing.semilogy(DISTANCES_M, known, f"C{i}", label=f"known phase, {band}")
        sensing.semilogy(
            DISTANCES_M, unknown, f"C{i}{('--', ':')[i]}", label=f"unknown phase, {band}"
        )
        columns = {"qpsk": rate, "sensing_known_phase": known, "sensing_unknown_phase": unknown}
        out.record(bandwidth_hz=bandwidth, distance_m=DISTANCES_M, **columns)
        for name, values in columns.items():
            out.findings[f"{name}_at_50_m_{bandwidth / 1e6:g}_mhz"] = values[0]
    data.set(xlabel="Distance (m)", ylabel="Spectral efficiency (bit/s/Hz)")
    data.set_title(f"Data, path-loss exponent {study.path_loss_exponent:g}")
    sensing.set(xlabel="Distance (m)", ylabel="√I / W (1/(m·Hz))")
    sensing.set_title(f"Ranging, {PULSE_S * 1e6:g} µs at {CARRIER / 1e9:g} GHz")
    return out


def qpsk_region(study: Study) -> Outcome:
    out, bandwidths = Outcome(3), np.geomspace(100e6, 4e9, 25)
    for axes, tolerance in zip(out.panels, (1e-2, 1e-3, 1e-4), strict=True):
        limit = _highest_snr(tolerance)
        for power_w in (0.2, 0.05, 0.01):
            nearest = (link_snr(1, bandwidths, 0, power_w) / limit) ** (
                1 / study.path_loss_exponent
            )
            axes.loglog(bandwidths / 1e6, nearest, label=f"{power_w:g} W")
            out.record(
                tolerance=tolerance, power_w=power_w, bandwidth_hz=bandwidths, distance_m=nearest
            )
            if power_w == POWER_W:
                out.findings[f"distance_m_{tolerance:g}_100_mhz"] = nearest[0]
                out.findings[f"distance_m_{tolerance:g}_4000_mhz"] = nearest[-1]
        out.findings[f"snr_db_{tolerance:g}"] = to_db(limit)
        axes.axhspan(*DISTANCES_M[[0, -1]], color="gray", alpha=0.2, label="the paper's distances")
        axes.set(xlabel="Bandwidth (MHz)", ylabel="QPSK is that close beyond (m)")
        axes.set_title(f"Within {tolerance:.2%}, exponent {study.path_loss_exponent:g}")
    return out


def _highest_snr(tolerance: float) -> float:
    """Up to which QPSK's shortfall stays within the tolerance."""
    return brentq(lambda snr: shortfall(snr) - tolerance, 0.01, 100)
