"""Keeps a block alive for as long as a flowgraph may call it, and no longer.

GNU Radio holds only the C++ half of a Python block, and crashes once the other half is collected.
"""

import ctypes
import sys
import weakref
from collections.abc import Callable
from typing import Any, NoReturn

from gnuradio import gr

_leased: dict[int, Any] = {}


class _Garbage:
    def __init__(self) -> None:
        self._cycle = self


def refuse_copy(block: Any, protocol: Any) -> NoReturn:
    raise TypeError(f"the block {type(block).__name__} cannot be pickled or copied: make another")


def keep(block: Any, graph: Any) -> Any:
    """Returns the C++ half of a block, for a graph that is None if it is not known.

    A top block can own the block. A hier block cannot: its own Python half may be dropped as well.
    """
    references, half = sys.getrefcount(block.gateway), block.gateway
    if isinstance(graph, gr.top_block):
        vars(graph).setdefault("_isac_blocks", {})[id(block)] = block
    elif id(block) not in _leased:
        _lease(block, references)
    return half


def _lease(block: Any, references: int) -> None:
    """Holds a block until the next garbage collection, if its C++ half is on its way or in use."""
    _leased.pop(id(block), None)
    if sys.getrefcount(block.gateway) > references or block._is_shared():
        _leased[id(block)] = block
        weakref.finalize(_Garbage(), _lease, block, references).atexit = False


def sharing_of(half: Any) -> Callable[[], bool]:
    """A test of whether a C++ half has more holders in C++ than it has now.

    GNU Radio has no call for that. So this reads the use count of the shared_ptr in pybind11's
    object. If it does not behave like one, the answer is always yes, which is safe.
    """
    value, pointer, control = (ctypes.c_size_t * 3).from_address(id(half) + object.__basicsize__)
    if value == pointer:
        count = ctypes.c_int.from_address(control + ctypes.sizeof(ctypes.c_void_p))
        alone, _holder = count.value, gr.endpoint(half, 0)
        if count.value == alone + 1:
            return lambda: count.value > alone
    return lambda: True
