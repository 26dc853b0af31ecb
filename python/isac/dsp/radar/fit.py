"""The maximum-likelihood fit of one point echo, by Gauss-Newton steps.

An echo's place is three numbers, all in resolution cells: its delay in the middle of the
measurement, its rate (the Doppler shift, positive when receding), and its drift (the change of
delay from start to end). The carrier ties drift to rate, but a velocity that aliases or a sample
clock that is off breaks the tie, so a strong echo's drift is fitted too.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .lattice import Axis

DELAY, RATE, DRIFT = range(3)
_MAX_STEPS = 10
_LONGEST_STEP = 0.4
_SETTLED_STEP = 0.005
# Drift is fitted once this much more of it than expected would leave a trace above the noise.
_DRIFT_DOUBT = 0.02


class Observation(Protocol):
    """Received samples, less the echoes that were subtracted so far.

    Attributes:
        delays: The map's columns.
        rates: The map's rows.
        size: The number of independent samples that one cell of the map sums.
        least_noise: Noise weaker than this is hidden by rounding.
        fits_rate: Whether rate can be told from delay.
        least_rate: Slower echoes cannot be told from the static ones that were removed.
        most_drift: The model follows no echo further than this.
        drift_per_rate: The bandwidth over the carrier.
        edge_tail: The amplitude that an echo's band edges may leave d cells away, times d.
    """

    delays: Axis
    rates: Axis
    size: float
    least_noise: float
    fits_rate: bool
    least_rate: float
    most_drift: float
    drift_per_rate: float
    edge_tail: float

    def power(self) -> np.ndarray:
        """The map."""

    def cell(self, row: int, column: int) -> float:
        """One cell of the map."""

    def profile(self, rate: float) -> tuple[Axis, np.ndarray]:
        """The power at one rate and at every delay there can be, with no window along range."""

    def project(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bᴴy and BᴴB, where B holds an echo at `place` and its three derivatives."""

    def subtract(self, amplitude: complex, place: np.ndarray) -> None:
        """Takes an echo out."""


@dataclass(frozen=True, eq=False)
class Echo:
    """A fitted echo.

    Attributes:
        energy: Its energy in the observation.
        variances: Of delay and rate, over the noise power.
        gain: How much the fit's last step lowered the residual's energy.
    """

    amplitude: complex
    place: np.ndarray
    energy: float
    variances: np.ndarray
    gain: float


def fit(observation: Observation, place: np.ndarray, noise: float) -> Echo:
    """The echo that best explains the observation near `place`."""
    for _ in range(_MAX_STEPS):
        place = _allowed(observation, place)
        echo = improve(observation, 0, place, noise)
        moved = np.abs(echo.place - place).max()
        if moved < _SETTLED_STEP:
            return echo
        place = echo.place
    echo = improve(observation, 0, _allowed(observation, place), noise, move=False)
    if abs(place[RATE]) < observation.least_rate:  # all that is known is that it is slower
        echo.variances[RATE] = max(echo.variances[RATE], observation.least_rate**2 / noise)
    return echo


def improve(
    observation: Observation, amplitude: complex, place: np.ndarray, noise: float, move: bool = True
) -> Echo:
    """One step from an echo that has been subtracted with `amplitude`."""
    products, gram = observation.project(place)
    norm = gram[0, 0].real
    if not norm > 0:
        return Echo(0, place, 0.0, np.full(2, np.inf), 0.0)
    amplitude += products[0] / norm
    energy = abs(amplitude) ** 2 * norm

    # The amplitude follows from the place, so the step is taken in what is orthogonal to the echo.
    overlap = gram[0, 1:] / norm
    information = abs(amplitude) ** 2 * (gram[1:, 1:] - np.outer(gram[1:, 0], overlap)).real
    gradient = (np.conj(amplitude) * (products[1:] - overlap.conj() * products[0])).real
    free = _free_directions(observation, place, energy / noise)
    inverse = free @ _inverse(free.T @ information @ free, energy) @ free.T
    step = inverse @ gradient * move
    step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    change = overlap @ step  # a large one is never the last, and the next step finds its own
    return Echo(
        amplitude=amplitude * np.exp(-change) if abs(change) < 1 else amplitude,
        place=place + step,
        energy=energy,
        variances=inverse.diagonal()[:DRIFT] / 2,
        gain=abs(products[0]) ** 2 / norm + step @ gradient,
    )


def _free_directions(observation: Observation, place: np.ndarray, snr: float) -> np.ndarray:
    """The directions in which the place may move, as columns."""
    if not observation.fits_rate:
        return np.eye(3, 1)
    if abs(place[DRIFT]) >= observation.most_drift:
        return np.eye(3, 2)
    # A drift of d cells that is left out of the model leaves (2π·d/12)² of the echo's energy.
    doubt = np.hypot(place[RATE] * observation.drift_per_rate, _DRIFT_DOUBT)
    if snr * (2 * np.pi * doubt / 12) ** 2 > 1:
        return np.eye(3)
    return np.array([[1, 0], [0, 1], [0, observation.drift_per_rate]])


def _inverse(information: np.ndarray, energy: float) -> np.ndarray:
    """The inverse, which stays finite along a direction that the observation says nothing of."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(values, max(energy * 1e-9, 1e-300)) @ vectors.T


def _allowed(observation: Observation, place: np.ndarray) -> np.ndarray:
    if abs(place[RATE]) >= observation.least_rate:
        return place
    return np.array([place[DELAY], np.copysign(observation.least_rate, place[RATE]), place[DRIFT]])
