"""NumPy's and MATLAB's array files. Nothing in them is ever unpickled or run."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np

from .containers import Kind, kind_of
from .hdf5 import load_hdf5
from .space import check_memory

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
# An array and a MATLAB struct of up to these sizes may hold settings, and are always loaded.
_SMALL_BYTES, _SMALL_STRUCT_BYTES = 2**10, 2**18
_COMPRESSED = 15  # MATLAB's type of element

Need = Callable[[str, int], bool]  # by a variable's name and its bytes


def load_arrays(
    path: Path,
    wanted: str | None = None,
    also: Callable[[str], bool] = lambda name: False,
    notes: list[str] | None = None,
) -> dict[str, np.ndarray]:
    """The arrays of numbers in a NumPy, MATLAB or HDF5 file, by name; there is at least one.

    A plain .npy file is memory-mapped, and its one array has the name "". The fields of a MATLAB
    struct are named "struct.field". Text, cells and objects are left out.

    Args:
        wanted: An array or a struct. Other large arrays are then not loaded, and have only their
            shape. Other large MATLAB structs are left out.
        also: Whether an array of that name is loaded all the same.
        notes: It gains what the user should be told.
    """

    def is_needed(name: str, size: int) -> bool:
        if wanted is None or size <= _SMALL_BYTES or also(name):
            return True
        return f"{name}.".startswith(f"{wanted}.") or wanted.startswith(f"{name}.")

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
            stored = loaders[kind](path, is_needed)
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
        raise ValueError(f"{path} holds no array of numbers" + f" in {wanted!r}" * bool(wanted))
    if notes is not None and isinstance(mapped := stored.get(""), np.memmap):
        spare = path.stat().st_size - mapped.offset - mapped.nbytes
        notes += [f"{path} has {spare:,} bytes after its array, which are not read"] * (spare > 0)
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


def _outline(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    return np.broadcast_to(np.zeros((), dtype), shape)


def _load_numpy(path: Path, is_needed: Need) -> dict[str, Any]:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    with loaded:
        members = {m.filename[:-4]: m for m in loaded.zip.infolist() if m.filename[-4:] == ".npy"}
        layouts = {name: _layout(loaded.zip, member) for name, member in members.items()}
        plain = {name: _outline(*kind) for name, kind in layouts.items() if not kind[1].hasobject}
        if len(plain) < len(layouts) and not any(array.size > 1 for array in plain.values()):
            raise ValueError("it holds objects")
        needed = [name for name, array in plain.items() if is_needed(name, array.nbytes)]
        check_memory(str(path), sum(members[name].file_size for name in needed))
        return plain | {name: loaded[name] for name in needed}


def _layout(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    with archive.open(member) as file:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            file
        )
    return shape, dtype


def _load_matlab(path: Path, is_needed: Need) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    with path.open("rb") as file:
        listed = whosmat(file)
        is_first = matfile_version(file)[0] == 0
        sizes = [8 * math.prod(shape) for _, shape, _ in listed] if is_first else _sizes(file)
        outlines, needed = {}, {}
        for (name, shape, kind), size in zip(listed, sizes, strict=True):
            if name.startswith("__") or kind in ("cell", "char", "sparse"):
                continue
            if is_needed(name, size) or (kind == "struct" and size <= _SMALL_STRUCT_BYTES):
                needed[name] = size
            outlines[name] = None if kind == "struct" else _outline(shape, float)
        check_memory(str(path), sum(needed.values()))
        loaded = loadmat(file, variable_names=list(needed)) if needed else {}
    return outlines | {name: loaded[name] for name in needed}


def _sizes(file: IO[bytes]) -> list[int]:
    """The bytes of each variable of a MAT-file once it is unpacked, which SciPy does not tell."""
    file.seek(126)
    tag, sizes = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), []
    while start := file.read(tag.size):
        kind, size = tag.unpack(start)
        end = file.tell() + size
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))
        sizes.append(size)
        file.seek(end)
    return sizes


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
