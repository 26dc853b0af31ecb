"""Measures the figures of docs/link.md for frames of version 2.

    ./run python benchmarks/link_rates.py [code] [floor] [rates] [every_rate] [fading] [spectrum]

With no part named it runs them all, for about twenty minutes.

The code's threshold is the SNR at which it loses 1% of its longest blocks in a known channel. Below
rate 1/5, it is that of rate 1/5 less the gain from repetition. Repetition also limits the
throughput below 0 dB: a code that needs an Eb/N₀ of 0 dB carries at most 69% of the mutual
information in white noise, before the pilots and the preamble take their share.
"""

import sys
from fractions import Fraction

import link_channels as channels
import link_code
import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.link.fec.rates import CODE_RATES, longest_message, threshold_db
from gnuradio.isac.dsp.phy.constellations import random_symbols
from link_loop import Radios, at_fixed_rate, in_the_loop, information
from link_trials import Tally, snr_at
from scipy import signal

WAVEFORMS = [dsp.Waveform(scheme=scheme) for scheme in ("ofdm", "otfs")]
CODED = [Fraction(rate) for rate in ("8/9", "5/6", "2/3", "1/2", "1/3", "1/5")]
REPEATED = [Fraction(1, n) for n in (20, 40, 80)]
FADING_SNRS_DB = [-10, -5, 0, 3, 6, 10, 20]


def code(rng: np.random.Generator) -> None:
    for rate in CODED:
        k = longest_message(rate)
        found = link_code.threshold_db(k, round(k / rate), threshold_db(rate), 1000, rng)
        print(f"rate {rate}: 1% of blocks lost at {found:.2f} dB")


def floor(rng: np.random.Generator) -> None:
    """With none of 30,000 blocks lost, the floor lies below 10⁻⁴ at 95% confidence."""
    for rate in CODED:
        k, snr_db = longest_message(rate), threshold_db(rate) + 0.5
        lost = link_code.block_errors(k, round(k / rate), snr_db, 30_000, rng)
        print(f"rate {rate} at {snr_db:.2f} dB: {lost} of 30,000 blocks lost")


def rates(rng: np.random.Generator) -> None:
    """Up from the code's threshold in steps of 0.1 dB, until fewer than 1% of packets are lost."""
    for waveform in WAVEFORMS:
        for rate in CODED + REPEATED:
            packets = 600 if rate > 0.3 else 300 if rate > 0.05 else 100
            snrs, tallies = [], []
            while not tallies or tallies[-1].packet_error_rate > 0.01:
                snrs.append(threshold_db(rate) + 0.1 * len(snrs))
                tallies.append(at_fixed_rate(waveform, float(rate), snrs[-1], packets, rng))
            counts = ", ".join(f"{t.lost}/{t.packets}" for t in tallies)
            print(
                f"{waveform.scheme} {rate}: {LinkTransmitter(waveform, rate).capacity()} bytes a "
                f"frame, 1% lost at {snr_at(0.01, snrs, tallies):.2f} dB; from {snrs[0]:.2f} dB "
                f"up {counts}; corrupt {sum(t.corrupt for t in tallies)}"
            )


def every_rate(rng: np.random.Generator) -> None:
    for waveform in WAVEFORMS:
        total = Tally()
        for rate in CODE_RATES:
            radios = Radios(waveform, float(rate), rng)
            for _ in range(2):
                radios.frame(threshold_db(rate) + 0.5)
            total += radios.tally()
        print(
            f"{waveform.scheme}, {len(CODE_RATES)} rates at 0.5 dB over their thresholds: {total}"
        )


def fading(rng: np.random.Generator) -> None:
    """The same 8 channels at every SNR, and 16 frames of each."""
    draws = [channels.normalised(WAVEFORMS[0], channels.rayleigh(60e-9)(rng)) for _ in range(8)]
    for waveform in WAVEFORMS:
        for snr_db in FADING_SNRS_DB:
            bound = np.mean([information(waveform, paths, snr_db) for paths in draws])
            for alpha in (None, 1) if snr_db < 0 else (None,):
                runs = [
                    in_the_loop(Radios(waveform, "auto", rng, paths), snr_db, alpha, 16, 3)
                    for paths in draws
                ]
                bits, tally = np.mean([run[0] for run in runs]), sum((r[1] for r in runs), Tally())
                print(
                    f"{waveform.scheme} at {snr_db} dB, α {alpha}: {bits:.4f} bit, "
                    f"{bits / bound:.3f} of {bound:.4f}; {tally}"
                )


def spectrum(rng: np.random.Generator) -> None:
    """Sidelobes against random QPSK's, as means over 10 frames of zeros; and an emptied band."""
    bowl, band = 1 + np.linspace(-1, 1, 816) ** 2, abs(np.arange(816) - 249.5) > 50
    for scheme in "ofdm", "otfs":
        for case, active, power in ("flat", 816, None), ("shaped", 816, bowl), ("full", 1024, None):
            waveform = dsp.Waveform(scheme=scheme, active_subcarriers=active)
            grids = random_symbols(rng, (10, 256, active))
            grids = dsp.otfs_precode(grids.swapaxes(1, 2)) if scheme == "otfs" else grids
            plain = _sidelobes(dsp.ofdm_modulate(waveform, grids, power))
            for rate in 1 / 2, 1 / 20, 1 / 80:
                excess = 10 * np.log10(_sidelobes(_zeros(waveform, rate, power)) / plain)
                print(
                    f"{scheme}, {case}, {rate}: ISL, PSL within the prefix; all {excess.round(2)}"
                )
        x = _zeros(waveform := dsp.Waveform(scheme=scheme), 1 / 20, band)
        levels = abs(dsp.ofdm_demodulate(waveform, x)) ** 2
        density = signal.welch(x.ravel(), nperseg=1024, return_onesided=False, detrend=False)[1]
        density = density[waveform.subcarriers] / np.median(density[waveform.subcarriers][band])
        print(
            f"{scheme}, 100 empty subcarriers: {_db(levels[..., ~band].max() / levels.mean())} in "
            f"any symbol; in the spectrum {_db(density[210])} at 10 from the edge, "
            f"{_db(density[250])} at the centre"
        )


def _zeros(waveform: dsp.Waveform, rate: float, power: np.ndarray | None) -> np.ndarray:
    link = LinkTransmitter(waveform, rate)
    for _ in range(10):
        link.send(bytes(link.capacity(power) - 8))
    return np.array([link.next_frame(power) for _ in range(10)])


def _sidelobes(frames: np.ndarray) -> np.ndarray:
    return np.array([f(frames, max_lag=n).mean() for n in (128, None) for f in (dsp.isl, dsp.psl)])


def _db(ratio: float) -> str:
    return f"{10 * np.log10(ratio):.1f} dB"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (code, floor, rates, every_rate, fading, spectrum)}
    for wanted in sys.argv[1:] or parts:
        if wanted not in parts:
            sys.exit(f"there is no part {wanted!r}: choose from {', '.join(parts)}")
        parts[wanted](np.random.default_rng(1))
