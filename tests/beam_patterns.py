"""Beams as a textbook gives them, with NumPy alone, and a schedule of the paper's rig."""

import numpy as np
from gnuradio import isac

DIRECTIONS_DEG = np.arange(-45, 46, 5)
# Between the half-power points of two lines of 8 elements, one after the other.
TWO_WAY_DEG = 9.2
FREQUENCIES = 28e9 + 3e6 * np.arange(-32, 32)
CODEBOOK = isac.Codebook.of_array(DIRECTIONS_DEG, 8, phase_bits=None)


def array_factor(azimuth_deg, beam_deg, elements=8, errors=1):
    """Of elements half a wavelength apart, the first at the origin, each times its error."""
    offsets = np.sin(np.radians(azimuth_deg)) - np.sin(np.radians(beam_deg))
    return np.mean(errors * np.exp(1j * np.pi * np.multiply.outer(offsets, range(elements))), -1)


def two_arrays(azimuth_deg, beams_deg):
    return array_factor(azimuth_deg, beams_deg) ** 2


def horn(azimuth_deg, beams_deg):
    """A Gaussian that is turned, and keeps its width."""
    return 2.0 ** (-2 * ((azimuth_deg - beams_deg) / TWO_WAY_DEG) ** 2)


def scanned_channel(rng, movers, beams_deg, times_s, pattern=two_arrays):
    """H[row, frequency] in unit noise. A mover is (m, m/s, degrees, dB) at the middle time.

    Its SNR is that of one beam's rows, with the beam on it.
    """
    shape, since_s = (len(times_s), len(FREQUENCIES)), times_s - (times_s[0] + times_s[-1]) / 2
    channel = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    cells = channel.size / len(np.unique(beams_deg))
    for range_m, velocity_mps, azimuth_deg, snr_db in movers:
        paths_m = 2 * (range_m + velocity_mps * since_s)
        phases = 2 * np.pi * (rng.random() - np.outer(paths_m, FREQUENCIES) / 299_792_458)
        gains = pattern(azimuth_deg, beams_deg) * np.sqrt(10 ** (snr_db / 10) / cells)
        channel += gains[:, None] * np.exp(1j * phases)
    return channel
