"""Samples in NumPy's and MATLAB's array files, and in text tables."""

import re
from pathlib import Path

import numpy as np

from ..dsp import checks
from .arrays import load_arrays, pick_array
from .recording import Recording
from .tables import read_table

MAX_TABLE_BYTES = 2**26  # text takes some fifty times its size to parse

_IN_PHASE = r"i|re|real|in.?phase"
_QUADRATURE = r"q|im|imag|imaginary|quad|quadrature"
_TIME = r"t|time|timestamp|seconds"
_POLAR = r"mag|magnitude|abs|phase|angle|arg|db|dbm|power"
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


class _Columns:
    """Samples [sample, channel]: `first` alone, or as I with `second` as Q."""

    def __init__(self, first: np.ndarray, second: np.ndarray | None = None) -> None:
        self._first, self._second = first, second
        self.length, self.channels = first.shape

    def read_into(self, start: int, channel: int, out: np.ndarray) -> None:
        piece = np.s_[start : start + len(out), channel]
        with np.errstate(over="ignore", invalid="ignore"):
            out[:] = self._first[piece]
            if self._second is not None:
                out.imag = self._second[piece]


def read_array_file(path: Path, name: str | None) -> Recording:
    """The array of that name, or else a pair named as I and Q, or else the only array."""
    arrays = load_arrays(path)
    in_phase, quadrature = (
        [array for key, array in arrays.items() if _is_called(part, key) and array.size > 1]
        for part in (_IN_PHASE, _QUADRATURE)
    )
    if name is None and len(in_phase) == len(quadrature) == 1:
        i, q = _upright(path, in_phase[0]), _upright(path, quadrature[0])
        if i.shape != q.shape or np.iscomplexobj(i) or np.iscomplexobj(q):
            raise ValueError(f"{path}: I and Q must be real, and of the same shape")
        samples = _Columns(i, q)
    else:
        array = _upright(path, pick_array(path, arrays, name, f"{path}:NAME"))
        is_pair = array.shape[1] == 2 and not np.iscomplexobj(array)
        samples = _Columns(array[:, :1], array[:, 1:]) if is_pair else _Columns(array)
    return Recording(
        samples,
        (path,),
        sample_rate=_scalar(path, arrays, r"fs|samp(le)?_?rate"),
        carrier=_scalar(path, arrays, r"fc|carrier"),
    )


def _is_called(pattern: str, key: str) -> bool:
    return bool(re.fullmatch(pattern, key.rpartition(".")[2].lower()))


def _upright(path: Path, array: np.ndarray) -> np.ndarray:
    """[sample, channel]: time runs along the longer axis."""
    array = np.atleast_2d(array.squeeze())
    if array.ndim > 2:
        shape = "×".join(map(str, array.shape))
        raise ValueError(f"{path} holds a {shape} array: save a vector, or a column per channel")
    return array.T if array.shape[1] > array.shape[0] else array


def _scalar(path: Path, arrays: dict[str, np.ndarray], pattern: str) -> float | None:
    for key, array in arrays.items():
        if array.size == 1 and _is_called(pattern, key) and array.item():
            return checks.positive(f"{path}: {key}", array.item())
    return None


def read_iq_table(path: Path) -> Recording:
    """Columns of I and Q, or of complex or real samples, perhaps beside the time or a count."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise ValueError(
            f"{path} is larger than the {MAX_TABLE_BYTES >> 20} MiB that a table may have: "
            "save it as .npy, or if it holds raw samples give --format"
        )
    table = read_table(path)
    values, names = table.values, table.names
    if not names and len(values) <= 3 and values.shape[1] > 3:
        values = values.T
    roles = [_role(name) for name in names] or [""] * values.shape[1]
    if "polar" in roles and "i" not in roles:
        raise ValueError(f"{path} has a column {names[roles.index('polar')]!r}: save I and Q")
    rate = None
    if "time" in roles:
        column = roles.index("time")
        rate = _rate(path, values[:, column].real, names[column])
    return Recording(_table_samples(path, values, roles, bool(names)), (path,), sample_rate=rate)


def _role(name: str) -> str:
    words = re.findall(r"in.?phase|[^\W\d_]+", name)
    for role, pattern in [("i", _IN_PHASE), ("q", _QUADRATURE)]:
        if any(re.fullmatch(pattern, word) for word in words) and not {"i", "q"} <= set(words):
            return role
    for role, pattern in [("time", _TIME), ("polar", _POLAR)]:
        if words and re.fullmatch(pattern, words[0]):
            return role
    return ""


def _table_samples(path: Path, values: np.ndarray, roles: list[str], is_named: bool) -> _Columns:
    i, q = ([k for k, role in enumerate(roles) if role == part] for part in "iq")
    if i and len(i) == len(q):
        return _Columns(values[:, i].real, values[:, q].real)
    if not q and values.imag.any():
        return _Columns(values[:, values.imag.any(axis=0)])
    if i or q:
        raise ValueError(
            f"{path} has {len(i)} columns of I and {len(q)} of Q. Call a column of real samples x"
        )
    rest = values[:, [role != "time" for role in roles]].real
    if rest.shape[1] > 1 and _is_evenly_rising(rest[:, 0]):  # the time, or a count
        rest = rest[:, 1:]
        if rest.shape[1] == 1 and not is_named:
            raise ValueError(
                f"{path}: the first column may be the time or I. Add the header time,x or I,Q"
            )
    if rest.shape[1] not in (1, 2):
        raise ValueError(f"{path} has {len(roles)} columns: name those of I and Q in a header")
    return _Columns(rest[:, :1], rest[:, 1:] if rest.shape[1] == 2 else None)


def _is_evenly_rising(column: np.ndarray) -> bool:
    """True for a time axis even if it was rounded for printing, but not if it lacks a sample."""
    if len(column) < 3 or not np.isfinite(column).all():
        return False
    even, step = np.linspace(column[0], column[-1], len(column), retstep=True)
    return bool(step > 0 and np.abs(column - even).max() < 0.25 * step)


def _rate(path: Path, times: np.ndarray, heading: str) -> float | None:
    """The sample rate, if the heading names the unit."""
    if len(times) < 3:
        return None
    if not _is_evenly_rising(times):
        raise ValueError(
            f"{path}: the column {heading!r} does not rise evenly, so samples are missing or the "
            "times are rounded. To read it anyway, remove that column"
        )
    unit = re.findall(r"[^\W\d_]+", heading.replace("\u03bc", "µ"))[-1]
    return (
        (len(times) - 1) / float(times[-1] - times[0]) / _SECONDS[unit]
        if unit in _SECONDS
        else None
    )
