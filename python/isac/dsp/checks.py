"""Argument checks. Each returns the value in its plain type, or raises a ValueError naming it."""

import math
import sys
from collections.abc import Collection, Mapping
from dataclasses import fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")
MAX_ANTENNAS = 1024


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, finite: bool = True
) -> float:
    """A real number from `low` to `high`, both included."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} is too large: it has {value.bit_length()} bits")
    if not isinstance(value, Real) or math.isnan(value) or (finite and math.isinf(value)):
        raise ValueError(f"{name} must be a {'finite ' if finite else ''}number, not {value!r}")
    if not low <= float(value) <= high:
        bounds = f"at least {low:.10g}" if high == math.inf else f"from {low:.10g} to {high:.10g}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    return float(value)


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """A whole number from `low` to `high`, both included. 1e3 counts as one."""
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def choice(name: str, value: T, options: Collection[T]) -> T:
    if value not in tuple(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, not {value!r}")
    return value


def known_fields(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The stored values that a dataclass has fields for. A later release may have added others."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def samples(name: str, value: ArrayLike) -> np.ndarray:
    """A contiguous complex64 array with at least one value along its last axis."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"{name} needs at least one value along its last axis")
    return np.ascontiguousarray(array, np.complex64)


def numbers(name: str, values: Any) -> tuple[float, ...]:
    """A list of finite numbers. None is an empty one."""
    if isinstance(values, str) or not (values is None or np.iterable(values)):
        raise ValueError(f"{name} must be a list of numbers, not {values!r}")
    return () if values is None else tuple(number(f"each of {name}", value) for value in values)


def pair(name: str, values: Any) -> tuple[float, float]:
    """Two finite numbers."""
    found = numbers(name, values)
    if len(found) != 2:
        raise ValueError(f"{name} must be two numbers, not {values!r}")
    return found[0], found[1]


def antennas(positions_m: Any, are_distinct: bool = True) -> tuple[float, ...]:
    """The positions of the receive antennas along a line."""
    positions = numbers("antennas_m", positions_m)
    if len(positions) > MAX_ANTENNAS:
        raise ValueError(f"antennas_m must be up to {MAX_ANTENNAS} positions, not {len(positions)}")
    if are_distinct and len(set(positions)) < len(positions):
        raise ValueError(f"antennas_m must be different positions, not {list(positions)}")
    return positions


def leakage_phases(phases_deg: Any, antennas: int) -> tuple[float, ...]:
    """None, or one for each antenna."""
    phases = numbers("leakage_phases_deg", phases_deg)
    if len(phases) not in (0, antennas):
        raise ValueError(
            f"leakage_phases_deg must have a phase for each of the {antennas} antennas_m, "
            f"not {len(phases)}"
        )
    return phases


def power(value: ArrayLike | None, count: int) -> np.ndarray:
    """`count` subcarrier powers, scaled to a mean of 1. None is flat."""
    if value is None:
        return np.ones(count)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.shape != (count,):
        raise ValueError(
            f"power must be {count} real numbers, one for each active subcarrier, "
            f"not {array.dtype} of shape {array.shape}"
        )
    if not np.all(np.isfinite(array) & (array >= 0)) or not array.any():
        raise ValueError("power must be finite, not negative, and not all zero")
    array = array.astype(np.float64) / array.max()
    return array / array.mean()
