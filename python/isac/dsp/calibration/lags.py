"""How far two channels are one and the same, but for a delay."""

import numpy as np

from ...bindings.radar import Sampling, peak_offset

_OVERSAMPLING = 4


def lag_of(products: np.ndarray, subcarriers: Sampling, reach: float) -> tuple[float, float]:
    """From one channel times another's conjugate: how many cells later it is, within that reach.

    Then the power of their correlation there. Of a pattern's equal lobes it takes the nearest.
    """
    steps = max(int(reach * _OVERSAMPLING), 1)
    length = _OVERSAMPLING * subcarriers.cells
    lines = subcarriers.transform(products.astype(np.complex64), length, -steps - 1, 2 * steps + 3)
    powers = np.abs(lines).astype(float) ** 2
    peak = 1 + int(np.argmax(powers[1:-1] * (1 - 0.01 * np.abs(np.linspace(-1, 1, 2 * steps + 1)))))
    offset = peak_offset(*powers[peak - 1 : peak + 2])
    return (peak - steps - 1 + offset) / _OVERSAMPLING, float(powers[peak])
