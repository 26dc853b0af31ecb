"""Whether the data on a grid look random, as a scrambler makes them."""

import numpy as np
from scipy import fft

# The most symbols and cells that are looked at, and the fewest cells that tell.
_SYMBOLS, _MOST_CELLS, _FEWEST_CELLS = 32, 8192, 256
# The powers in the spectrum of random data are exponential, so their mean square is twice the
# square of their mean. Data that recur n times raise that by 2n/3 or more.
_MOST_KURTOSIS = 4.5


def repeats(symbols: np.ndarray) -> bool:
    """Whether the cells [symbol, subcarrier] recur, within the symbols or from one to another."""
    # A frame starts with its preamble, which may well repeat.
    cells = symbols[-_SYMBOLS:].ravel()[-_MOST_CELLS:]
    if np.count_nonzero(cells) < _FEWEST_CELLS:
        return False
    powers = np.abs(fft.fft(cells, fft.next_fast_len(len(cells)))).astype(float) ** 2
    return bool(np.mean(powers**2) > _MOST_KURTOSIS * np.mean(powers) ** 2)
