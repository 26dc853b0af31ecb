from collections.abc import Sequence

from numpy import ndarray

from .radar import FloorFields, RangeDoppler

Pair = tuple[float, float]
Found = tuple[complex, tuple[float, float, float], float, Pair, float, Pair, float]
Result = tuple[list[Found], FloorFields, bool]

def pattern_of(
    kernel: RangeDoppler, grid: ndarray, most_holes: float
) -> tuple[bool, list[tuple[float, float, float]]]: ...
def search_grid(
    kernel: RangeDoppler,
    grid: ndarray,
    weights: tuple,
    power: ndarray | None,
    remainder: ndarray | None,
    slow: float,
    settings: object,
) -> Result: ...
def search_samples(observation: object, settings: object) -> Result: ...
def subtract_points(
    kernel: RangeDoppler,
    grid: ndarray,
    amplitudes: Sequence[complex],
    positions: ndarray,
    out: ndarray,
) -> None: ...
def histories(
    kernel: RangeDoppler, grid: ndarray, response: ndarray, positions: ndarray
) -> ndarray: ...
