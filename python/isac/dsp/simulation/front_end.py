"""A model of a radio's analogue side, from transmitted samples to received ones."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from ..units import from_db
from .scene import Scene

_COUNTS = 32767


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
        scene: What lies between the antennas.
        flat: Whether the filters are ideal. Otherwise they have an invented response: at ±0.4 of
            the sample rate it is 2 dB down, 1 dB higher above than below, and turned by 0.4 rad.
        invert_spectrum: A converter mirrors the spectrum on the way up, and again on the way down.
    """

    scene: Scene
    flat: bool
    invert_spectrum: bool

    def round_trip(
        self, burst: np.ndarray, tail: int, clock: int, delay: float, gain: complex
    ) -> np.ndarray:
        """What reaches the receiver from the time that a burst is sent.

        Args:
            burst: What the host sends.
            tail: How many samples to go on for after the delayed burst, for its echoes.
            clock: The time of its first sample in the scene, in samples.
            delay: The radio's own delay, in samples.
            gain: The transmitter's gain and phase.
        """
        whole, fraction = divmod(delay, 1)
        length = len(burst) + int(whole) + tail
        spectrum = scipy.fft.fft(quantize(burst), scipy.fft.next_fast_len(length))
        spectrum *= _response(len(spectrum), fraction, gain, self.flat)
        sent = np.roll(scipy.fft.ifft(spectrum, overwrite_x=True), int(whole))[:length]
        if self.invert_spectrum:
            return self.scene.receive(sent.conj(), clock).conj()
        return self.scene.receive(sent, clock)


@lru_cache(maxsize=2)
def _response(size: int, delay: float, gain: complex, flat: bool) -> np.ndarray:
    frequencies = scipy.fft.fftfreq(size)
    x = 0.0 if flat else frequencies / 0.4
    rotations = np.exp(0.4j * x**2 - 2j * np.pi * delay * frequencies)
    return (gain * np.sqrt(from_db(-2 * x**2 + 0.5 * x)) * rotations).astype(np.complex64)
