"""A link of version 2 between two radios that share no clock, at a fixed rate or in its loop."""

from dataclasses import dataclass, field

import link_channels as channels
import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter, ReceivedFrame
from link_trials import PACKET_LEN, Tally

_LONGEST_PAUSE = 3  # in symbols


@dataclass
class Radios:
    """Up to 2 subcarriers of carrier offset, ±20 ppm, and phase noise at both ends.

    Each frame comes after a pause of its own, with new offsets.
    """

    waveform: dsp.Waveform
    code_rate: float | str
    rng: np.random.Generator
    paths: channels.Paths | None = None
    payloads: list[bytes] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.transmitter = LinkTransmitter(self.waveform, self.code_rate)
        self.receiver = LinkReceiver(self.waveform)
        self.delivered = self.corrupt = 0

    def frame(self, snr_db: float, power: np.ndarray | None = None) -> list[ReceivedFrame]:
        """Sends a full frame. No subcarrier is empty, so the preamble sounds them all."""
        waveform, rng, link = self.waveform, self.rng, self.transmitter
        while (link.queued - 1) * PACKET_LEN < link.capacity(power, empty=[]):
            self.payloads.append(rng.bytes(PACKET_LEN))
            link.send(self.payloads[-1])
        x = np.pad(link.next_frame(power, empty=[]), (0, waveform.cp_len))
        if self.paths:
            x = channels.steady(waveform, x, self.paths)
        pause = rng.uniform(0, _LONGEST_PAUSE * waveform.symbol_len)
        x = channels.offset_clocks(waveform, x, rng.uniform(-2, 2), rng.choice([-20, 20]), pause)
        x = channels.add_noise(waveform, channels.phase_noise(waveform, x, rng), snr_db, rng)
        frames = self.receiver.receive(x)
        for sequence, payload in (packet for frame in frames for packet in frame.packets):
            self.delivered += payload == self.payloads[sequence]
            self.corrupt += payload != self.payloads[sequence]
        return frames

    def tally(self) -> Tally:
        sent = self.transmitter.sent
        return Tally(sent, sent - self.delivered, self.corrupt)


def at_fixed_rate(
    waveform: dsp.Waveform, rate: float, snr_db: float, packets: int, rng: np.random.Generator
) -> Tally:
    """In white noise. It gives up once a twentieth of the packets are lost."""
    radios = Radios(waveform, rate, rng)
    while (tally := radios.tally()).packets < packets and tally.lost < packets / 20:
        radios.frame(snr_db)
    return tally


def in_the_loop(
    radios: Radios, snr_db: float, alpha: float | None, frames: int, settling: int = 5
) -> tuple[float, Tally]:
    """The payload's bits for each subcarrier and symbol, once the loop has settled.

    Each report sets the rate and, unless `alpha` is None, an allocation of variance up to 1.
    """
    power = None
    for index in range(settling + frames):
        if index == settling:
            before = radios.delivered
        for frame in radios.frame(snr_db, power):
            radios.transmitter.adapt(frame.report)
            if alpha is not None:
                power = dsp.allocate(frame.report.snr, alpha, 1, rate="qpsk").power
    cells = frames * radios.waveform.symbols_per_frame * radios.waveform.active_subcarriers
    return 8 * PACKET_LEN * (radios.delivered - before) / cells, radios.tally()


def information(waveform: dsp.Waveform, paths: channels.Paths, snr_db: float) -> float:
    """QPSK's mutual information at flat power, in bits for each subcarrier and symbol."""
    gains = np.abs(channels.response(paths, waveform.frequencies)) ** 2
    return float(dsp.spectral_efficiency(gains * 10 ** (snr_db / 10), "qpsk").mean())
