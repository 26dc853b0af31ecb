"""What the radar's Monte Carlo scripts share: link frames, their echoes, and the tally."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.radar import Detection, Detector, Integrator, Processing, RadarMap

SCHEMES = ("ofdm", "otfs")
DEFAULT = Waveform()
# Noise is cut at random from one long draw, which is ten times quicker than drawing it afresh.
_NOISE_LEN = 2**24
_FRAMES_KEPT = 18


class Trials:
    """Link frames, with preamble, pilots and random packets, and unit noise.

    An SNR is the echo's energy within the FFT windows of one map, over the noise density.
    """

    def __init__(
        self, scheme: str, seed: int, power: np.ndarray | None = None, waveform: Waveform = DEFAULT
    ) -> None:
        self.waveform = replace(waveform, scheme=scheme)
        self.rng = np.random.default_rng(seed)
        self._noise = _noise()  # before any worker is forked
        link = LinkTransmitter(self.waveform)
        for _ in range(2 * _FRAMES_KEPT):
            link.send(self.rng.bytes(30_000))
        self._frames = np.array([link.next_frame(power) for _ in range(_FRAMES_KEPT)])

    def using(self, rng: np.random.Generator) -> "Trials":
        """The same frames, with the generator of one trial."""
        other = copy(self)
        other.rng = rng
        return other

    def sent(self, frames: int = 1) -> np.ndarray:
        return self._frames[self.rng.permutation(_FRAMES_KEPT)[:frames]]

    def noise(self, like: np.ndarray) -> np.ndarray:
        first = self.rng.integers(_NOISE_LEN - like.size)
        return self._noise[first : first + like.size].reshape(like.shape)

    def spectrum(self, sent: np.ndarray) -> np.ndarray:
        """The energy on each subcarrier."""
        return np.sum(np.abs(dsp.ofdm_demodulate(self.waveform, sent.ravel())) ** 2, axis=0)

    def target(self, snr_db: float) -> PointTarget:
        """A target anywhere within the prefix, at 9 to 100 m/s. Its gain is its SNR."""
        speed = self.rng.uniform(9, 100) * self.rng.choice([-1, 1])
        return PointTarget(self.rng.uniform(2, 72), speed, snr_db, self.rng.uniform(0, 2 * np.pi))

    def echoes(self, sent: np.ndarray, targets: Sequence[PointTarget]) -> np.ndarray:
        """What the targets return, each gain being taken as an SNR."""
        scale = np.float32(self.spectrum(sent).sum() ** -0.5)
        return dsp.Scene(self.waveform, targets).receive(sent.ravel() * scale).reshape(sent.shape)

    def detect(
        self,
        sent: np.ndarray,
        received: np.ndarray,
        detector: Detector | None = None,
        **settings: object,
    ) -> RadarMap:
        integrator = Integrator(Processing(self.waveform, frames=len(sent), **settings))
        *_, measurement = map(integrator.add, range(len(sent)), sent, received)
        return (detector or Detector()).detect(measurement)


@cache
def _noise() -> np.ndarray:
    parts = np.random.default_rng(0).standard_normal(2 * _NOISE_LEN, np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def match(result: RadarMap, target: PointTarget) -> Detection | None:
    """The detection that lies within half a bin of the target, if one does."""
    for found in result.targets:
        if (
            abs(found.range_m - target.range_at(result.time_s)) < result.range_step_m / 2
            and abs(found.velocity_mps - target.velocity_mps) < result.velocity_step_mps / 2
        ):
            return found
    return None


def shaped_power(method: str, count: int = DEFAULT.active_subcarriers) -> np.ndarray | None:
    """The allocation for a Rayleigh channel of 10 dB mean SNR, at α = 0.5 and a variance of 1."""
    if method == "flat":
        return None
    snr = np.random.default_rng(0).exponential(10, count)
    return dsp.allocate(snr, alpha=0.5, max_variance=1.0, method=method).power
