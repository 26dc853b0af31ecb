"""Measures the figures of docs/link.md for QAM.

    ./run python benchmarks/link_qam.py [thresholds] [adaptive]

With no part named it runs both, for about two minutes. The measured channel is looked for in
$ISAC_TEST_DATA, or else in ../shared/data.
"""

import sys
from collections.abc import Callable
from fractions import Fraction

import link_channels as channels
import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from link_trials import PACKET_LEN, Tally, snr_at
from superframe_trials import Air, Radios, pulsed, steady, walking

RADIOS = "ideal", "x410", "free-running"
# Each with an SNR in dB from which to seek its threshold.
_MODES = ("16qam", "1/2", 6.1), ("64qam", "3/4", 15.3), ("256qam", "3/4", 20.4)
_SETTLING, _MEASURED = 4, 4


def through(radio: str, waveform: dsp.Waveform, x: np.ndarray, seed: int = 0) -> np.ndarray:
    """Both ends' faults but their noise: a delay of 33.4 samples, 2.37 subcarriers and 10 ppm."""
    x = np.pad(x, (0, waveform.symbol_len))
    if radio == "x410":
        ends = {"impairments": radio, "receiver": (3, 0, 0), "seed": seed}
        x = dsp.Scene(waveform, leakage_db=0, noise_db=None, **ends).receive(x)
    elif radio == "free-running":
        x = channels.phase_noise(waveform, x, np.random.default_rng(seed))
    return channels.offset_clocks(waveform, x, 2.37, 10, 33.4)


def noise_rise_db(waveform: dsp.Waveform, sent: np.ndarray) -> float:
    """That of a reciprocal filter over the whole of these bursts, if their power is flat."""
    powers = np.abs(dsp.ofdm_demodulate(waveform, sent.ravel())) ** 2
    return float(dsp.units.to_db(np.mean(1 / powers) * powers.mean()))


def thresholds(rng: np.random.Generator) -> None:
    """Up in steps of 0.1 dB, until fewer than 1% of about 600 packets are lost."""
    waveform = dsp.Waveform()
    for constellation, rate, first_db in _MODES:
        link = LinkTransmitter(waveform, float(Fraction(rate)), constellation=constellation)
        frames = 600 * PACKET_LEN // link.capacity() + 1
        for _ in range(frames * link.capacity() // PACKET_LEN):
            link.send(rng.bytes(PACKET_LEN))
        sent = np.concatenate([link.next_frame() for _ in range(frames)])
        bps = 8 * PACKET_LEN * link.sent * waveform.frame_rate / frames
        nominal = Fraction(rate) * np.log2(len(dsp.constellation_points(constellation)))
        share = bps / (nominal * waveform.active_subcarriers * waveform.subcarrier_spacing)
        print(f"{constellation} at {rate}: {bps / 1e6:.0f} Mbit/s, {share:.0%} of the nominal rate")
        for radio in RADIOS:
            x, snrs, tallies = through(radio, waveform, sent), [], []
            while not tallies or tallies[-1].packet_error_rate > 0.01:
                snrs.append(first_db + 0.1 * len(snrs))
                receiver = LinkReceiver(waveform, version=3)
                receiver.receive(channels.add_noise(waveform, x, snrs[-1], rng))
                tallies.append(Tally(link.sent, link.sent - receiver.status.packets))
            print(f"    {radio}: 1% lost at {snr_at(0.01, snrs, tallies):.2f} dB")


def adapted(
    waveform: dsp.Waveform,
    channel: Callable[[np.ndarray], np.ndarray],
    snr_db: float,
    rng: np.random.Generator,
    **modulation: object,
) -> tuple[float, float, Tally]:
    """Once it has settled: the payload's bits for each cell, and the noise rise."""
    sent = []
    air = Air(waveform, rng, start=rng.uniform(0, waveform.period_len), has_phase_noise=False)
    radios = Radios(air, "auto", lambda bursts: sent.append(bursts) or channel(bursts))
    radios.transmitter = LinkTransmitter(waveform, "auto", version=3, **modulation)
    for index in range(_SETTLING + _MEASURED):
        if index == _SETTLING:
            before = radios.delivered
        for frame in radios.superframe(snr_db):
            radios.transmitter.adapt(frame.report)
    cells = _MEASURED * sent[0].size // waveform.symbol_len * waveform.active_subcarriers
    bits = 8 * PACKET_LEN * (radios.delivered - before)
    return bits / cells, noise_rise_db(waveform, sent[-1]), radios.tally()


def adaptive(rng: np.random.Generator) -> None:
    """Between two X410s, on a flat channel and on three of each other kind."""
    waveform, rayleigh = pulsed(), channels.rayleigh(30e-9)
    kinds = {"flat": [(np.zeros(1), np.ones(1))], "Rayleigh": [rayleigh(rng) for _ in range(3)]}
    kinds["walking"] = kinds["Rayleigh"]
    if (channels.DATA / "channel-60ghz").exists():
        draw = channels.measured_60ghz(channels.DATA)
        kinds["measured"] = [draw(rng) for _ in range(3)]

    def channel(name: str, paths: channels.Paths, seed: int) -> Callable[[np.ndarray], np.ndarray]:
        ends = {"impairments": "x410", "receiver": (3, 0, 0), "seed": seed}
        radio, air = (
            dsp.Scene(waveform, leakage_db=0, noise_db=None, **ends),
            steady(waveform, paths),
        )
        if name == "walking":
            air = walking(waveform, (paths[0], paths[1] / np.linalg.norm(paths[1])), 1.4, seed)
        return lambda bursts: air(radio.receive(bursts.ravel()).reshape(bursts.shape))

    for name, draws in kinds.items():
        draws = [channels.normalised(waveform, paths) for paths in draws]
        gains = np.abs([channels.response(paths, waveform.frequencies) for paths in draws]) ** 2
        if name == "walking":  # over time, a subcarrier's gain has the exponential distribution
            gains = -np.log((np.arange(10_000) + 0.5) / 10_000)
        for snr_db in 10, 20:
            bound = dsp.spectral_efficiency(gains * dsp.units.from_db(snr_db)).mean()
            print(f"{name}, {snr_db} dB: Gaussian symbols would carry {bound:.2f} bits")
            for constellation, limit in ("qpsk", None), ("auto", 2), ("auto", None):
                options = {"constellation": constellation, "max_noise_rise_db": limit}
                runs = [
                    adapted(waveform, channel(name, paths, seed), snr_db, rng, **options)
                    for seed, paths in enumerate(draws)
                ]
                bits, rises_db, tallies = zip(*runs, strict=True)
                tally = sum(tallies, Tally())
                print(
                    f"    {constellation}, limit {limit}: {np.mean(bits):.2f} bits, noise rise up "
                    f"to {max(rises_db):.2f} dB, lost {tally.lost} of {tally.packets}"
                )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (thresholds, adaptive)}
    for wanted in sys.argv[1:] or parts:
        if wanted not in parts:
            sys.exit(f"there is no part {wanted!r}: choose from {', '.join(parts)}")
        parts[wanted](np.random.default_rng(1))
