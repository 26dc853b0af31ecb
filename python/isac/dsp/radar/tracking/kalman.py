"""Extended Kalman filters for constant velocity in the plane, all at once.

A state is (x, y, vx, vy), and a measurement (range, azimuth in radians, range rate). Without an
azimuth everything lies on the y axis, where the filter is the linear one for range alone.
"""

from typing import NamedTuple

import numpy as np

_EYE, _SHIFT = np.eye(4), np.eye(4, k=2)
_NEAREST_M = 1e-3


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
    step = _EYE + seconds * _SHIFT
    noise = np.diag([seconds**3 / 3] * 2 + [seconds] * 2) + seconds**2 / 2 * (_SHIFT + _SHIFT.T)
    covariances = step @ states.covariances @ step.T + densities[:, None, None] * noise
    return Gaussians(states.means @ step.T, covariances)


def observe(states: Gaussians) -> tuple[Gaussians, np.ndarray]:
    """What the radar would measure, and the Jacobians of that."""
    x, y, vx, vy = states.means.T
    r = np.maximum(np.hypot(x, y), _NEAREST_M)
    sin, cos, zero = x / r, y / r, np.zeros_like(r)
    turn = (vx * cos - vy * sin) / r
    rows = [
        [sin, cos, zero, zero],
        [cos / r, -sin / r, zero, zero],
        [turn * cos, -turn * sin, sin, cos],
    ]
    jacobians = np.array(rows).transpose(2, 0, 1)
    means = np.array([r, np.arctan2(x, y), vx * sin + vy * cos]).T
    return Gaussians(means, jacobians @ states.covariances @ jacobians.swapaxes(1, 2)), jacobians


def distances(expected: Gaussians, measured: Gaussians) -> tuple[np.ndarray, np.ndarray]:
    """As [state, measurement]: the squared Mahalanobis distance, and ln of the determinant."""
    errors = measured.means - expected.means[:, None]
    covariances = expected.covariances[:, None] + measured.covariances
    weighted = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.sum(errors * weighted, axis=-1), np.log(np.linalg.det(covariances))


def update(states: Gaussians, measured: Gaussians) -> Gaussians:
    """Each state with the measurement of the same index."""
    expected, jacobians = observe(states)
    cross = jacobians @ states.covariances
    gains = np.linalg.solve(expected.covariances + measured.covariances, cross).swapaxes(1, 2)
    means = states.means + (gains @ (measured.means - expected.means)[..., None])[..., 0]
    covariances = states.covariances - gains @ cross
    return Gaussians(means, (covariances + covariances.swapaxes(1, 2)) / 2)


def initiate(measured: Gaussians, sideways_mps: np.ndarray) -> Gaussians:
    """States from one measurement each. `sideways_mps` is the deviation of the unseen velocity."""
    r, azimuth, rate = measured.means.T
    sin, cos, zero = np.sin(azimuth), np.cos(azimuth), np.zeros_like(r)
    rows = [
        [sin, r * cos, zero, zero],
        [cos, -r * sin, zero, zero],
        [zero, zero, sin, cos],
        [zero, zero, cos, -sin],
    ]
    variances = np.c_[np.diagonal(measured.covariances, axis1=1, axis2=2), sideways_mps**2]
    jacobians = np.array(rows).transpose(2, 0, 1)
    covariances = jacobians * variances[:, None] @ jacobians.swapaxes(1, 2)
    return Gaussians(np.array([r * sin, r * cos, rate * sin, rate * cos]).T, covariances)
