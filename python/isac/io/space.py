"""Refusing what the disk or the memory has no room for, before it is tried."""

import os
import shutil
from pathlib import Path

_SPARED_BYTES = 2**26  # the rest of the system needs some too


def check_disk(what: str, size: int, folder: Path) -> None:
    usage = shutil.disk_usage(folder)
    # Some network file systems state no size. A small file may take the last of the room.
    if usage.total and size > max(usage.free - _SPARED_BYTES, usage.free // 2):
        raise ValueError(
            f"{what} needs {_spelled(size)}, and {folder} has {_spelled(usage.free)} free"
        )


def check_memory(what: str, size: int) -> None:
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if size > total:
        raise MemoryError(f"{what} needs {_spelled(size)}, and the machine has {_spelled(total)}")


def _spelled(size: int) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
