"""A model of a radio's analogue side, from transmitted samples to received ones."""

import math

import numpy as np
import scipy.fft

from .scene import Scene
from .units import from_db

_COUNTS = 32767


def quantize(samples: np.ndarray) -> np.ndarray:
    """Rounds I and Q to the 16 bits of the sc16 wire format, and clips them at full scale."""
    counts = np.nan_to_num(samples.view(np.float32) * np.float32(_COUNTS), copy=False)
    np.clip(np.rint(counts, out=counts), -_COUNTS - 1, _COUNTS, out=counts)
    counts /= np.float32(_COUNTS)
    return counts.view(np.complex64)


def filter_response(flat: bool) -> np.ndarray:
    """An invented response from −0.5 to 0.5 cycles a sample: a droop, a tilt and a chirp.

    At ±0.4 it is 2 dB down on average, 1 dB higher above than below, and turned by 0.4 rad.
    """
    x = np.zeros(2) if flat else np.linspace(-0.5, 0.5, 257) / 0.4
    return np.sqrt(from_db(-2 * x**2 + 0.5 * x)) * np.exp(0.4j * x**2)


def round_trip(
    scene: Scene,
    burst: np.ndarray,
    length: int,
    clock: int,
    delay: float,
    response: np.ndarray,
    invert_spectrum: bool,
) -> np.ndarray:
    """The first `length` samples that reach the receiver from a burst.

    Args:
        scene: What lies between the antennas.
        burst: What the host sends.
        clock: The time of its first sample in the scene, in samples.
        delay: The radio's own delay, in samples.
        response: The radio's gain at even steps from −0.5 to 0.5 cycles a sample.
        invert_spectrum: A converter mirrors the spectrum on the way up, and again on the way down.
    """
    size = scipy.fft.next_fast_len(max(length, len(burst) + math.ceil(delay)))
    frequencies = scipy.fft.fftfreq(size)
    grid = np.linspace(-0.5, 0.5, len(response))
    response = np.interp(frequencies, grid, response).astype(np.complex64)
    whole, fraction = divmod(delay, 1)
    turns = (-2 * np.pi * fraction * frequencies).astype(np.float32)
    spectrum = (
        scipy.fft.fft(quantize(burst), size) * response * (np.cos(turns) + 1j * np.sin(turns))
    )
    sent = np.roll(scipy.fft.ifft(spectrum, overwrite_x=True), int(whole))[:length]
    if invert_spectrum:
        return scene.receive(sent.conj(), clock).conj()
    return scene.receive(sent, clock)
