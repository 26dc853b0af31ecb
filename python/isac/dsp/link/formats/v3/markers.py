"""What the markers tell: each burst's place in its superframe, and the carrier offset."""

import numpy as np

from .layout import Layout

# In nats: how unlikely it is that a burst does not follow the one before.
_JUMP = 12
# The gains are not trusted beyond this share of their power.
_MODEL_ERROR = 0.1


def likelihoods(
    layout: Layout, cells: np.ndarray, gains: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """[burst, place], in nats: that the cells [burst, slot, subcarrier] hold markers, not data."""
    signal = gains.real**2 + gains.imag**2
    error = noise + _MODEL_ERROR * signal
    received, total = cells.real**2 + cells.imag**2, signal + error
    energies = received / total - (signal + received) / error + np.log(total / error)
    matched = (cells * gains.conj() * (2 / error)).view(np.float32)
    fits = np.einsum("bsk,psk->bp", matched, layout.markers.view(np.float32))
    return fits + np.einsum("bsk,psk->bp", energies, layout.is_marker.astype(np.float32))


def likeliest_places(scores: np.ndarray, expected: int | None) -> np.ndarray:
    """By Viterbi's algorithm, for the `likelihoods` of successive periods."""
    count, places = scores.shape
    steps = np.arange(count)
    # Each column is a schedule without a jump, by the place that it gives the first burst.
    scores = np.take_along_axis(scores, np.add.outer(steps, np.arange(places)) % places, axis=1)
    if expected is not None:
        scores[0, expected] += _JUMP
    best = int(scores.sum(axis=0).argmax())
    if np.sum(scores.max(axis=1) - scores[:, best]) < _JUMP:
        return (best + steps) % places
    for step in steps[1:]:
        scores[step] += np.maximum(scores[step - 1], scores[step - 1].max() - _JUMP)
    path = np.empty(count, int)
    best = int(scores[-1].argmax())
    for step in steps[::-1]:
        if scores[step, best] < scores[step].max() - _JUMP:
            best = int(scores[step].argmax())
        path[step] = best
    return (path + steps) % places


def phase_step(layout: Layout, products: np.ndarray) -> tuple[float, float]:
    """The radians from one symbol to the next, and the variance of that.

    `products` [slot, subcarrier] are the markers times the conjugates of their pilots.
    """
    levers = (layout.marker_cells[0] - layout.pilot_cells[0]) // layout.shape[2]
    sums = products.sum(axis=0)
    total = complex(np.sum(np.where(levers > 0, sums, sums.conj())))
    lever, energy = float(np.abs(levers).mean()), float(np.sum(np.abs(products) ** 2))
    return float(np.angle(total)) / lever, (energy + 1e-30) / (2 * abs(total * lever) ** 2 + 1e-30)
