"""Extended Kalman filters for constant velocity in the plane, all at once.

A state is (x, y, vx, vy), and a measurement (range, azimuth in radians, range rate). Without an
azimuth everything lies on the y axis, where the filter is the linear one for range alone.
"""

from typing import NamedTuple

import numpy as np

from ...geometry import Receiver

_EYE, _SHIFT = np.eye(4), np.eye(4, k=2)
# Between a bistatic pair the range hardly changes with the place. A speed is at most this many
# times its range rate.
_MOST_MAGNIFICATION = 3
# A prediction knows nothing after this long. Rounding in a longer one exceeds a plot's variance.
_LONGEST_S = 1000


class Gaussians(NamedTuple):
    """Means [n, d] and covariances [n, d, d]."""

    means: np.ndarray
    covariances: np.ndarray

    def at(self, index: np.ndarray) -> "Gaussians":
        return Gaussians(self.means[index], self.covariances[index])

    def put(self, index: np.ndarray, other: "Gaussians") -> None:
        self.means[index], self.covariances[index] = other

    def joined(self, other: "Gaussians") -> "Gaussians":
        return Gaussians(*map(np.concatenate, zip(self, other, strict=True)))


def predict(states: Gaussians, seconds: float, densities: np.ndarray) -> Gaussians:
    """With white acceleration of those power spectral densities, in m²/s³."""
    seconds = min(seconds, _LONGEST_S)
    step = _EYE + seconds * _SHIFT
    noise = np.diag([seconds**3 / 3] * 2 + [seconds] * 2) + seconds**2 / 2 * (_SHIFT + _SHIFT.T)
    covariances = step @ states.covariances @ step.T + densities[:, None, None] * noise
    return Gaussians(states.means @ step.T, covariances)


def observe(states: Gaussians, receiver: Receiver) -> tuple[Gaussians, np.ndarray]:
    """What the receiver would measure, and the Jacobians of that."""
    places, velocities = states.means.view(complex).T
    seen = receiver.view(places, velocities)
    rows = np.zeros((len(places), 3, 2), complex)
    rows[:, 0, 0], rows[:, 1, 0], rows[:, 2, 0] = seen.gradients
    rows[:, 2, 1] = seen.gradients[0]
    jacobians, means = rows.view(float), np.transpose(seen.values)
    return Gaussians(means, jacobians @ states.covariances @ jacobians.swapaxes(1, 2)), jacobians


def distances(expected: Gaussians, measured: Gaussians) -> tuple[np.ndarray, np.ndarray]:
    """For those of the same index: the squared Mahalanobis distance, and ln of the determinant."""
    errors = measured.means - expected.means
    covariances = expected.covariances + measured.covariances
    weighted = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.sum(errors * weighted, axis=-1), np.log(np.linalg.det(covariances))


def update(states: Gaussians, measured: Gaussians, receiver: Receiver) -> Gaussians:
    """Each state with the measurement of the same index."""
    expected, jacobians = observe(states, receiver)
    cross = jacobians @ states.covariances
    gains = np.linalg.solve(expected.covariances + measured.covariances, cross).swapaxes(1, 2)
    means = states.means + (gains @ (measured.means - expected.means)[..., None])[..., 0]
    covariances = states.covariances - gains @ cross
    return Gaussians(means, (covariances + covariances.swapaxes(1, 2)) / 2)


def initiate(measured: Gaussians, sideways_mps: np.ndarray, receiver: Receiver) -> Gaussians:
    """States from one measurement each. `sideways_mps` is the deviation of the unseen velocity."""
    ranges, azimuths, rates = measured.means.T
    places = receiver.locate(ranges, azimuths)
    outwards, around, _ = receiver.view(places, 0).gradients
    area, steepness = (outwards.conj() * around).imag, np.abs(outwards)
    forwards = outwards / steepness * np.minimum(1 / steepness, _MOST_MAGNIFICATION)
    # What the range, the azimuth, the rate and the unseen velocity each do to the state.
    columns = np.zeros((len(places), 4, 2), complex)
    columns[:, 0, 0], columns[:, 1, 0] = -1j * around / area, 1j * outwards / area
    columns[:, 2, 1], columns[:, 3, 1] = forwards, -1j * outwards / steepness
    variances = np.c_[np.diagonal(measured.covariances, axis1=1, axis2=2), sideways_mps**2]
    jacobians = columns.view(float).swapaxes(1, 2)
    covariances = jacobians * variances[:, None] @ jacobians.swapaxes(1, 2)
    return Gaussians(np.c_[places, rates * forwards].view(float), covariances)
