"""Samples in array files, and in text tables.

In a table, several pairs of I and Q are channels, and so are several complex columns. Two or three
long rows are read like columns.

These are refused: phase, magnitude, power or dB without I and Q; values over frequency; a time
column with a gap; two unnamed columns of which one only rises, since it may be the time; and two of
which the first keeps one sign and the second spans one turn of phase, since they may be polar.
"""

import re
from pathlib import Path

import numpy as np

from ..dsp import checks
from .arrays import load_arrays, nearest, pick_array
from .headings import is_evenly_rising, may_be_axis, may_be_polar, role_of, words_of
from .recording import Recording
from .tables import read_table

_IN_PHASE = r"i|re|real|in.?phase"
_QUADRATURE = r"q|im|imag|imaginary|quad|quadrature"
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_AXES = ("time", "index", "frequency")
_LEVELS = ("phase", "db", "power", "loss", "loss in db", "magnitude")
_JUDGED_ROWS = 2**16  # of an array, which may be larger than memory


class ArraySamples:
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
    notes: list[str] = []
    arrays = load_arrays(path, name, notes=notes)
    inside = {key: a for key, a in arrays.items() if name is None or key.startswith(name + ".")}
    in_phase, quadrature = (
        [key for key, array in inside.items() if _is_called(part, key) and array.size > 1]
        for part in (_IN_PHASE, _QUADRATURE)
    )
    if len(in_phase) == 1 and len(partners := nearest(quadrature, in_phase[0], arrays)) == 1:
        key = in_phase[0]
        i, q = _upright(path, arrays[key]), _upright(path, arrays[partners[0]])
        if i.shape != q.shape or np.iscomplexobj(i) or np.iscomplexobj(q):
            raise ValueError(f"{path}: I and Q must be real, and of the same shape")
        samples = ArraySamples(i, q)
    else:
        array = pick_array(path, arrays, name, f"{path}:NAME")
        key = next(key for key in arrays if arrays[key] is array)
        samples = _array_samples(path, key, _upright(path, array), notes)
    return Recording(
        samples,
        (path,),
        sample_rate=_scalar(path, arrays, key, r"fs|samp(le)?_?rate"),
        carrier=_scalar(path, arrays, key, r"fc|carrier"),
        notes=notes,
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


def _array_samples(path: Path, key: str, array: np.ndarray, notes: list[str]) -> ArraySamples:
    role, head = _role(key.rpartition(".")[2]), array[:_JUDGED_ROWS]
    is_real = not np.iscomplexobj(array)
    if is_real and (role in _LEVELS or (role in _AXES and may_be_axis(head[:, 0]))):
        raise ValueError(f"{path}: by its name, {key!r} holds no samples: save I and Q")
    if array.shape[1] > 1 and may_be_axis(head[:, 0]):
        if is_real and array.shape[1] == 2:
            raise ValueError(
                f"{path}: the first column may be the time or I. "
                "Save the samples alone, and I and Q as complex numbers"
            )
        notes.append(f"the first column of {path} only rises, and is left out as the time")
        _check_even(path, head[:, 0].real, "0")
        array = array[:, 1:]
    if is_real and array.shape[1] == 2:
        return _pair(path, array, "save them as complex numbers")
    return ArraySamples(array)


def _pair(path: Path, columns: np.ndarray, fix: str) -> ArraySamples:
    """Two columns that no name explains are I and Q, unless they look like something else."""
    first, second = columns[:_JUDGED_ROWS].T
    if may_be_axis(first) or may_be_axis(second):
        raise ValueError(f"{path}: a column only rises, so it may be the time. If not, {fix}")
    if may_be_polar(first, second):
        raise ValueError(f"{path} looks like magnitude and phase. If it is I and Q, {fix}")
    return ArraySamples(columns[:, :1], columns[:, 1:])


def _scalar(path: Path, arrays: dict[str, np.ndarray], samples: str, pattern: str) -> float | None:
    """The setting that goes with the array `samples`; None if there are several that differ."""
    keys = [k for k, a in arrays.items() if a.size == 1 and _is_called(pattern, k) and a.item()]
    found = {
        checks.positive(f"{path}: {k}", arrays[k].item()) for k in nearest(keys, samples, arrays)
    }
    return found.pop() if len(found) == 1 else None


def read_iq_table(path: Path) -> Recording:
    """Columns of I and Q, or of complex or real samples, perhaps beside the time or a count."""
    table = read_table(path)
    values, names = table.values, table.names
    if not names and len(values) <= 3 and values.shape[1] > 3:
        values = values.T
    roles = [_role(name) for name in names] or [None] * values.shape[1]
    for name, role, column in zip(names, roles, values.T, strict=False):
        if role == "frequency" and may_be_axis(np.sort(column.real)) and "time" not in roles:
            raise ValueError(
                f"{path} has a column {name!r}, so it holds a spectrum and not samples: "
                "gr_isac allocate reads channels"
            )
        if role in _LEVELS and "i" not in roles and not values.imag.any():
            raise ValueError(f"{path} has a column {name!r}: save I and Q")
    rate = None
    if "time" in roles:
        place = roles.index("time")
        rate = _rate(path, values[:, place].real, names[place])
    notes: list[str] = []
    samples = _table_samples(path, values, roles, names, notes)
    return Recording(samples, (path,), sample_rate=rate, notes=notes)


def _role(name: str) -> str | None:
    words = re.findall(r"in.?phase|[^\W\d_]+", name.lower())
    if {"i", "q"} <= set(words):
        return None
    for part, pattern in [("i", _IN_PHASE), ("q", _QUADRATURE)]:
        if any(re.fullmatch(pattern, word) for word in words):
            return part
    role = role_of(name)
    # An oscilloscope calls its signed samples amplitude.
    return "magnitude" if role == "amplitude" and not re.search("amp", name.lower()) else role


def _table_samples(
    path: Path,
    values: np.ndarray,
    roles: list[str | None],
    names: tuple[str, ...],
    notes: list[str],
) -> ArraySamples:
    i, q = ([k for k, role in enumerate(roles) if role == part] for part in "iq")
    if i and len(i) == len(q):
        return ArraySamples(values[:, i].real, values[:, q].real)
    if not q and values.imag.any():
        return ArraySamples(values[:, values.imag.any(axis=0)])
    if i or q:
        raise ValueError(
            f"{path} has {len(i)} columns of I and {len(q)} of Q. Call a column of real samples x"
        )
    kept = [k for k, role in enumerate(roles) if role not in (*_AXES, "other")]
    if len(kept) > 1 and is_evenly_rising(values[:, kept[0]]):  # the time, or a count
        kept = kept[1:]
        if len(kept) == 1 and not any(re.search("[a-z]", name) for name in names):
            raise ValueError(
                f"{path}: the first column may be the time or I. Add the header time,x or I,Q"
            )
    if not kept:
        raise ValueError(f"{path} has no column of samples beside {names[0]!r}")
    if len(kept) == 1:
        return ArraySamples(values[:, kept].real)
    if len(kept) > 2 or "amplitude" in (roles[k] for k in kept):
        raise ValueError(f"{path} has {len(roles)} columns: name those of I and Q in a header")
    if names:
        notes.append(f"{names[kept[0]]!r} and {names[kept[1]]!r} of {path} are read as I and Q")
    return _pair(path, values[:, kept].real, "head the columns I,Q")


def _check_even(path: Path, times: np.ndarray, heading: str) -> None:
    if not is_evenly_rising(times):
        raise ValueError(
            f"{path}: the column {heading!r} does not rise evenly, so samples are missing or the "
            "times are rounded. To read it anyway, remove that column"
        )


def _rate(path: Path, times: np.ndarray, heading: str) -> float | None:
    """The sample rate, if the heading names the unit."""
    if len(times) < 3:
        return None
    _check_even(path, times, heading)
    unit = _SECONDS.get(words_of(heading).split()[-1])
    return (len(times) - 1) / float(times[-1] - times[0]) / unit if unit else None
