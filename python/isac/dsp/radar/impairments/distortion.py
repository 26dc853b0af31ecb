"""Amplifier compression and IQ images, fitted to the static channel by least squares."""

from typing import NamedTuple

import numpy as np

from ....bindings.impairments import apply_distortion, correlate_distortion
from .symbols import Symbols

# The kernels' terms: the amplifier's, the receiver's image, and the transmitter's.
_AMPLIFIER, _IMAGES = [0, 1, 2, 3], ([4], [5])
# The cells' worth of noise that each group explains by chance. The receiver's image is made of the
# noise itself, and meets each pair of cells twice.
_BY_CHANCE = 4, 2, 1
# A group counts if it explains this many times that.
_SIGNIFICANT = 12
# With this share of the data alike in all symbols, its distortion is part of the static channel.
_REPEATED = 0.9
# A cell with less of the mean power is a hole.
_EMPTY = 1e-4


class Distortion(NamedTuple):
    """The mean powers in a cell that were corrected, and the gain that what was sent now has.

    The last two are the kernels' coefficients.
    """

    compression: float = 0.0
    image: float = 0.0
    gain: complex = 1
    terms: np.ndarray = np.zeros(6, np.complex64)
    linear: complex = 0


def correct_distortion(symbols: Symbols, response: np.ndarray, power: float) -> Distortion | None:
    """Distorts what was sent as the transmitter did, and takes the image out of what was received.

    `response` is the static channel, and `power` the mean of what was sent in a cell.
    """
    sample = symbols.sample()
    if np.sum(np.abs(sample.sent.mean(axis=0)) ** 2) > _REPEATED * power * len(response):
        return None
    gram, linear = correlate_distortion(sample, response, power)
    weights = sample.weights * (np.abs(sample.sent) ** 2 > _EMPTY * power)
    cells = float(weights.sum() - weights.max(axis=0).sum())  # less the static channel's
    if cells < _SIGNIFICANT * sum(_BY_CHANCE):
        return None

    def fit(terms: list[int]) -> tuple[np.ndarray, float]:
        matrix, products = gram[np.ix_(terms, terms)], gram[terms, -1]
        ridge = 1e-7 * matrix.diagonal().real + np.finfo(float).tiny
        coefficients = np.linalg.solve(matrix + np.diag(ridge), products)
        return coefficients, float(np.vdot(products, coefficients).real)

    # Through the leakage the two images look alike, so the second joins only if it adds something.
    left = max(gram[-1, -1].real - fit(list(range(len(gram) - 1)))[1], 0)
    chosen: list[int] = []
    gains, coefficients, explained = [], np.zeros(0), 0.0
    for group, by_chance in zip((_AMPLIFIER, *_IMAGES), _BY_CHANCE, strict=True):
        trial, energy = fit(chosen + group)
        needed = left * _SIGNIFICANT * by_chance / cells
        gains.append((energy - explained) * (energy - explained > needed))
        if gains[-1]:
            chosen, coefficients, explained = chosen + group, trial, energy
    if not chosen:
        return None
    terms = np.zeros(len(gram) - 1, np.complex64)
    terms[chosen] = coefficients
    along = -np.sum(terms[_AMPLIFIER] * linear)
    gain = apply_distortion(symbols, power, terms, along)
    return Distortion(gains[0] / cells, sum(gains[1:]) / cells, gain, terms, along)
