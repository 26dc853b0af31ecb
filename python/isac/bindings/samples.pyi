from collections.abc import Sequence

import numpy as np

PYBIND11: tuple[int, int]

def set_threads(count: int) -> None: ...
def copy_samples(samples: np.ndarray, out: np.ndarray, conjugate: bool) -> float: ...
def copy_pieces(
    pieces: Sequence[np.ndarray], outs: Sequence[np.ndarray], conjugate: bool
) -> list[float]: ...
