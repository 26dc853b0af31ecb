"""The interleaver of header and body, over a block of cells."""

from functools import lru_cache

import numpy as np

from ...sequences import keystream


def interleave(cells: np.ndarray) -> np.ndarray:
    """Where successive bits go, as indices into [row, column, I or Q], given the cells in use.

    Steps of the golden ratio across the columns spread a fade evenly over the codeword, and some
    jitter keeps them from falling in step with the ripple of any one echo.
    """
    columns, rows = np.nonzero(cells.T)
    places = 2 * (rows * cells.shape[1] + columns)
    ranks = _ranks(2 * len(places))
    return (places[ranks >> 1] + (ranks & 1)).astype(np.uint32)


@lru_cache(maxsize=64)
def _ranks(count: int) -> np.ndarray:
    jitter = keystream("interleaver", 0, 4 * count).view("<u4") >> 3
    keys = np.arange(count, dtype=np.uint32) * np.uint32(0x9E3779B9) + jitter
    ranks = np.empty(count, np.int32)
    ranks[np.argsort(keys, kind="stable")] = np.arange(count)
    return ranks
