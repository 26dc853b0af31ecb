"""Sends packets through a channel to a receiver that knows only the waveform, and counts errors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np
from gnuradio.isac import waterfilling_allocator
from gnuradio.isac.dsp import Waveform, checks
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter, ReceivedFrame
from gnuradio.isac.dsp.link.formats.v1.bodies import body_for
from gnuradio.isac.dsp.link.formats.v1.body import usable_subcarriers
from gnuradio.isac.dsp.link.formats.v1.head import Head
from gnuradio.isac.dsp.link.packets import Packer
from link_channels import Paths, add_noise, neighbour, normalised, offset_clocks, steady, tone
from scipy.special import ndtri

PACKET_LEN = 1500
# Its power over the signal's, in dB. The first two lie in the guard band.
INTERFERENCE = {"tone": 10, "neighbour": 10, "LO leakage": -10, "spur": -10}


@dataclass(frozen=True)
class Tally:
    """Counts. Half the bits of a frame that was not found or read count as errors."""

    packets: int = 0
    lost: int = 0
    corrupt: int = 0
    bits: int = 0
    bit_errors: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def packet_error_rate(self) -> float:
        return self.lost / self.packets

    @property
    def bit_error_rate(self) -> float:
        """Before decoding."""
        return self.bit_errors / self.bits


class Burst:
    """Frames filled with as many whole packets as fit.

    Attributes:
        samples: The frames, back to back.
        payloads: The packets.
    """

    def __init__(
        self,
        waveform: Waveform,
        rng: np.random.Generator,
        frames: int = 1,
        power: np.ndarray | None = None,
    ) -> None:
        self.waveform, link, packer = waveform, LinkTransmitter(waveform), Packer()
        count = frames * link.capacity(power) // (PACKET_LEN + 8)
        self.payloads = [rng.bytes(PACKET_LEN) for _ in range(count)]
        for payload in self.payloads:
            link.send(payload)
        self.samples = np.concatenate([link.next_frame(power) for _ in range(frames)])

        packer.queue.extend(self.payloads)
        usable = usable_subcarriers(checks.power(power, waveform.active_subcarriers))
        body = body_for(waveform, waveform.scheme, Head(waveform).body_symbols, usable)
        contents = [packer.take(body.capacity) for _ in range(frames)]
        self._bits = {frame: body.bits(data, frame) for frame, data in enumerate(contents) if data}
        self._places = np.concatenate([w.first + w.places for w in body.codewords(body.capacity)])

    def receive(self, samples: np.ndarray) -> list[ReceivedFrame]:
        return LinkReceiver(self.waveform).receive(samples)

    def tally(self, samples: np.ndarray) -> Tally:
        return self.count(self.receive(samples))

    def count(self, received: list[ReceivedFrame]) -> Tally:
        frames = [frame for frame in received if frame.number in self._bits]
        packets = [packet for frame in frames for packet in frame.packets]
        passed = sum(payload == self.payloads[sequence] for sequence, payload in packets)
        errors = (len(self._bits) - len(frames)) * len(self._places) // 2
        for frame in frames:
            wrong = (frame.soft_bits >> 7) ^ self._bits[frame.number]
            errors += np.count_nonzero(wrong[self._places])
        sent, bits = len(self.payloads), len(self._bits) * len(self._places)
        return Tally(sent, sent - passed, len(packets) - passed, bits, errors)


def repeat(count: int, trial: Callable[[], Tally]) -> Tally:
    return sum((trial() for _ in range(count)), Tally())


def with_offsets(burst: Burst, snr_db: float, rng: np.random.Generator) -> Tally:
    """Any start, any gain over 80 dB, a carrier up to 2 subcarriers off, and a clock 20 ppm off."""
    waveform = burst.waveform
    delay = rng.uniform(0, 20 * waveform.symbol_len)
    moved = offset_clocks(waveform, burst.samples, rng.uniform(-2, 2), rng.choice([-20, 20]), delay)
    return burst.tally(add_noise(waveform, moved, snr_db, rng) * 10 ** rng.uniform(-3, 1))


def with_interference(burst: Burst, kind: str, snr_db: float, rng: np.random.Generator) -> Tally:
    """Offsets, and one of INTERFERENCE at a random frequency."""
    waveform, offset = burst.waveform, rng.uniform(-2, 2)
    delay = rng.uniform(0, 20 * waveform.symbol_len)
    x = offset_clocks(waveform, burst.samples, offset, rng.choice([-20, 20]), delay)
    edge = waveform.active_subcarriers / 2
    low, high = np.sort(rng.uniform(edge + 1, waveform.fft_len - edge - 1, 2)) + offset
    if kind == "neighbour":
        x += neighbour(waveform, len(x), low, max(high, low + 1), INTERFERENCE[kind], rng)
    else:
        place = {"tone": low, "LO leakage": offset, "spur": rng.uniform(-edge, edge)}[kind]
        x += tone(waveform, len(x), place, INTERFERENCE[kind]) * np.exp(2j * np.pi * rng.random())
    return burst.tally(add_noise(waveform, x, snr_db, rng))


def flat_and_shaped(
    burst: Burst, paths: Paths, snrs_db: Sequence[float], rng: np.random.Generator
) -> list[tuple[Tally, Tally]]:
    """A flat frame at each SNR, then one as the allocator's defaults answer the channel it gave."""
    waveform, results = burst.waveform, []
    paths = normalised(waveform, paths)
    flat = steady(waveform, burst.samples, paths)
    for snr_db in snrs_db:
        frames = burst.receive(add_noise(waveform, flat, snr_db, rng))
        power = waterfilling_allocator(waveform, snr=frames[0].channel).allocation().power
        shaped = Burst(waveform, rng, power=power)
        samples = add_noise(waveform, steady(waveform, shaped.samples, paths), snr_db, rng)
        results.append((burst.count(frames), shaped.tally(samples)))
    return results


def snr_at(rate: float, snrs_db: Sequence[float], tallies: Sequence[Tally]) -> float:
    """Where the packet error rate first falls to `rate`, by a straight line on a log scale."""
    logs = [math.log(max(tally.lost, 0.5) / tally.packets / rate) for tally in tallies]
    for (left, above), (right, below) in pairwise(zip(snrs_db, logs, strict=True)):
        if above > 0 >= below:
            return left + (right - left) * above / (above - below)
    return math.nan


def loss_db(snr_db: float, tally: Tally) -> float:
    """How much less SNR ideal QPSK, with errors Q(√SNR), needs for that many bit errors."""
    return snr_db - 20 * math.log10(-ndtri(tally.bit_error_rate))
