"""The maximum-likelihood fit of one point echo, by Gauss-Newton steps.

An echo's position is three numbers, all in resolution cells: its delay in the middle of the
measurement, its Doppler shift (positive when receding), and its range migration (the change of
delay from start to end). The carrier ties migration to Doppler, but a velocity that aliases or a
sample clock that is off breaks the tie, so a strong echo's migration is fitted too.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..lattice import Axis

DELAY, DOPPLER, MIGRATION = range(3)
_MAX_STEPS = 10
_LONGEST_STEP = 0.4
_CONVERGED_STEP = 0.005
# Drift is fitted once this much more of it than expected would leave a trace above the noise.
_MIGRATION_DEVIATION = 0.02


class Observation(Protocol):
    """Received samples, less the echoes that were subtracted so far.

    Attributes:
        delays: The map's columns.
        dopplers: The map's rows.
        size: The number of independent samples that one cell of the map sums.
        least_noise: Noise weaker than this is hidden by rounding.
        fits_doppler: Whether doppler can be told from delay.
        least_doppler: Slower echoes cannot be told from the static ones that were removed.
        most_migration: The model follows no echo further than this.
        migration_per_doppler: The bandwidth over the carrier.
        edge_tail: The amplitude that an echo's band edges may leave d cells away, times d.
    """

    delays: Axis
    dopplers: Axis
    size: float
    least_noise: float
    fits_doppler: bool
    least_doppler: float
    most_migration: float
    migration_per_doppler: float
    edge_tail: float

    def power(self) -> np.ndarray:
        """The map."""

    def cell(self, row: int, column: int) -> float:
        """One cell of the map."""

    def profile(self, doppler: float) -> tuple[Axis, np.ndarray]:
        """The power at one doppler and at every delay there can be, with no window along range."""

    def project(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bᴴy and BᴴB, where B holds an echo at `position` and its three derivatives."""

    def subtract(self, amplitude: complex, position: np.ndarray) -> None:
        """Takes an echo out."""


@dataclass(frozen=True, eq=False)
class Echo:
    """A fitted echo.

    Attributes:
        energy: Its energy in the observation.
        variances: Of delay and doppler, over the noise power.
        gain: How much the fit's last step lowered the residual's energy.
    """

    amplitude: complex
    position: np.ndarray
    energy: float
    variances: np.ndarray
    gain: float


def fit(observation: Observation, position: np.ndarray, noise: float) -> Echo:
    """The echo that best explains the observation near `position`."""
    for _ in range(_MAX_STEPS):
        position = _allowed(observation, position)
        echo = improve(observation, 0, position, noise)
        moved = np.abs(echo.position - position).max()
        if moved < _CONVERGED_STEP:
            return echo
        position = echo.position
    echo = improve(observation, 0, _allowed(observation, position), noise, move=False)
    if abs(position[DOPPLER]) < observation.least_doppler:  # all that is known is that it is slower
        echo.variances[DOPPLER] = max(echo.variances[DOPPLER], observation.least_doppler**2 / noise)
    return echo


def improve(
    observation: Observation,
    amplitude: complex,
    position: np.ndarray,
    noise: float,
    move: bool = True,
) -> Echo:
    """One step from an echo that has been subtracted with `amplitude`."""
    products, gram = observation.project(position)
    norm = gram[0, 0].real
    if not norm > 0:
        return Echo(0, position, 0.0, np.full(2, np.inf), 0.0)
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
    return Echo(
        amplitude=amplitude * np.exp(-change) if abs(change) < 1 else amplitude,
        position=position + step,
        energy=energy,
        variances=inverse.diagonal()[:MIGRATION] / 2,
        gain=abs(products[0]) ** 2 / norm + step @ gradient,
    )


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


def _allowed(observation: Observation, position: np.ndarray) -> np.ndarray:
    if abs(position[DOPPLER]) >= observation.least_doppler:
        return position
    return np.array(
        [
            position[DELAY],
            np.copysign(observation.least_doppler, position[DOPPLER]),
            position[MIGRATION],
        ]
    )
