"""HDF5 files, which MATLAB's -v7.3 files are. They need h5py."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .space import check_memory

_NUMERIC = re.compile(r"double|single|u?int\d+|logical|")


def load_hdf5(path: Path) -> dict[str, np.ndarray]:
    """The arrays of numbers, with "group.name" for those in a group or a struct."""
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
        check_memory(str(path), sum(item.size * item.dtype.itemsize for item in found.values()))
        return {name: _array(item) for name, item in found.items()}


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _holds_numbers(item: Any) -> bool:
    """MATLAB stores text and objects as integers too, and for an empty array its shape."""
    if item.external or item.is_virtual or not item.size or item.attrs.get("MATLAB_empty", 0):
        return False
    return bool(_NUMERIC.fullmatch(_class(item))) and item.dtype.kind in "iufcV"


def _array(item: Any) -> np.ndarray:
    array = np.asarray(item[()])
    if array.dtype.names == ("real", "imag"):
        parts, array = array, np.empty(array.shape, np.result_type(array["real"], np.complex64))
        array.real, array.imag = parts["real"], parts["imag"]
    return array.T if _class(item) else array  # MATLAB's first axis is the fastest
