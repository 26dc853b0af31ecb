"""Measures the figures of docs/link.md for frames of version 3.

    ./run python benchmarks/link_superframes.py [rates] [lock] [fading]

With no part named it runs them all, for about five minutes. The measured channel is looked for in
$ISAC_TEST_DATA, or else in ../shared/data.
"""

import sys
from fractions import Fraction

import link_channels as channels
import link_loop
import numpy as np
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.link.fec.rates import threshold_db
from link_trials import PACKET_LEN, Tally, snr_at
from superframe_trials import Air, Radios, pulsed, steady, walking

WAVEFORM = pulsed()
SUPERFRAME_S = 64 / WAVEFORM.frame_rate


def _air(rng: np.random.Generator) -> Air:
    return Air(WAVEFORM, rng, rng.choice([-20, 20]), rng.uniform(0, WAVEFORM.period_len))


def rates(rng: np.random.Generator) -> None:
    """Up from the code's threshold in steps of 0.1 dB, until fewer than 1% of packets are lost."""
    for rate in map(Fraction, ("8/9", "1/2", "1/5", "1/10")):
        snrs, tallies = [], []
        while not tallies or tallies[-1].packet_error_rate > 0.01:
            snrs.append(threshold_db(rate) + 0.1 * len(snrs))
            radios, packets = Radios(_air(rng), float(rate)), 600 if rate > 0.3 else 150
            while (tally := radios.tally()).packets < packets and tally.lost < packets / 20:
                radios.superframe(snrs[-1])
            tallies.append(tally)
        payload = 8e-6 * PACKET_LEN / (PACKET_LEN + 8)
        ours = payload * radios.transmitter.capacity() / SUPERFRAME_S
        try:
            older = (
                payload * LinkTransmitter(WAVEFORM, float(rate)).capacity() * WAVEFORM.frame_rate
            )
        except ValueError:  # such short frames lack the lower rates
            older = 0
        print(
            f"rate {rate}: {ours:.2f} Mbit/s (version 2 in each burst: {older:.2f}), 1% lost at "
            f"{snr_at(0.01, snrs, tallies):.2f} dB; corrupt {sum(t.corrupt for t in tallies)}"
        )


def lock(rng: np.random.Generator) -> None:
    """From a random sample of the signal to the first packet: after silence, and an overflow."""
    for snr_db, rate in (0, 1 / 3), (-6, 1 / 10):
        cold, again = [], []
        for _ in range(10):
            radios = Radios(_air(rng), rate)
            for _ in range(rng.integers(3, 9)):
                radios.receive(radios.air.stream(np.zeros((64, 1), np.complex64), snr_db))
            cold.append(_time_to_a_packet(radios, snr_db))
            again.append(_time_to_a_packet(radios, snr_db))
        for name, times in ("cold", cold), ("after an overflow", again):
            print(f"{snr_db} dB, {name}: median {np.median(times):.3f} s, at most {max(times):.3f}")


def _time_to_a_packet(radios: Radios, snr_db: float) -> float:
    x = radios.air.stream(radios.bursts(), snr_db)
    x, count, before = x[radios.air.rng.integers(len(x)) :], 0, radios.delivered
    while radios.delivered == before and count < 2 * WAVEFORM.sample_rate:
        x = x if len(x) else radios.air.stream(radios.bursts(), snr_db)
        piece, x = np.split(x, [WAVEFORM.period_len])
        radios.receive(piece)
        count += len(piece)
    radios.receive(x)
    return count / WAVEFORM.sample_rate


def fading(rng: np.random.Generator) -> None:
    """The adaptive link in 6 channels of each kind, for 8 superframes after 3 to settle."""
    kinds = {"Rayleigh": channels.rayleigh(30e-9), "Rayleigh, walking": channels.rayleigh(30e-9)}
    if (channels.DATA / "channel-60ghz").exists():
        kinds["measured"] = channels.measured_60ghz(channels.DATA)
    for name, draw in kinds.items():
        draws = [channels.normalised(WAVEFORM, draw(rng)) for _ in range(6)]
        for snr_db in 0, 10:
            bits, tally = 0, Tally()
            for seed, paths in enumerate(draws):
                channel = steady(WAVEFORM, paths)
                if "walking" in name:  # its mean gain is then 1, whatever the first instant's
                    paths = paths[0], paths[1] / np.linalg.norm(paths[1])
                    channel = walking(WAVEFORM, paths, 1.4, seed)
                radios = Radios(_air(rng), "auto", channel)
                for index in range(3 + 8):
                    bits -= 8 * PACKET_LEN * radios.delivered * (index == 3)
                    for frame in radios.superframe(snr_db):
                        radios.transmitter.adapt(frame.report)
                bits, tally = bits + 8 * PACKET_LEN * radios.delivered, tally + radios.tally()
            rate = bits / (6 * 8 * SUPERFRAME_S)
            bound = np.mean([link_loop.information(WAVEFORM, paths, snr_db) for paths in draws])
            bound *= 20 * 204 * WAVEFORM.frame_rate
            print(f"{name}, {snr_db} dB: {rate / 1e6:.2f} Mbit/s, {rate / bound:.0%}; {tally}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rates, lock, fading)}
    for wanted in sys.argv[1:] or parts:
        if wanted not in parts:
            sys.exit(f"there is no part {wanted!r}: choose from {', '.join(parts)}")
        parts[wanted](np.random.default_rng(1))
