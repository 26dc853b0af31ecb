"""A link of version 3 between two radios that share no clock."""

from collections.abc import Callable
from dataclasses import dataclass, field

import link_channels as channels
import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter, ReceivedFrame
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from link_trials import PACKET_LEN, Tally

Channel = Callable[[np.ndarray], np.ndarray]  # of bursts [burst, sample]


def pulsed(carrier: float = 28e9, **changes: object) -> dsp.Waveform:
    """What x410_people sends."""
    rate, bursts = 122.88e6, 10 * (int(carrier / 144e6) + 1)
    fields = {"fft_len": 256, "active_subcarriers": 204, "cp_len": 32, "symbols_per_frame": 20}
    period_s = rate // (4 * bursts) * 4 / rate
    fields |= {"sample_rate": rate, "carrier": carrier, "frame_period_s": period_s}
    return dsp.Waveform(**fields | changes)


@dataclass
class Air:
    """Puts bursts in their periods, as a receiver sees them whose reference is `ppm` slow.

    That moves the carrier and the sample clock alike. The gaps hold noise, drawn from a table.

    Attributes:
        start: Where the next burst begins, in samples.
    """

    waveform: dsp.Waveform
    rng: np.random.Generator
    ppm: float = 20
    start: float = 0
    has_phase_noise: bool = True

    def __post_init__(self) -> None:
        self._position = 0
        silence = np.zeros(4 * self.waveform.period_len + 2**16, np.complex64)
        self._noise = channels.add_noise(self.waveform, silence, 0, self.rng)

    def stream(self, bursts: np.ndarray, snr_db: float) -> np.ndarray:
        """The samples up to the period that follows the last of them."""
        waveform, stretch = self.waveform, 1 + self.ppm * 1e-6
        starts = self.start + np.arange(len(bursts) + 1) * waveform.period_len / stretch
        first, self._position, self.start = self._position, int(starts[-1]), starts[-1]
        x = np.empty(self._position - first + waveform.cp_len + 2, np.complex64)
        noise, size = self._noise * np.float32(10 ** (-snr_db / 20)), len(self._noise) // 2
        for at in range(0, len(x), size):
            x[at : at + size] = noise[self.rng.integers(size) :][: min(size, len(x) - at)]
        offset = self.ppm * 1e-6 * waveform.carrier / waveform.subcarrier_spacing
        for start, burst in zip(starts, bursts, strict=False):
            y = channels.offset_clocks(waveform, burst, offset, self.ppm, start % 1)
            y *= np.exp(2j * np.pi * self.rng.random()).astype(np.complex64)
            if self.has_phase_noise:
                y = channels.phase_noise(waveform, y, self.rng)
            y = channels.add_noise(waveform, y, snr_db, self.rng)[: len(x) - int(start) + first]
            x[int(start) - first :][: len(y)] = y
        return x[: self._position - first]


@dataclass
class Radios:
    """Sends full superframes, and checks each packet that arrives."""

    air: Air
    code_rate: float | str
    channel: Channel = np.asarray
    payloads: list[bytes] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.transmitter = LinkTransmitter(self.air.waveform, self.code_rate, version=3)
        self.receiver = LinkReceiver(self.air.waveform, version=3)
        self.delivered = self.corrupt = 0

    def bursts(self, power: np.ndarray | None = None, empty: list | None = None) -> np.ndarray:
        """The next superframe [burst, sample], after the channel."""
        waveform, link = self.air.waveform, self.transmitter
        while (link.queued - 1) * PACKET_LEN < link.capacity(power, empty=empty):
            self.payloads.append(self.air.rng.bytes(PACKET_LEN))
            link.send(self.payloads[-1])
        bursts = np.empty((link.frames_per_superframe, waveform.frame_len), np.complex64)
        link.render(FrameModulator(waveform, power), bursts, empty=empty)
        return self.channel(bursts)

    def receive(self, x: np.ndarray) -> list[ReceivedFrame]:
        frames = self.receiver.receive(x)
        for sequence, payload in (packet for frame in frames for packet in frame.packets):
            self.delivered += payload == self.payloads[sequence]
            self.corrupt += payload != self.payloads[sequence]
        return frames

    def superframe(
        self, snr_db: float, power: np.ndarray | None = None, empty: list | None = None
    ) -> list[ReceivedFrame]:
        return self.receive(self.air.stream(self.bursts(power, empty), snr_db))

    def tally(self) -> Tally:
        sent = self.transmitter.sent
        return Tally(sent, sent - self.delivered, self.corrupt)


def steady(waveform: dsp.Waveform, paths: channels.Paths) -> Channel:
    return lambda bursts: channels.steady(waveform, bursts.ravel(), paths).reshape(bursts.shape)


def walking(waveform: dsp.Waveform, paths: channels.Paths, speed_mps: float, seed: int) -> Channel:
    """Each path arrives from its own direction at a moving receiver, and is steady in a burst."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(paths[0]))
    cycles = np.cos(angles) * speed_mps * waveform.carrier / dsp.units.SPEED_OF_LIGHT
    count = iter(range(2**62))

    def moved(burst: np.ndarray) -> np.ndarray:
        turns = np.exp(2j * np.pi * cycles * next(count) / waveform.frame_rate)
        return channels.steady(waveform, burst, (paths[0], paths[1] * turns))

    return lambda bursts: np.array([moved(burst) for burst in bursts])
