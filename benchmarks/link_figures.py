"""Measures the figures and draws the curves of docs/link.md.

    ./run python benchmarks/link_figures.py [white] [multipath] [doppler] [noise] [sidelobes]
        [interference]

With no part named it runs them all, for some minutes.
The channel tables are read from $ISAC_TEST_DATA, or from ../shared/data.

The frames are of version 1, and each goes to a new receiver, which has to acquire it. In multipath,
the shaped power is the allocator block's default for the channel that the receiver reported from
the flat frame. A 1% point there rests on about 15 lost packets, and moves by about 0.3 dB with the
seed.
"""

import sys
from functools import partial
from pathlib import Path

import link_channels as channels
import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from gnuradio.isac.dsp.phy.constellations import random_symbols
from gnuradio.isac.figures.canvas import new_figure, save_figure
from link_trials import (
    INTERFERENCE,
    Burst,
    Tally,
    flat_and_shaped,
    loss_db,
    repeat,
    snr_at,
    with_interference,
    with_offsets,
)
from matplotlib.axes import Axes
from scipy.special import ndtr

ROOT = Path(__file__).parents[1]

IMAGES = ROOT / "docs" / "images"
WAVEFORMS = {scheme.upper(): dsp.Waveform(scheme=scheme) for scheme in ("ofdm", "otfs")}


def white(rng: np.random.Generator) -> None:
    figure = new_figure(8, 3.2)
    bits, packets = figure.subplots(1, 2)
    snrs = np.array([3, 3.5, 4, 4.5, 5, 6, 6.5, 7, 8, 9, 10])
    bits.plot(snrs, ndtr(-(10 ** (snrs / 20))), "k", linewidth=1, label="theory")
    for (name, waveform), marker in zip(WAVEFORMS.items(), "o+", strict=True):
        burst = Burst(waveform, rng)
        tallies = [
            repeat(100, lambda b=burst, s=snr: b.tally(_noisy(b, b.samples, s, rng)))
            for snr in snrs
        ]
        for snr, tally in zip(snrs, tallies, strict=True):
            print(f"{name} at {snr} dB: {loss_db(snr, tally):.3f} dB from theory, {tally}")
        print(f"{name} loses 1% at {snr_at(0.01, snrs, tallies):.2f} dB")
        offset = repeat(200, lambda b=burst: with_offsets(b, 8, rng))
        print(f"{name} at 8 dB with offsets: {loss_db(8, offset):.3f} dB from theory, {offset}")
        bits.plot(snrs, [t.bit_error_rate for t in tallies], marker, fillstyle="none", label=name)
        packets.plot(snrs, _rates(tallies), marker + "-", fillstyle="none", label=name)
    _label(bits, "Bit errors before decoding")
    _label(packets, "1,500-byte packets lost")
    save_figure(figure, IMAGES / "link-white-noise.png")


def multipath(rng: np.random.Generator) -> None:
    figure = new_figure(9, 3.2)
    cases = {
        "TDL-A": (channels.tdl(channels.DATA, "A"), [4, 5, 6, 7, 8, 9, 10]),
        "TDL-D": (channels.tdl(channels.DATA, "D"), [3.5, 4, 4.5, 5, 5.5, 6]),
        "Measured, 60 GHz": (channels.measured_60ghz(channels.DATA), [4, 5, 6, 7, 8, 9, 10]),
    }
    for axes, (case, (draw, snrs)) in zip(figure.subplots(1, 3), cases.items(), strict=True):
        draws = [draw(rng) for _ in range(100)]
        for index, (name, waveform) in enumerate(WAVEFORMS.items()):
            burst = Burst(waveform, rng)
            counts = np.array([flat_and_shaped(burst, paths, snrs, rng) for paths in draws])
            flat, shaped = counts.sum(axis=0).T
            for rate in 0.1, 0.01:
                a, b = snr_at(rate, snrs, flat), snr_at(rate, snrs, shaped)
                print(f"{case}, {name}, {rate:.0%} lost: flat {a:.2f} dB, shaped {b:.2f} dB")
            print(f"  packets at each point: flat {flat[0].packets}, shaped {shaped[0].packets}")
            print(f"  corrupt packets delivered: {counts.sum().corrupt}")
            axes.plot(snrs, _rates(flat), f"C{index}.-", label=f"{name}, flat")
            axes.plot(snrs, _rates(shaped), f"C{index}.--", label=f"{name}, shaped")
        _label(axes, f"{case}: packets lost")
    save_figure(figure, IMAGES / "link-multipath.png")


def doppler(rng: np.random.Generator) -> None:
    delays, powers, _ = channels.tdl_profile(channels.DATA, "A")
    for name, waveform in WAVEFORMS.items():
        burst = Burst(waveform, rng)
        for spread in 0.01, 0.05, 0.1:
            tally = Tally()
            for seed in range(20):  # the same channels for both schemes
                paths = np.random.default_rng(seed)
                faded = channels.fading(waveform, burst.samples, delays, powers, spread, paths)
                tally += burst.tally(_noisy(burst, faded, 20, rng))
            print(f"{name}, Doppler {spread}: bit errors {tally.bit_error_rate:.2e}, {tally}")


def noise(rng: np.random.Generator) -> None:
    receiver = LinkReceiver(dsp.Waveform())
    for _ in range(100):
        receiver.receive(rng.standard_normal(2 * 10**6, np.float32).view(np.complex64))
    print(f"10⁸ samples of noise: {receiver.status}")


def sidelobes(rng: np.random.Generator) -> None:
    """Means over 20 frames of the ISL and PSL of the whole frame, at the lags within the prefix."""
    bowl = 1 + np.linspace(-1, 1, 816) ** 2
    cases = {"flat": (816, None), "shaped": (816, bowl), "no guard band": (1024, None)}
    for name in WAVEFORMS:
        for case, (active, power) in cases.items():
            waveform = dsp.Waveform(scheme=name.lower(), active_subcarriers=active)
            shape = (waveform.symbols_per_frame, active)
            frames: dict[str, list[np.ndarray]] = {"plain QPSK": []}
            for _ in range(20):
                grid = random_symbols(rng, shape)
                grid = dsp.otfs_precode(grid.T) if waveform.scheme == "otfs" else grid
                frames["plain QPSK"].append(dsp.ofdm_modulate(waveform, grid, power))
            for kind, data in ("filler", b""), ("zeros", bytes(1500)), ("random", None):
                link = LinkTransmitter(waveform)
                for _ in range(0 if data == b"" else 500):
                    link.send(data or rng.bytes(1500))
                frames[kind] = [link.next_frame(power) for _ in range(20)]
            for kind, x in frames.items():
                isl, psl = (f(x, max_lag=waveform.cp_len).mean() for f in (dsp.isl, dsp.psl))
                print(f"{name}, {case}, {kind}: ISL {_db(isl)}, PSL {_db(psl)}")


def interference(rng: np.random.Generator) -> None:
    for name, waveform in WAVEFORMS.items():
        burst = Burst(waveform, rng)
        for kind, dbc in INTERFERENCE.items():
            tally = repeat(50, partial(with_interference, burst, kind, 8, rng))
            print(f"{name} at 8 dB, {kind} at {dbc:+} dB: {tally}")


def _noisy(burst: Burst, x: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    return channels.add_noise(burst.waveform, x, snr_db, rng)


def _db(ratio: float) -> str:
    return f"{10 * np.log10(ratio):.2f} dB"


def _rates(tallies: list[Tally]) -> list[float]:
    return [tally.packet_error_rate or np.nan for tally in tallies]


def _label(axes: Axes, title: str) -> None:
    axes.set(xlabel="SNR per active subcarrier (dB)", yscale="log")
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (white, multipath, doppler, noise, sidelobes, interference)
    }
    for wanted in sys.argv[1:] or parts:
        if wanted not in parts:
            sys.exit(f"there is no part {wanted!r}: choose from {', '.join(parts)}")
        parts[wanted](np.random.default_rng(1))
