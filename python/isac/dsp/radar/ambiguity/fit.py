"""The maximum-likelihood fit of one point echo, by Gauss-Newton steps.

The carrier ties range migration to the Doppler shift, but a velocity that aliases or a sample clock
that is off breaks the tie, so a strong echo's migration is fitted too.
"""

import numpy as np

from ..findings import DOPPLER, MIGRATION, Echo
from .observation import Observation

_MAX_STEPS = 10
_LONGEST_STEP = 0.4
_CONVERGED_STEP = 0.005
# Migration is fitted once this much more of it than expected would leave a trace above the noise.
_MIGRATION_DEVIATION = 0.02


def fit(observation: Observation, position: np.ndarray, noise: float) -> Echo:
    """The echo that best explains the observation near `position`."""
    for _ in range(_MAX_STEPS):
        echo = improve(observation, 0, position, noise)[0]
        moved = np.abs(echo.position - position).max()
        if moved < _CONVERGED_STEP:
            return echo
        position = echo.position
    return improve(observation, 0, position, noise, move=False)[0]


def improve(
    observation: Observation,
    amplitude: complex,
    position: np.ndarray,
    noise: float,
    move: bool = True,
) -> tuple[Echo, float]:
    """One step from an echo that was subtracted with `amplitude`, and the energy it explains."""
    products, gram = observation.project(position)
    norm = gram[0, 0].real
    if not norm > 0:
        return Echo(0, position, 0.0, np.full(2, np.inf)), 0.0
    amplitude += products[0] / norm
    energy = abs(amplitude) ** 2 * norm

    # The amplitude follows from the position, so the step is in what is orthogonal to the echo.
    overlap = gram[0, 1:] / norm
    information = abs(amplitude) ** 2 * (gram[1:, 1:] - np.outer(gram[1:, 0], overlap)).real
    gradient = (np.conj(amplitude) * (products[1:] - overlap.conj() * products[0])).real
    free = _free_directions(observation, position, energy / noise)
    inverse = free @ _inverse(free.T @ information @ free, energy) @ free.T
    step = inverse @ gradient * move
    step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    change = overlap @ step  # a large one is never the last, and the next step finds its own
    echo = Echo(
        amplitude=amplitude * np.exp(-change) if abs(change) < 1 else amplitude,
        position=position + step,
        energy=energy,
        variances=inverse.diagonal()[:MIGRATION] / 2,
    )
    return echo, abs(products[0]) ** 2 / norm + step @ gradient


def _free_directions(observation: Observation, position: np.ndarray, snr: float) -> np.ndarray:
    """The directions in which the position may move, as columns."""
    if not observation.fits_doppler:
        return np.eye(3, 1)
    if abs(position[MIGRATION]) >= observation.most_migration:
        return np.eye(3, 2)
    # A migration of d cells that is left out of the model leaves (2π·d/12)² of the echo's energy.
    deviation = np.hypot(
        position[DOPPLER] * observation.migration_per_doppler, _MIGRATION_DEVIATION
    )
    if snr * (2 * np.pi * deviation / 12) ** 2 > 1:
        return np.eye(3)
    return np.array([[1, 0], [0, 1], [0, observation.migration_per_doppler]])


def _inverse(information: np.ndarray, energy: float) -> np.ndarray:
    """The inverse, which stays finite along a direction that the observation says nothing of."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(values, max(energy * 1e-9, 1e-300)) @ vectors.T
