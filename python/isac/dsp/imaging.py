"""Far-field imaging over several tones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .delay import delay_phasors
from .units import SPEED_OF_LIGHT

# Reconstruction solves a dense system in pixels² unknowns: 270 MB at this size.
MAX_PIXELS = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class FarFieldImager:
    """A square array that faces a square image X, and on each of K tones sees F·X·Fᵀ / √K.

    F[p, m] = exp(−2πj·f·u[p]·x[m] / (c·distance)), for antennas at u and pixels at x, both counted
    from the axis. The tones share one total power, however many they are.

    Attributes:
        frequencies: The tones' RF frequencies in Hz.
        antennas: Antennas along a side.
        antenna_spacing_m: Between neighbours.
        pixels: Pixels along a side.
        pixel_spacing_m: Between neighbours.
        distance_m: From the array to the image.
    """

    frequencies: ArrayLike
    antennas: int
    antenna_spacing_m: float
    pixels: int
    pixel_spacing_m: float
    distance_m: float

    def __post_init__(self) -> None:
        tones = np.atleast_1d(self.frequencies)
        is_real = tones.dtype.kind in "iuf" and tones.ndim == 1 and tones.size
        if not is_real or not np.all(np.isfinite(tones) & (tones > 0)):
            raise ValueError("frequencies must be a vector of finite numbers above 0")
        object.__setattr__(self, "frequencies", tones.astype(np.float64))
        object.__setattr__(self, "antennas", checks.integer("antennas", self.antennas, 1))
        object.__setattr__(self, "pixels", checks.integer("pixels", self.pixels, 1, MAX_PIXELS))
        for name in ("antenna_spacing_m", "pixel_spacing_m", "distance_m"):
            checks.positive(name, getattr(self, name))

    def measure(self, image: ArrayLike) -> np.ndarray:
        """The noiseless field [..., tone, antenna, antenna] of an image [..., pixel, pixel]."""
        image = _ending_in("image", image, (self.pixels, self.pixels))
        steering = self._steering
        return steering @ image[..., None, :, :] @ steering.swapaxes(1, 2) / np.sqrt(len(steering))

    def reconstruct(self, field: ArrayLike, regularisation: float = 0.0) -> np.ndarray:
        """The image X that minimises |field − measure(X)|² + regularisation·|X|² over all tones.

        The noise power over the pixels' mean power gives the least error. With none, what the
        array cannot see is left at zero.
        """
        steering = self._steering
        field = _ending_in("field", field, (len(steering), self.antennas, self.antennas))
        matched = (steering.conj().swapaxes(1, 2) @ field @ steering.conj()).sum(axis=-3)
        strengths, modes = self._modes
        strengths = strengths + checks.number("regularisation", regularisation, 0)
        inverse = 1 / np.where(strengths > 1e-12 * strengths[-1], strengths, np.inf)
        rows = matched.reshape(-1, len(modes)) / np.sqrt(len(steering))
        return ((rows @ modes.conj() * inverse) @ modes.T).reshape(matched.shape)

    def expected_error(self, noise_power: float) -> float:
        """The least mean square error of a pixel, if pixels are independent and of unit power.

        `reconstruct` reaches it with `noise_power`, per antenna and tone, as regularisation.
        """
        noise_power = checks.positive("noise_power", noise_power)
        return float(np.mean(noise_power / (np.maximum(self._modes[0], 0) + noise_power)))

    @cached_property
    def _steering(self) -> np.ndarray:
        """F for each tone."""
        antennas = (np.arange(self.antennas) - (self.antennas - 1) / 2) * self.antenna_spacing_m
        pixels = (np.arange(self.pixels) - (self.pixels - 1) / 2) * self.pixel_spacing_m
        delays_s = np.outer(antennas, pixels) / (self.distance_m * SPEED_OF_LIGHT)
        return np.moveaxis(delay_phasors(self.frequencies, delays_s), -1, 0).copy()

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the normal equations, the mean of FᴴF ⊗ FᴴF."""
        grams = self._steering.conj().swapaxes(1, 2) @ self._steering
        normal = np.tensordot(grams, grams, (0, 0)).swapaxes(1, 2) / len(grams)
        return np.linalg.eigh(normal.reshape(self.pixels**2, -1))


def _ending_in(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or array.shape[-len(shape) :] != shape:
        raise ValueError(
            f"{name} must be numbers of a shape that ends in {shape}, not {array.shape}"
        )
    return array
