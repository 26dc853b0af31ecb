"""The resource grid: the boundary between a modem and the radar."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import checks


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
