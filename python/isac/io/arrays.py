"""NumPy's and MATLAB's array files. Nothing in them is ever unpickled or run."""

import warnings
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .containers import Kind, kind_of
from .hdf5 import load_hdf5
from .space import check_memory

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of numbers in a NumPy, MATLAB or HDF5 file, by name; there is at least one.

    A plain .npy file is memory-mapped, and its one array has the name "". The fields of a MATLAB
    struct are named "struct.field". Text, cells and objects are left out.
    """
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty")
    kind = kind_of(path)
    if kind is None and path.suffix.lower() == ".mat":  # version 4 has no mark
        kind = Kind.MATLAB
    loaders = {Kind.NUMPY: _load_numpy, Kind.MATLAB: _load_matlab, Kind.HDF5: load_hdf5}
    if kind not in loaders:
        raise ValueError(f"{path} is not a NumPy or MATLAB file: numpy.save and save write them")
    if kind is Kind.HDF5 and find_spec("h5py") is None:
        raise ValueError(
            f"{path} is HDF5, as MATLAB's -v7.3 is, and needs h5py: pip install h5py, "
            "or save it again with save(..., '-v7')"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored = loaders[kind](path)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises all kinds, from zlib's to IndexError
        if "object" in str(error).lower() and kind is Kind.NUMPY:
            raise ValueError(
                f"{path} holds Python objects, which are not safe to load: save plain numbers"
            ) from None
        raise ValueError(f"{path} is truncated or damaged: {error}") from None
    arrays = {key: array for name, value in stored.items() for key, array in _numbers(name, value)}
    if not arrays:
        raise ValueError(f"{path} holds no array of numbers")
    return arrays


def nearest(names: Iterable[str], to: str, arrays: dict[str, np.ndarray]) -> list[str]:
    """Those `names` that belong with the array `to`: in its struct, or the nearest around it.

    Failing that, a struct of settings serves, but not one with an array of its own like `to`.
    """
    names, scope = list(names), to
    while scope:
        scope = scope.rpartition(".")[0]
        if found := [name for name in names if name.rpartition(".")[0] == scope]:
            return found
    taken = {
        name.rpartition(".")[0]
        for name, array in arrays.items()
        if name not in names
        and array.size > 1
        and (np.iscomplexobj(array) or array.size >= arrays[to].size)
    }
    return [name for name in names if name.rpartition(".")[0] not in taken]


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
        check_memory(str(path), sum(member.file_size for member in loaded.zip.infolist()))
        plain, refusal = {}, None
        for name in loaded:
            try:
                plain[name] = loaded[name]
            except ValueError as error:
                if "object" not in str(error).lower():
                    raise
                refusal = error
    if refusal and not any(np.size(array) > 1 for array in plain.values()):
        raise refusal
    return plain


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
