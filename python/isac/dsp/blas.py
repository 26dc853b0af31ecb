"""Holds NumPy's BLAS to one thread while we work.

Our matrices are small. After each, BLAS's other threads would spin on the cores that the blocks and
the pool need, which costs a radar on two cores a quarter of its speed.
"""

import threading
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy.linalg  # noqa: F401  (loads the library that is to be found)

_libraries = None
with suppress(ImportError):
    from threadpoolctl import ThreadpoolController

    # This walks the loader's list, which can deadlock with an import once other threads run.
    _libraries = ThreadpoolController().select(user_api="blas")

_holders: set[Hashable] = set()
_limit, _lock = ExitStack(), threading.Lock()


def hold(holder: Hashable) -> None:
    with _lock:
        if _libraries is not None and not _holders:
            _limit.enter_context(_libraries.limit(limits=1))
        _holders.add(holder)


def release(holder: Hashable) -> None:
    """The last one gives BLAS its threads back."""
    with _lock:
        _holders.discard(holder)
        if not _holders:
            _limit.close()


@contextmanager
def held() -> Iterator[None]:
    hold(holder := object())
    try:
        yield
    finally:
        release(holder)
