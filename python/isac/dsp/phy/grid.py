"""The resource grid: the boundary between a modem and the radar."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

# Values that lie within this share of a step from even ones were rounded, and count as even.
FREQUENCY_ERROR, TIME_ERROR = 0.01, 0.001
# Holes are stored as zeros as long as that makes an axis at most this many times as long.
_MOST_FILL = 4
# With no more holes than this share, a grid is treated as a full one.
FEW_HOLES = 0.15
# Rounding leaves less than this share of a symbol's largest value in a cell that was empty.
_ROUNDING = 2e-6


@dataclass(frozen=True, eq=False, init=False)
class ResourceGrid:
    """What was sent and what was received on each [antenna, symbol, subcarrier].

    An echo with the delay τ and the Doppler shift ν multiplies a cell by exp(2πj·(ν·t − f·τ)).
    Either array may be given without its first axis, and then holds for all antennas.

    Attributes:
        sent: 0 where nothing was sent. To trust a cell less, scale it and `received` down alike.
        frequencies: Each subcarrier's on the air, in Hz, ascending.
        times_s: The middle of each symbol, ascending.
    """

    sent: np.ndarray
    received: np.ndarray
    frequencies: np.ndarray
    times_s: np.ndarray

    def __init__(
        self, sent: ArrayLike, received: ArrayLike, frequencies: ArrayLike, times_s: ArrayLike
    ) -> None:
        frequencies, times_s = on_the_air(frequencies), ascending("times_s", times_s)
        shape = len(times_s), len(frequencies)
        x, y = cells("sent", sent, *shape), cells("received", received, *shape)
        if len(x) not in (1, len(y)):
            raise ValueError(f"sent is for {len(x)} antennas, but received for {len(y)}")
        values = np.broadcast_to(x, y.shape), y, frequencies, times_s
        vars(self).update(zip(self.__annotations__, values, strict=True))


def ascending(name: str, values: ArrayLike) -> np.ndarray:
    """One axis of a grid."""
    array = np.array(checks.numbers(name, values))
    if not len(array):
        raise ValueError(f"{name} is empty")
    if len(wrong := np.flatnonzero(np.diff(array) <= 0)):
        before, after = array[wrong[0] : wrong[0] + 2].tolist()
        raise ValueError(f"{name} must be in ascending order, but {after} follows {before}")
    return array


def on_the_air(frequencies: ArrayLike) -> np.ndarray:
    array = ascending("frequencies", frequencies)
    if len(array) < 2:
        raise ValueError("frequencies must be two or more, in ascending order")
    if array[0] <= 0:
        raise ValueError("frequencies must be those on the air, in Hz: add the carrier to them")
    return array


def cells(name: str, values: ArrayLike, symbols: int | None, subcarriers: int) -> np.ndarray:
    """As [antenna, symbol, subcarrier]. A masked cell becomes NaN. None allows any `symbols`."""
    given = np.ma.asarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
    if given.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {given.dtype}")
    array = np.ma.filled(given.astype(np.result_type(given, np.complex64), copy=False), np.nan)
    array = array.reshape((1,) * (3 - array.ndim) + array.shape)
    if array.ndim > 3 or array.shape[2] != subcarriers or not array.size:
        raise ValueError(
            f"{name} must be [antenna, time, frequency], with the {subcarriers} frequencies "
            f"along its last axis, not of shape {given.shape}"
        )
    if symbols not in (None, array.shape[1]):
        raise ValueError(f"{name} has {array.shape[1]} rows, but there are {symbols} times_s")
    return array


def clear_empty_cells(symbols: np.ndarray) -> None:
    """Sets to 0 what rounding has left in demodulated [..., subcarrier]."""
    magnitudes = np.abs(symbols)
    symbols[magnitudes < _ROUNDING * magnitudes.max(axis=-1, keepdims=True)] = 0


def is_even(values: np.ndarray, error: float) -> bool:
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return len(values) < 3 or bool(np.abs(values - even).max() <= error * step)


def on_lattice(values: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """If they are even but for some holes: the place of each among even values, and those values.

    Otherwise they are returned as they are.
    """
    steps = np.diff(values)
    places = np.r_[0, np.cumsum(np.rint(steps / steps.min(initial=np.inf)))]
    if places[-1] < _MOST_FILL * len(values):
        even, step = np.linspace(values[0], values[-1], int(places[-1]) + 1, retstep=True)
        if len(values) == 1 or np.abs(even[places.astype(int)] - values).max() <= error * step:
            return places.astype(int), even
    return np.arange(len(values)), values


def usual_step(values: np.ndarray) -> float:
    """The step of even values. Random ones tell as much apart as their short steps would."""
    steps = np.sort(np.diff(values))
    short, middle = steps[len(steps) // 4], steps[(len(steps) - 1) // 2]
    is_steady = steps[-1] < 1.1 * steps[0]
    return float(steps.mean() if is_steady else middle if short > 0.9 * middle else short)


def known_cells(grid: ResourceGrid) -> tuple[np.ndarray, np.ndarray]:
    """As [symbol, subcarrier]: where something was sent, and where all antennas heard it too.

    An antenna that never heard anything does not count.
    """
    is_sent, is_finite = grid.sent[0] != 0, np.isfinite(grid.received)
    is_alive = np.any(grid.received, axis=(1, 2), where=is_finite)
    is_alive[0] |= not is_alive.any()
    is_known = is_sent & np.isfinite(grid.sent[0]) & is_finite[is_alive].all(axis=0)
    is_silent = ~np.any(grid.received, axis=2, where=is_known)[is_alive].all(axis=0)
    return is_sent, is_known & ~is_silent[:, None]


def mean_channel(grid: ResourceGrid) -> tuple[np.ndarray, float]:
    """As [antenna, subcarrier], and NaN where it is not known. Then the rows that it is worth."""
    is_known = known_cells(grid)[1]
    if not is_known.any():
        raise ValueError("background is all zeros, NaN or infinity")
    sent, received = (
        np.nan_to_num(np.where(is_known, each, 0), posinf=0, neginf=0).astype(complex)
        for each in (grid.sent, grid.received)
    )
    power = np.sum(np.abs(sent) ** 2, axis=1)
    gains = np.sum(received * sent.conj(), axis=1) / np.where(power > 0, power, 1)
    return np.where(power > 0, gains, np.nan), float(is_known.any(axis=1).sum())
