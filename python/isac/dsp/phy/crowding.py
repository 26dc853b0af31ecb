"""What other echoes in the same snapshot do to the variance of a direction."""

import numpy as np

from .aperture import Array, Directions, steering

# Noise bends and tilts a plane wave by this many times its power once in three hundred.
_BY_CHANCE = 7
_TINY = 1e-300


def crowded(
    array: Array, snapshots: np.ndarray, noise: np.ndarray, found: Directions
) -> Directions:
    """The directions of `snapshots`, whose variances were those of lone echoes."""
    variances, counts = found.variances.copy(), np.bincount(found.snapshots)[found.snapshots]
    offsets = array.positions - array.positions.mean()
    waves = found.amplitudes[:, None] * steering(found.sines, array.positions)
    for count in np.unique(counts):
        chosen = counts == count
        if count > 1:
            sines = found.sines[chosen].reshape(-1, count)
            phasors = np.exp(1j * np.angle(found.amplitudes[chosen])).reshape(*sines.shape, 1)
            variances[chosen] *= _coupling(phasors * steering(sines, array.positions), offsets)
        elif len(offsets) > 2:
            owners = found.snapshots[chosen]
            spreads = _spread(snapshots[owners], waves[chosen], noise[owners], offsets)
            variances[chosen] += np.minimum(spreads, array.beamwidth**2)
    return found._replace(variances=variances)


def _coupling(waves: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The joint Cramér-Rao bounds of unit waves [snapshot, direction, antenna] over their own."""
    slopes, adjoint = waves * offsets, waves.conj().swapaxes(1, 2)
    ridge = 1e-9 * np.eye(waves.shape[1])
    slopes -= slopes @ adjoint @ np.linalg.inv(waves @ adjoint + ridge) @ waves
    information = (slopes @ slopes.conj().swapaxes(1, 2)).real / (offsets @ offsets)
    return np.diagonal(np.linalg.inv(information + ridge), axis1=1, axis2=2).ravel()


def _spread(
    snapshots: np.ndarray, waves: np.ndarray, noise: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """The squared distance in sine to echoes that the one wave stands for, and 0 if it is one.

    Echoes at distances u multiply it by 1 + 2πj·d·mean(u) − 2π²·d²·mean(u²) + …, where the means
    are weighted by their complex amplitudes. Errors of the antennas' gains do so too, but they
    leave as much in every higher power of d.
    """
    basis, triangle = np.linalg.qr(np.vander(offsets, 3, increasing=True))
    errors = (snapshots - waves) * np.exp(-1j * np.angle(waves))
    energies = np.abs(errors @ basis) ** 2
    if len(offsets) > 3:
        rest = np.sum(np.abs(errors) ** 2, axis=1) - energies.sum(axis=1)
        noise = np.maximum(noise, rest / (len(offsets) - 3))
    scales = triangle.diagonal()[1:3] * [2 * np.pi, 2 * np.pi**2]
    tilt, bend = (energies[:, 1:3] / scales**2 / (np.abs(waves[:, :1]) ** 2 + _TINY)).T
    is_several = energies[:, 1:3].sum(axis=1) > _BY_CHANCE * noise
    return np.where(is_several, np.maximum(tilt, np.sqrt(bend)), 0)
