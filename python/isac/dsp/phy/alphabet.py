"""A constellation of the user's own: any points, with any probabilities."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .constellations import BITS_PER_SYMBOL, constellation_points


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Constellation:
    """Points and their probabilities, for `expected_isl`, `spectral_efficiency` and `allocate`.

    Args:
        points: Complex numbers at any scale, or a name that `constellation_points` knows.
        probabilities: One weight for each point, at any scale. None makes them equal.

    Attributes:
        points: Scaled to a mean energy of 1.
        probabilities: Scaled to a sum of 1.
    """

    points: np.ndarray
    probabilities: np.ndarray

    def __init__(self, points: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        values = np.asarray(constellation_points(points) if isinstance(points, str) else points)
        if values.dtype.kind not in "iufc" or values.ndim != 1 or not np.isfinite(values).all():
            raise ValueError("points must be a vector of finite numbers, with Q as imaginary part")
        weights = np.ones(len(values)) if probabilities is None else np.asarray(probabilities)
        if weights.dtype.kind not in "biuf" or weights.shape != values.shape:
            raise ValueError(
                f"probabilities must be {len(values)} real numbers, one for each point, "
                f"not {weights.dtype} of shape {weights.shape}"
            )
        if not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError("probabilities must be finite and not negative")
        if len(np.unique(values[weights > 0])) < 2:
            raise ValueError("a constellation needs two different points that may be sent")
        weights = weights.astype(float) / weights.max()
        weights /= weights.sum()
        values = values.astype(complex) / np.abs(values[weights > 0]).max()
        values /= np.sqrt(weights @ np.abs(values) ** 2)
        values.flags.writeable = weights.flags.writeable = False
        vars(self).update(points=values, probabilities=weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constellation) and self._bytes() == other._bytes()

    def __hash__(self) -> int:
        return hash(self._bytes())

    def _bytes(self) -> bytes:
        return self.points.tobytes() + self.probabilities.tobytes()

    def __repr__(self) -> str:
        return f"<Constellation of {len(self.points)} points, kurtosis {self.kurtosis:.4g}>"

    @property
    def kurtosis(self) -> float:
        """E|x|⁴: 1 if all points have the same energy, and 2 for Gaussian signalling."""
        return 1 + float(self.probabilities @ (np.abs(self.points) ** 2 - 1) ** 2)

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        """Independent points, such as a grid [symbol, subcarrier] for `ofdm_modulate`."""
        return rng.choice(self.points.astype(np.complex64), shape, p=self.probabilities)


_named = cache(Constellation)


def as_constellation(value: "str | Constellation") -> Constellation:
    if isinstance(value, Constellation):
        return value
    if not isinstance(value, str):
        raise ValueError(
            f"constellation must be a name or a Constellation, not {type(value).__name__}: "
            "give your own points as dsp.Constellation(points, probabilities)"
        )
    return _named(checks.choice("constellation", value, BITS_PER_SYMBOL))
