"""Beams as a textbook gives them, with NumPy alone, and a schedule of the paper's rig."""

import numpy as np
from gnuradio import isac

DIRECTIONS_DEG = np.arange(-45, 46, 5)
# Between the half-power points of two lines of 8 elements, one after the other.
TWO_WAY_DEG = 9.2
CODEBOOK = isac.Codebook.of_array(DIRECTIONS_DEG, 8, phase_bits=None)


def array_factor(azimuth_deg, beam_deg, elements=8, errors=1):
    """Of elements half a wavelength apart, the first at the origin, each times its error."""
    offsets = np.sin(np.radians(azimuth_deg)) - np.sin(np.radians(beam_deg))
    return np.mean(errors * np.exp(1j * np.pi * np.multiply.outer(offsets, range(elements))), -1)
