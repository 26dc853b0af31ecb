from collections.abc import Sequence

from numpy import ndarray

from .radar import RangeDoppler

Found = tuple[complex, tuple[float, float, float], float, tuple[float, float], float]

def search(
    kernel: RangeDoppler, grid: ndarray, weights: tuple, power: ndarray | None, settings: object
) -> tuple[list[Found], float, bool, ndarray]: ...
def subtract_points(
    grid: ndarray, amplitudes: Sequence[complex], positions: ndarray, out: ndarray
) -> None: ...
def histories(grid: ndarray, response: ndarray, positions: ndarray) -> ndarray: ...
