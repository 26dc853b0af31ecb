"""A constellation's mutual information in Gaussian noise, as the table of rate.h.

Its slope against the SNR is the least mean square error (MMSE) of a symbol. The table joins values
of that and of its own slope by falling cubics, and integrates them. So the curve is concave, which
the allocator's certificate rests on.
"""

from functools import lru_cache
from itertools import count

import numpy as np

from .phy.alphabet import Constellation, as_constellation

GAUSSIAN = np.empty((0, 6))
_ROWS_IN_AN_OCTAVE = 12
# The table ends where about this many nats are left to gain.
_NEGLIGIBLE = 1e-8
# The trapezoid rule's points along I or Q, for noise of unit power: to 6.4 deviations each way.
_NOISE = np.linspace(-4.5, 4.5, 37)
# Points further apart than this, over the root of the noise power, are never confused.
_REACH = 11


@lru_cache(maxsize=32)
def rate_table(constellation: str | Constellation) -> np.ndarray:
    """It errs by less than 1e-5 bit, and for "qpsk" by 1e-9."""
    if constellation == "qpsk":
        snr = np.arange(64 * 64 + 1) / 64  # from there on, it lacks less than 1e-14 of its two bits
        return _table(snr, *_mmse_of_qpsk(snr))
    parts = _independent_parts(as_constellation(constellation))
    knee = 0.25 / sum(np.abs(points).max() ** 2 for points, _ in parts)
    nodes = np.empty((3, 0))
    for octave in count():
        snr = knee * (2 ** (octave + np.arange(_ROWS_IN_AN_OCTAVE) / _ROWS_IN_AN_OCTAVE) - 1)
        errors = np.sum([_mmse(*part, snr) for part in parts], axis=0)
        nodes = np.c_[nodes, np.vstack([snr, errors])]
        if (ends := np.flatnonzero((nodes[1] * (nodes[0] + 1))[1:] < _NEGLIGIBLE)).size:
            break
    return _table(*nodes[:, : ends[0] + 2])


def _table(snr: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    # Less its tangent at the end, the slope meets zero smoothly there.
    slope = slope - slope[-1] - curvature[-1] * (snr - snr[-1])
    slope, width = np.minimum.accumulate(np.maximum(slope, 0)), np.diff(snr)
    chord = np.diff(slope) / width
    # Fritsch and Carlson's limit, within which a cubic cannot rise.
    steepest = 3 * np.maximum(np.r_[chord[0], chord], np.r_[chord, 0])
    curvature = np.clip(curvature - curvature[-1], steepest, 0)
    left, right = curvature[:-1], curvature[1:]
    table = np.zeros((len(snr), GAUSSIAN.shape[1]))
    table[:, 0], table[:, 2], table[:, 3] = snr, slope, curvature
    table[:-1, 4] = (3 * chord - 2 * left - right) / width
    table[:-1, 5] = (left + right - 2 * chord) / width**2
    table[1:, 1] = np.cumsum(width * ((slope[:-1] + slope[1:]) / 2 + width * (left - right) / 12))
    return table


def _mmse_of_qpsk(snr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(−s/2)·E[sech(√s·Z)] for a standard normal Z, and its slope, −exp(−s/2)·E[sech³].

    The trapezoid rule is exact to rounding here, as both integrands are analytic.
    """
    step = 0.3 / np.maximum(np.sqrt(snr), 1)
    z = np.outer(np.arange(1, 121), step)
    sech = 1 / np.cosh(np.sqrt(snr) * z)
    terms, scale = np.exp(-z * z / 2) * sech, np.exp(-snr / 2) * step * np.sqrt(2 / np.pi)
    return scale * (0.5 + terms.sum(axis=0)), -scale * (0.5 + (terms * sech**2).sum(axis=0))


def _independent_parts(constellation: Constellation) -> list[tuple[np.ndarray, np.ndarray]]:
    """Points and probabilities: of I and of Q if those are independent, which is far quicker."""
    is_sent = constellation.probabilities > 0
    points, chances = constellation.points[is_sent], constellation.probabilities[is_sent]
    (i, rows), (q, columns) = (
        np.unique(part.round(12), return_inverse=True) for part in (points.real, points.imag)
    )
    joint = np.zeros((len(i), len(q)))
    np.add.at(joint, (rows, columns), chances)
    of_i, of_q = joint.sum(axis=1), joint.sum(axis=0)
    is_product = np.abs(joint - np.outer(of_i, of_q)).sum() < 1e-6
    return [(i, of_i), (q, of_q)] if is_product else [(points, chances)]


def _mmse(points: np.ndarray, chances: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """With C the covariance of I and Q given what was received: E[tr C], and its slope −2·E[tr C²].

    `snr` ascends.
    """
    noises = _NOISE, _NOISE if np.iscomplexobj(points) else np.zeros(1)
    density = np.outer(*(np.exp(-(noise**2)) for noise in noises))
    root, total = np.sqrt(snr)[:, None, None], np.zeros((2, len(snr)))
    for sent, chance in zip(points, chances, strict=True):
        is_near = np.abs(points - sent) * root[0, 0, 0] < _REACH
        offsets = points[is_near] - sent
        a, b = offsets.real, offsets.imag
        # A likelihood is one factor along I and one along Q, so a sum is a matrix product.
        along_i = np.exp(-((noises[0][:, None] - root * a) ** 2)) * chances[is_near] / chance
        along_q = np.exp(-((noises[1] - root * b[:, None]) ** 2))
        evidence = along_i @ along_q
        i, q, ii, qq, iq = ((along_i * x) @ along_q / evidence for x in (a, b, a * a, b * b, a * b))
        ii, qq, iq = ii - i * i, qq - q * q, iq - i * q
        total += chance * np.tensordot([ii + qq, -2 * (ii**2 + qq**2 + 2 * iq**2)], density)
    return total / density.sum()
