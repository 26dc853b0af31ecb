"""NumPy's and MATLAB's array files. Nothing in them is ever unpickled or run."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of numbers in a .npy, .npz or .mat file, by name; there is at least one.

    A plain .npy file is memory-mapped, and its one array has the name "". The fields of a MATLAB
    struct are named "struct.field". Text, cells and objects are left out.
    """
    with path.open("rb") as file:
        start = file.read(128)
    if not start:
        raise ValueError(f"{path} is empty")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"{path} is in MATLAB's HDF5 format: save it again with save(..., '-v7')")
    if start.startswith(b"# Created by Octave"):
        raise ValueError(f"{path} is in Octave's text format: save it again with save -v7")
    is_numpy = start.startswith((b"\x93NUMPY", b"PK"))
    if not is_numpy and path.suffix.lower() != ".mat":
        raise ValueError(f"{path} is not a NumPy file: numpy.save writes one")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored = _load_numpy(path) if is_numpy else _load_matlab(path)
    except Exception as error:  # a damaged file raises all kinds, from zlib's to IndexError
        if "object" in str(error).lower() and is_numpy:
            raise ValueError(
                f"{path} holds Python objects, which are not safe to load: save plain numbers"
            ) from None
        raise ValueError(f"{path} is truncated or damaged: {error}") from None
    arrays = {key: array for name, value in stored.items() for key, array in _numbers(name, value)}
    if not arrays:
        raise ValueError(f"{path} holds no array of numbers")
    return arrays


def pick_array(
    path: Path, arrays: dict[str, np.ndarray], name: str | None, option: str = "--variable"
) -> np.ndarray:
    """The array of that name or, with none, the only one that is more than a scalar.

    If that leaves a choice, the error lists the arrays, and tells the user to give `option`.
    """
    candidates = [key for key, array in arrays.items() if array.size > 1] or list(arrays)
    if name is None and len(candidates) == 1:
        name = candidates[0]
    if name in arrays:
        return arrays[name]
    if list(arrays) == [""]:
        raise ValueError(f"{path} holds one array, without a name: leave out {option}")
    listing = ", ".join(f"{key} ({'×'.join(map(str, arrays[key].shape))})" for key in candidates)
    fault = "several arrays" if name is None else f"no array {name!r}"
    raise ValueError(f"{path} holds {fault}: choose with {option} among {listing}")


def _load_numpy(path: Path) -> dict[str, Any]:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    with loaded:
        return dict(loaded)


def _load_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}


def _numbers(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc" and value.size:
        yield name, value
    for field in value.dtype.names or ():
        member = value[field]
        if member.dtype == object and member.size == 1:
            member = member.item()
        yield from _numbers(f"{name}.{field}" if name else field, member)
