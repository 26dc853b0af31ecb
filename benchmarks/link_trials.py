"""Sends packets through a channel to a receiver that knows only the waveform, and counts errors."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np
from gnuradio.isac.blocks.viterbi import Viterbi
from gnuradio.isac.dsp import Waveform, checks
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter, ReceivedFrame
from gnuradio.isac.dsp.link.bodies import body_for
from gnuradio.isac.dsp.link.body import usable_subcarriers
from gnuradio.isac.dsp.link.head import Head
from gnuradio.isac.dsp.link.packets import Packer

PACKET_LEN = 1500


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
        self._waveform, link, packer = waveform, LinkTransmitter(waveform), Packer()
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
        return LinkReceiver(self._waveform, Viterbi()).receive(samples)

    def tally(self, samples: np.ndarray) -> Tally:
        frames = [frame for frame in self.receive(samples) if frame.number in self._bits]
        packets = [packet for frame in frames for packet in frame.packets]
        sound = sum(payload == self.payloads[sequence] for sequence, payload in packets)
        errors = (len(self._bits) - len(frames)) * len(self._places) // 2
        for frame in frames:
            wrong = (frame.soft_bits >> 7) ^ self._bits[frame.number]
            errors += np.count_nonzero(wrong[self._places])
        sent, bits = len(self.payloads), len(self._bits) * len(self._places)
        return Tally(sent, sent - sound, len(packets) - sound, bits, errors)


def repeat(count: int, trial: Callable[[], Tally]) -> Tally:
    return sum((trial() for _ in range(count)), Tally())
