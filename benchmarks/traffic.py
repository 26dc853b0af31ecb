"""Measures the ARQ's goodput, delay and cost, for docs/traffic.md.

    ./run python benchmarks/traffic.py

The packets have the sizes of x410_people's codewords at 28 GHz, and are lost at random in both
directions. The ideal goodput is that of the codewords that arrive. The ideal delay is that of
selective repeat with no header and no lost acknowledgement: a codeword's loss shows one round trip
after it was sent, and everything waits for the codewords before it.
"""

import struct
import time

import numpy as np
from arq_trials import SUPERFRAME_S, Channel, End
from gnuradio.isac.dsp.link import LinkTransmitter
from superframe_trials import pulsed

DATAGRAM = struct.Struct("I1468x")
SUPERFRAMES, SETTLING = 1800, 150
LOAD = 0.5  # of the loss-free rate, for the delay


def shape_of(symbols: int, rate: float) -> tuple[int, int]:
    return LinkTransmitter(pulsed(symbols_per_frame=symbols), rate, version=3).codewords()


def trial(rate: float, loss: float, delay: int, load: float) -> tuple[float, np.ndarray, float]:
    """The goodput in bit/s, each datagram's delay in seconds, and the CPU-seconds for 1,100."""
    base, user = End(1, shape_of(20, rate)), End(2, shape_of(4, rate))
    for end in base, user:
        end.loss, end.delay = loss, delay
    channel, delays = Channel(base, user), []
    each, began_s = load * np.prod(base.shape) / DATAGRAM.size, time.process_time()
    for index in range(SETTLING + SUPERFRAMES):
        for _ in range(int((index + 1) * each) - int(index * each)):
            base.sender.send(DATAGRAM.pack(index))
        channel.run()
        if index < SETTLING:
            before = base.sender.accepted
        else:
            delays += [at - DATAGRAM.unpack(datagram)[0] for at, datagram in user.delivered]
        user.delivered.clear()
    cost_s = (time.process_time() - began_s) / user.receiver.datagrams * 1100
    # A full entrance accepts what gets through, and without the exit's bursts.
    goodput_bps = 8 * DATAGRAM.size * (base.sender.accepted - before) / (SUPERFRAMES * SUPERFRAME_S)
    return goodput_bps, np.array(delays) * SUPERFRAME_S, cost_s


def ideal_delays(codewords: int, loss: float, delay: int) -> np.ndarray:
    tries = np.random.default_rng(0).geometric(1 - loss, (SUPERFRAMES, codewords))
    sent = np.arange(SUPERFRAMES).repeat(codewords)
    arrived = sent + delay + 2 * delay * (tries.ravel() - 1)
    return (np.maximum.accumulate(arrived) - sent) * SUPERFRAME_S


def main() -> None:
    print("| Code rate | Lost | Round trip, s | Mbit/s | Ideal | Mean delay, s | Ideal | CPU-s |")
    print("|---" * 8 + "|")
    for rate, loss, delay in (8 / 9, 0, 2), (8 / 9, 0.1, 2), (8 / 9, 0.1, 15), (1 / 4, 0.1, 2):
        link = LinkTransmitter(pulsed(), rate, version=3)
        ideal_bps = 8 * link.capacity() * (1 - loss) / SUPERFRAME_S
        goodput_bps, _, cost_s = trial(rate, loss, delay, 1.3)
        delays = trial(rate, loss, delay, LOAD)[1]
        ideal = ideal_delays(round(LOAD * link.codewords()[0]), loss, delay)
        print(
            f"| {rate:.2f} | {loss:.0%} | {2 * delay * SUPERFRAME_S:.2f} | {goodput_bps / 1e6:.2f} "
            f"| {ideal_bps / 1e6:.2f} | {delays.mean():.2f} | {ideal.mean():.2f} | {cost_s:.3f} |"
        )


if __name__ == "__main__":
    main()
