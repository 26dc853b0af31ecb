"""Values over frequency, from any kind of file: what each column is, by its name or an option.

Rows are sorted by frequency, and a repeated frequency is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .arrays import ARRAY_SUFFIXES, load_arrays, nearest, pick_array
from .containers import ARRAYS, kind_of
from .headings import FREQUENCY_UNITS, is_evenly_rising, role_of, words_of
from .tables import read_table

# A frequency without a unit is in Hz if it is this large: in any other it would be past 1 GHz.
SURELY_HZ = 1e6
_NOT_VALUES = ("frequency", "index", "time", "impulse response", "phase", "other")
# Over a single column, these are headings. Longer ones, such as "Frequency sweep", are titles.
_AXIS_HEADING = re.compile(r"\w+( index| number| 0| offset)?( in)?( [kmgt]?hz| [mµunp]?s| m)?")


@dataclass(frozen=True)
class Column:
    """A vector. Its `label` is its heading or, where it has none, its place in the file."""

    label: str
    values: np.ndarray
    role: str | None


@dataclass
class Columns:
    """A file's columns, in ascending frequency if it has frequencies.

    Attributes:
        values: The columns that may be gains: no axis, phase, noise or the like.
        grid: The frequency of each row, if the file has any.
        unit: The grid's unit in Hz, if the file states it.
        notes: The comments and titles of a text file.
        assumptions: What was inferred, and the user should be told.
    """

    values: list[Column]
    grid: np.ndarray | None = None
    unit: float | None = None
    notes: Sequence[str] = ()
    assumptions: list[str] = field(default_factory=list)


def read_columns(
    path: Path,
    *,
    variable: str | None = None,
    axis: int | None = None,
    paired: bool = False,
    length: int | None = None,
) -> Columns:
    """Reads a table or an array file.

    Args:
        variable: Which array of a .mat or .npz file to read.
        axis: Where there are no headings, the axis of frequency; by default the longest.
        paired: Columns without a name are real and imaginary parts, so that the first is a
            frequency only if their number is odd.
        length: The number of rows that there should be, if that is known.
    """
    notes: Sequence[str] = ()
    assumptions: list[str] = []
    if path.suffix.lower() in ARRAY_SUFFIXES or kind_of(path) in ARRAYS:
        found = _from_arrays(path, variable, axis, assumptions)
    elif variable is not None:
        raise ValueError(f"{path} is a table, and has no variables: choose a column with --link")
    else:
        table = read_table(path, length)
        notes = table.notes
        if any(map(role_of, table.names)) or 1 < len(table.names) <= len(table.values):
            found = _named(table.names, table.values.T)
            assumptions += ["the table has headings, so --axis is not used"] * (axis is not None)
        else:
            found = _unnamed(path, table.values, axis, assumptions)

    grid = next((c for role in ("frequency", "index") for c in found if c.role == role), None)
    values = [c for c in found if c.role not in _NOT_VALUES]
    if not grid or grid.role != "frequency":
        _check_not_in_time(path, found)
    if sum(c.role == "frequency" for c in found) > 1:
        raise ValueError(f"{path} has several frequency columns: keep one")
    if grid is None and _leads_with_grid(values, paired):
        grid = values.pop(0)
        values = [_renumbered(column, i) for i, column in enumerate(values)]
        assumptions.append("the first column is taken as frequency")
    if not values:
        raise ValueError(f"{path} has no column of values beside {(grid or found[0]).label!r}")
    if grid is None and len(values) == 1 and _may_be_frequencies(values[0]):
        raise ValueError(
            f"{path} holds only what look like frequencies. If they are values, name them"
        )
    if grid is None or (grid.role == "index" and (np.diff(grid.values) == 1).all()):
        return Columns(values, notes=notes, assumptions=assumptions)

    order = ascending(path, grid.values)
    unit = re.search(r"([kmgt]?hz)\b", words_of(grid.label))
    return Columns(
        [Column(c.label, c.values[order], c.role) for c in values],
        grid.values.real[order].astype(np.float64),
        FREQUENCY_UNITS[unit[1]] if unit else None,
        notes,
        assumptions,
    )


def ascending(path: Path, frequencies: np.ndarray) -> np.ndarray:
    """The order that sorts frequencies, which must be real, finite and distinct."""
    if (bad := np.flatnonzero(~np.isfinite(frequencies) | (frequencies.imag != 0))).size:
        raise ValueError(f"{path}: frequency number {bad[0] + 1} is {frequencies[bad[0]]:g}")
    order = np.argsort(frequencies.real)
    ordered = frequencies.real[order]
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise ValueError(
            f"{path} has the frequency {repeated[0]:.12g} more than once: "
            "keep one sweep, and save it with enough digits"
        )
    return order


def _check_not_in_time(path: Path, columns: list[Column]) -> None:
    for column in columns:
        if column.role in ("time", "impulse response"):
            raise ValueError(
                f"{path} has {column.label!r} and no frequencies, so it is no frequency response: "
                "save its Fourier transform, or add a column of frequencies"
            )


def _may_be_frequencies(column: Column) -> bool:
    values = column.values
    return not column.role and is_evenly_rising(values) and abs(values).max() >= SURELY_HZ


def _named(names: Sequence[str], vectors: Sequence[np.ndarray] | np.ndarray) -> list[Column]:
    columns = []
    for place, (name, vector) in enumerate(zip(names, vectors, strict=True)):
        is_index = not name and not place and len(names) > 1 and (np.diff(vector) == 1).all()
        role = "index" if is_index else role_of(name)
        is_title = len(names) == 1 and not _AXIS_HEADING.fullmatch(words_of(name))
        if role != "impulse response" and (vector.imag.any() or (is_title and role in _NOT_VALUES)):
            role = None
        columns.append(Column(name or str(place), vector, role))
    return columns


def _unnamed(
    path: Path, array: np.ndarray, axis: int | None, assumptions: list[str]
) -> list[Column]:
    array = np.atleast_1d(array)
    shape = "×".join(map(str, array.shape))
    if axis is None:
        axis = int(np.argmax(array.shape))
        if array.size > 1 and array.shape.count(array.shape[axis]) > 1:
            raise ValueError(f"{path} is {shape}: say with --axis which, from 0, is frequency")
        if array.size > array.shape[axis] * 3:
            assumptions.append(f"axis {axis} of {shape} is taken as frequency (--axis)")
    elif not 0 <= axis < array.ndim:
        raise ValueError(f"--axis must be from 0 to {array.ndim - 1}, as {path} is {shape}")
    links = np.moveaxis(array, axis, -1)
    links = links.reshape([n for n in links.shape[:-1] if n > 1] + [links.shape[-1]])
    places = np.ndindex(links.shape[:-1])
    return [Column(",".join(map(str, place)) or "0", links[place], None) for place in places]


def _from_arrays(
    path: Path, variable: str | None, axis: int | None, assumptions: list[str]
) -> list[Column]:
    def role_of_array(name: str) -> str | None:
        return role_of(name.rpartition(".")[2])

    arrays = load_arrays(path, variable, lambda n: role_of_array(n) == "frequency", assumptions)
    roles = {name: role_of_array(name) for name in arrays}
    vectors = {n: a.reshape(-1) for n, a in arrays.items() if 1 < a.size == max(a.shape, default=0)}
    grids = {n: v for n, v in vectors.items() if roles[n] == "frequency" and np.isrealobj(v)}
    others = {
        name: array
        for name, array in arrays.items()
        if array.size > 1 and (roles[name] not in _NOT_VALUES or np.iscomplexobj(array))
    }

    parts = [n for role in ("real", "imag") for n in others if roles[n] == role and n in vectors]
    if variable is None and [roles[name] for name in parts] == ["real", "imag"]:
        name = parts[0]
        if len(vectors[name]) != len(vectors[parts[1]]):
            raise ValueError(f"{path}: {name} and {parts[1]} differ in length")
        found = [Column(part, vectors[part], roles[part]) for part in parts]
    else:
        array = pick_array(path, arrays if variable in arrays else others or arrays, variable)
        name = next(name for name in arrays if arrays[name] is array)
        lengths = {len(grids[grid]) for grid in nearest(grids, name, arrays)}
        axes = [i for i, length in enumerate(array.shape) if length in lengths]
        found = _unnamed(
            path, array, axes[0] if axis is None and len(axes) == 1 else axis, assumptions
        )
        role = roles[name]
        if role == "impulse response" or (role and not np.iscomplexobj(array)):
            found = [Column(c.label if found[1:] else name, c.values, role) for c in found]

    count = len(found[0].values)
    for key in nearest((key for key in grids if key != name), name, arrays):
        if len(grids[key]) == count:
            return [Column(key, grids[key], "frequency"), *found]
        assumptions.append(f"{key} has another length, and is not used as frequency")
    times = [key for key in vectors if roles[key] == "time" and len(vectors[key]) == count]
    if axis is None:
        found += [Column(key, vectors[key], "time") for key in nearest(times, name, arrays)]
    return found


def _leads_with_grid(columns: list[Column], paired: bool) -> bool:
    """Whether the first of several columns, which no name explains, only rises or only falls."""
    if len(columns) < 2 or columns[0].role or "," in columns[0].label:
        return False
    first = columns[0].values
    if paired and not np.iscomplexobj(first):
        return len(columns) % 2 == 1
    steps = np.diff(first.real.astype(np.float64))
    return not first.imag.any() and bool((steps > 0).all() or (steps < 0).all())


def _renumbered(column: Column, place: int) -> Column:
    return Column(str(place), column.values, column.role) if column.label.isdigit() else column
