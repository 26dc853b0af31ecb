"""Wideband interference: the cells that it hits are weighted by the inverse of their noise."""

from functools import cached_property

import numpy as np

from ....bindings.impairments import measure_residual
from ...quantile import quantile
from .symbols import WORTHWHILE, Symbols

# Noise alone lifts a tile this far over its mean once in ten million.
_LOUD = 2.2
# The lower quartile of a tile's power, over its mean.
_QUARTILE = 0.88


class Residual:
    """The mean powers of a frame's residual: in `tiles` [symbol, band], and on `subcarriers`.

    Only the cells count that were heard. Where there are too few, the median stands in.
    """

    def __init__(self, symbols: Symbols, is_heard: np.ndarray) -> None:
        self.tiles, self.subcarriers = measure_residual(symbols, symbols.bands)
        if is_heard.ndim == 2:
            edges = symbols.band_edges
            counts = np.add.reduceat(is_heard, edges[:-1], axis=1, dtype=int)
            self.tiles *= np.diff(edges) / np.maximum(counts, 1)
            for powers, heard in (self.tiles, counts), (self.subcarriers, is_heard.sum(axis=0)):
                is_known = heard >= max(heard.max() // 4, 1)
                powers[~is_known] = quantile(powers[is_known])

    @cached_property
    def floor(self) -> float:
        """The mean power of the tiles that nothing but noise is in."""
        rough = quantile(quantile(self.tiles, 0.25), 0.25) / _QUARTILE
        return float(self.tiles[self.tiles <= _LOUD * rough].mean())

    def subcarrier_weights(self, allowance: np.ndarray) -> np.ndarray:
        """The inverse of each subcarrier's power over what is expected, if that stands out."""
        powers, expected = self.subcarriers, quantile(self.subcarriers) + allowance
        is_loud = powers > (1.3 + 8 / np.sqrt(len(self.tiles))) * expected
        return np.divide(expected, powers, np.ones_like(powers), where=is_loud)


def echo_allowance(symbols: Symbols, tiles: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """The power in each band that moving echoes may account for, since it follows what was sent."""
    edges = symbols.band_edges
    sent = np.add.reduceat(spectrum, edges[:-1]) / np.diff(edges)
    loaded = sent >= sent.mean() / 2
    return sent * np.min(quantile(tiles, 0.25)[loaded] / sent[loaded])


def tile_weights(tiles: np.ndarray, expected: np.ndarray | float) -> np.ndarray | None:
    """The inverse of each tile's power, over what is expected of it. None if little stands out."""
    is_loud = tiles > _LOUD * expected
    if not np.sum(tiles[is_loud]) > 2 * WORTHWHILE * np.sum(tiles[~is_loud]):
        return None
    return np.divide(expected, tiles, np.ones_like(tiles), where=is_loud)
