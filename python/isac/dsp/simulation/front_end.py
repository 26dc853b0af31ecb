"""A model of a radio's analogue side, from transmitted samples to received ones."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from ...bindings.echo import convert
from ..delay import delay_phasors
from ..units import from_db
from .hardware import baseband
from .presets import Preset
from .scene import Scene

_COUNTS = 32767
# Samples for the filters to die away in.
_RINGING = 64


def quantize(samples: np.ndarray, gain: float = 1.0) -> np.ndarray:
    """Rounds I and Q to the 16 bits of the sc16 wire format, and clips them at full scale."""
    counts = samples.view(np.float32) * np.float32(gain * _COUNTS)
    np.clip(np.rint(counts, out=counts), -_COUNTS - 1, _COUNTS, out=counts)
    counts[np.isnan(counts)] = 0
    counts /= np.float32(_COUNTS)
    return counts.view(np.complex64)


@dataclass(frozen=True)
class FrontEnd:
    """What lies around a scene.

    Attributes:
        scene: What lies between the antennas, with the radio's parts up to its receive gain.
        radio: Gives the receiver's baseband parts.
        flat: Whether the filters are ideal. Otherwise they have an invented response: at ±0.4 of
            the sample rate it is 2 dB down, 1 dB higher above than below, and turned by 0.4 rad.
        invert_spectrum: A converter mirrors the spectrum on the way up, and again on the way down.
    """

    scene: Scene
    radio: Preset
    flat: bool
    invert_spectrum: bool

    def round_trip(self, burst: np.ndarray, clock: int, delay: float, gain: complex) -> np.ndarray:
        """What reaches the receiver from the time that a burst is sent, until its echoes end.

        Args:
            burst: What the host sends.
            clock: The time of its first sample in the scene, in samples.
            delay: The radio's own delay, in samples.
            gain: The transmitter's gain and phase.
        """
        whole, fraction = divmod(delay, 1)
        length = len(burst) + int(whole) + self.scene.memory + _RINGING
        spectrum = scipy.fft.fft(quantize(burst), scipy.fft.next_fast_len(length))
        spectrum *= _response(len(spectrum), fraction, gain, self.flat)
        sent = np.roll(scipy.fft.ifft(spectrum, overwrite_x=True), int(whole))[:length]
        return self._through_scene(sent, clock)

    def listen(self, count: int, clock: int) -> np.ndarray:
        """What reaches the receiver while nothing is sent."""
        return self._through_scene(np.zeros(count, np.complex64), clock)

    def to_host(self, received: np.ndarray, gain: float) -> np.ndarray:
        """What the receiver delivers, with its gain in amplitude."""
        samples = received.copy()
        parts = baseband(self.radio)
        convert(samples, **parts, gain=gain)
        return quantize(samples, 1.0 if "bits" in parts else gain)

    def _through_scene(self, sent: np.ndarray, clock: int) -> np.ndarray:
        if self.invert_spectrum:
            return self.scene.receive(sent.conj(), clock).conj()
        return self.scene.receive(sent, clock)


@lru_cache(maxsize=2)
def _response(size: int, delay: float, gain: complex, flat: bool) -> np.ndarray:
    frequencies = scipy.fft.fftfreq(size)
    x = 0.0 if flat else frequencies / 0.4
    rotations = np.exp(0.4j * x**2) * delay_phasors(frequencies, delay)
    return (gain * np.sqrt(from_db(-2 * x**2 + 0.5 * x)) * rotations).astype(np.complex64)
