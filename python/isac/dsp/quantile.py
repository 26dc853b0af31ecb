"""Order statistics for the paths that every frame takes."""

import numpy as np


def quantile(values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Along the first axis, without interpolation: several times as quick as NumPy's."""
    rank = int(share * len(values))
    return np.partition(values, rank, axis=0)[rank]
