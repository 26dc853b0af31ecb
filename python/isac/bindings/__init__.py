"""The C++ kernels of lib/, one extension module for each .cc file here. Private: use dsp.

Importing this loads their library, as built for the widest vectors that the processor has, or for
those that the environment variable ISAC_SIMD names.
"""

import ctypes
import os
from importlib import import_module
from pathlib import Path

import numpy as np

from .threads import most_threads

# The widest first, with the flags that Linux shows for what each needs.
_NEEDS = {
    "avx512": {"avx512f", "avx512dq", "avx512bw", "avx512vl"},
    "avx2": {"avx2", "fma"},
    "baseline": set(),
}


def _processor_flags() -> set[str]:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return set(next((line for line in lines if line.startswith("flags")), "").split())
    except OSError:
        return set()


def _load() -> tuple[str, list[str]]:
    folder, flags = Path(__file__).parent, _processor_flags()
    usable = [name for name, needs in _NEEDS.items() if needs <= flags and (folder / name).is_dir()]
    chosen = os.environ.get("ISAC_SIMD") or next(iter(usable), "baseline")
    if usable and chosen not in usable:
        raise ValueError(f"ISAC_SIMD must be {' or '.join(usable)} here, not {chosen!r}")
    try:
        ctypes.CDLL(str(folder / chosen / "libisac_kernels.so"))
    except OSError as error:
        raise ImportError(str(error)) from None
    return chosen, usable


def _check_numpy() -> None:
    """The build refuses this pair too, but NumPy may have been upgraded since."""
    major, minor = import_module(".samples", __name__).PYBIND11
    if (major, minor) < (2, 12) and not np.__version__.startswith("1."):
        raise ImportError(
            f"the kernels were built with pybind11 {major}.{minor}, which gives wrong numbers with "
            f"NumPy {np.__version__}: build them again with pybind11 2.12 or later"
        )


INSTRUCTION_SET, INSTRUCTION_SETS = _load()
_check_numpy()
THREADS = most_threads()
import_module(".samples", __name__).set_threads(THREADS)
