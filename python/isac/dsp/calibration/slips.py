"""Samples that a stream has lost or gained without a mark, as its channel shows them.

A channel changes smoothly from symbol to symbol. After a slip it is the same, but for a delay.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...bindings.radar import Sampling
from ..quantile import quantile
from ..windows import window_values
from .lags import lag_of

# So many rows are compared, each with the next.
_ROWS = 32
# A stream that keeps slipping is told of this often.
MOST_NOTES = 3
# A stream of any other signal is compared in blocks. Its delays must be short beside them.
_BLOCK_LEN, _FEWEST_BLOCKS = 2048, 8
# Two rows show the channel if they correlate this many times as well as noise would.
_OVER_NOISE = 30
# They differ if they correlate less than usual by this share, and by this many deviations.
_DIP, _DEVIATIONS = 0.02, 5
# At a slip they still correlate with this share of the usual, at this many cells of lag or more.
_ALIKE, _LEAST_LAG = 0.3, 0.15
# A channel stands still if its mean holds this share of its echoes' power.
_STILL = 0.9


class Slip(NamedTuple):
    """It lies between these two rows. After it the echoes are `lag` cells later, or else gone."""

    before: int
    after: int
    lag: float | None


def some_of(rows: np.ndarray) -> np.ndarray:
    """Those of them that are worth comparing: evenly spread, from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _ROWS)).astype(int)]


def ends_alike(echoes: np.ndarray, powers: np.ndarray) -> bool:
    """Whether the first row and the last show one channel. A slip would last to the end."""
    ends = _power(echoes[[0, -1]], powers[[0, -1]])
    alike = float(ends[0] @ powers[-1]) * float(ends[1] @ powers[0])
    return abs(complex(np.vdot(echoes[0], echoes[-1]))) ** 2 > (1 - _DIP) * alike


def find_slip(
    echoes: np.ndarray, powers: np.ndarray, subcarriers: Sampling, shares_clock: bool = True
) -> Slip | None:
    """The first in Y·conj(X) and |X|², as [row, subcarrier].

    Movers that beat can look alike. So on a shared clock, the longer side must stand still.
    """
    if shares_clock and ends_alike(echoes, powers):
        return None
    heard = _power(echoes, powers)

    def if_still(slip: Slip, usual: float) -> Slip | None:
        is_late = slip.before >= len(echoes) - 1 - slip.after or slip.lag is None
        side = slice(slip.before + 1) if is_late else slice(slip.after, None)
        static = _power(echoes[side].sum(axis=0), powers[side].sum(axis=0)).sum()
        return slip if static > _STILL * usual**0.5 * heard[side].sum() * shares_clock else None

    products = echoes[1:] * echoes[:-1].conj()
    scales = np.einsum("ij,ij->i", heard[1:], powers[:-1]).astype(float)
    scales *= np.einsum("ij,ij->i", heard[:-1], powers[1:])
    (pairs,) = np.nonzero((scales > 0) & (scales < np.inf))
    sums = products.sum(axis=1).astype(complex)[pairs] / np.sqrt(scales[pairs])
    if len(pairs) < 4:
        return None
    likeness = np.abs(sums) ** 2
    noise = _OVER_NOISE / max(np.count_nonzero(products[pairs[0]]), 1)
    # A slip within a row spoils two pairs, and the next but one say what is usual.
    around = np.pad(likeness, 2, constant_values=np.inf)
    usual, spread = np.minimum(around[:-4], around[4:]), quantile(np.abs(np.diff(likeness)))
    is_dip = (usual > noise) & (likeness < usual - np.maximum(_DIP * usual, _DEVIATIONS * spread))
    for index in np.flatnonzero(is_dip)[:3]:
        row = int(pairs[index])
        lag, power = lag_of(products[row], subcarriers, subcarriers.cells / 2)
        other = pairs[index + 2 if index + 2 < len(pairs) else index - 2]
        lag -= lag_of(products[other], subcarriers, 1)[0]  # a clock's drift
        least = max(_ALIKE * usual[index], noise, (1 + _DIP) * likeness[index])
        if power > least * scales[row] and abs(lag) > _LEAST_LAG:
            return if_still(Slip(max(row - 1, 0), min(row + 2, len(echoes) - 1), lag), usual[index])
    index = int(np.argmax(likeness < 2 * noise))
    if 0 < index < len(pairs) - 2 and likeness[index + 1 :].max() < noise / 3:
        row = int(pairs[index])
        return if_still(Slip(max(row - 1, 0), row + 1, None), likeness[:index].max())
    return None


def _power(echoes: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """That of what was received."""
    return (echoes.real**2 + echoes.imag**2) / np.where(powers > 0, powers, np.inf)


def slip_in_samples(sent: np.ndarray, received: np.ndarray) -> Slip | None:
    """The same in two streams of any signal, with the places and the lag in samples."""
    count = min(len(sent), len(received)) // _BLOCK_LEN
    if count < _FEWEST_BLOCKS:
        return None
    starts = some_of(np.arange(count)) * _BLOCK_LEN
    places, window = starts[:, None] + np.arange(_BLOCK_LEN), window_values("hann", _BLOCK_LEN)
    x, y = (fft.fftshift(fft.fft(z[places] * window), axes=1) for z in (sent, received))
    x, y = (z / (np.abs(z).max() or 1) for z in (x, y))
    slip = find_slip(y * x.conj(), np.abs(x) ** 2, Sampling.even(_BLOCK_LEN, _BLOCK_LEN // 2))
    return slip and Slip(int(starts[slip.before]), int(starts[slip.after]), slip.lag)


def described(shift_m: float | None, time_s: float) -> str:
    """For a note, from what the slip did to the ranges."""
    if shift_m is None:
        return f"the echoes vanish just after {time_s:.4g} s, as if many samples were lost"
    return (
        f"the echoes jump by {shift_m:+.2g} m just after {time_s:.4g} s, as if samples were lost "
        "or repeated: later ranges are off by as much"
    )
