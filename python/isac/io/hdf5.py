"""HDF5 files, which MATLAB's -v7.3 files are. They need h5py."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .space import check_memory

_NUMERIC = re.compile(r"double|single|u?int\d+|logical|")


def load_hdf5(path: Path, is_needed: Callable[[str, int], bool]) -> dict[str, np.ndarray]:
    """The arrays of numbers, with "group.name" for those in a group or a struct.

    One that is not needed, by its name and its bytes, has only its shape and type.
    """
    import h5py

    def datasets(group: Any, prefix: str, above: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
        for name in group:
            # MATLAB keeps the contents of cells in #refs#. A link could lead to any other file.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if isinstance(item, h5py.Dataset) and _holds_numbers(item):
                yield prefix + name, item
            is_struct = isinstance(item, h5py.Group) and _class(item) in ("", "struct")
            if is_struct and item not in above:
                yield from datasets(item, f"{prefix}{name}.", (*above, item))

    with h5py.File(path, "r") as file:
        found = dict(datasets(file, "", (file,)))
        sizes = {name: item.size * item.dtype.itemsize for name, item in found.items()}
        needed = {name: size for name, size in sizes.items() if is_needed(name, size)}
        check_memory(str(path), sum(needed.values()))
        return {name: _array(item, name in needed) for name, item in found.items()}


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _holds_numbers(item: Any) -> bool:
    """MATLAB stores text and objects as integers too, and for an empty array its shape."""
    if item.external or item.is_virtual or not item.size or item.attrs.get("MATLAB_empty", 0):
        return False
    return bool(_NUMERIC.fullmatch(_class(item))) and item.dtype.kind in "iufcV"


def _array(item: Any, is_needed: bool) -> np.ndarray:
    is_pair = item.dtype.names == ("real", "imag")
    dtype = np.result_type(item.dtype["real"], np.complex64) if is_pair else item.dtype
    if not is_needed:
        array = np.broadcast_to(np.zeros((), dtype), item.shape)
    elif is_pair:
        parts, array = item[()], np.empty(item.shape, dtype)
        array.real, array.imag = parts["real"], parts["imag"]
    else:
        array = np.asarray(item[()])
    return array.T if _class(item) else array  # MATLAB's first axis is the fastest
