"""Pilots: the lattices that OFDM lays them on, and what an estimator must know of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Pilots:
    """The pilots of a body.

    Attributes:
        used: The indices of the active subcarriers that they visit.
        columns: Where they lie [symbol, pilot]. The pattern repeats after its last symbol.
        inverses: What divides each out [symbol, pilot].
        power: The power of each.
        first_time: How many symbols the body's first lies after the sounding.
    """

    used: np.ndarray
    columns: np.ndarray
    inverses: np.ndarray
    power: float
    first_time: float


class Lattice(NamedTuple):
    """A pilot on every `spacing`th subcarrier, `slant` further up in each symbol.

    It visits every subcarrier, and samples without aliasing a channel that spreads over `delays` of
    a symbol and `dopplers` cycles a symbol. A body takes the first that it is large enough for.
    """

    spacing: int
    slant: int
    delays: float
    dopplers: float
    least_subcarriers: int
    least_symbols: int

    def slots(self, symbols: int, subcarriers: int) -> np.ndarray:
        """Each pilot's subcarrier [symbol, pilot]. A symbol's last may lie beyond the band."""
        offsets = np.arange(symbols)[:, None] * self.slant % self.spacing
        return offsets + np.arange(0, subcarriers, self.spacing)


_LATTICES = (
    Lattice(16, 5, 3 / 16, 5 / 16, 256, 32),
    Lattice(8, 3, 2 / 8, 3 / 8, 48, 16),
    Lattice(4, 1, 1 / 4, 1, 0, 0),
)


def lattice_for(subcarriers: int, symbols: int, widest: int = 16) -> Lattice:
    return next(
        option
        for option in _LATTICES
        if subcarriers >= option.least_subcarriers
        and symbols >= option.least_symbols
        and option.spacing <= widest
    )
