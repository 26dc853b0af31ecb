"""The bytes of a file, which stay those of that file in a copy and in another process."""

import os
import weakref
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from .printable import printable

PIECE_BYTES = 2**23


class Region:
    """The bytes of a file or of an archive's member. Several threads may read them at once.

    A pickle holds the file's path. If that leads to other bytes by then, it is the first read that
    fails: an error in unpickling would leave a `multiprocessing.Pool` waiting for ever.
    """

    def __init__(self, name: str, file: IO[bytes], offset: int, size: int) -> None:
        self.name, self.size, self._offset = printable(name), size, offset
        self._path = os.path.realpath(file.name) if isinstance(file.name, str) else None
        self._descriptor: int | None = None
        self._hold(file)

    @classmethod
    def of_file(cls, path: Path) -> "Region":
        with path.open("rb") as file:
            return cls(str(path), file, 0, os.fstat(file.fileno()).st_size)

    def __deepcopy__(self, memo: Any) -> "Region":
        return self

    def __getstate__(self) -> tuple[dict[str, Any], tuple[int, ...]]:
        descriptor = self._opened()
        with suppress(OSError):
            if self._path and os.path.samestat(Path(self._path).stat(), os.fstat(descriptor)):
                return {**vars(self), "_descriptor": None}, _fingerprint(descriptor)
        raise TypeError(
            f"cannot pickle {self.name}: it came from a pipe or a compressed archive, or its file "
            "is gone. Pass its samples instead, or open it in each process"
        )

    def __setstate__(self, state: tuple[dict[str, Any], tuple[int, ...]]) -> None:
        vars(self).update(state[0])
        path = Path(state[0]["_path"])
        with suppress(OSError):
            if path.is_file():
                with path.open("rb") as file:
                    if _fingerprint(file.fileno()) == state[1]:
                        self._hold(file)

    def _hold(self, file: IO[bytes]) -> None:
        self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)

    def _opened(self) -> int:
        if self._descriptor is None:
            raise ValueError(f"{self.name} was changed or removed since it was pickled")
        return self._descriptor

    def read_into(self, position: int, out: np.ndarray) -> None:
        room = out.reshape(-1).view(np.uint8).data
        while room:
            count = os.preadv(self._opened(), [room], self._offset + position)
            if count == 0:
                raise ValueError(f"{self.name} was truncated while it was being read")
            room, position = room[count:], position + count

    def read(self, position: int, dtype: np.dtype | type | str, count: int) -> np.ndarray:
        out = np.empty(count, dtype)
        self.read_into(position, out)
        return out

    def bytes_at(self, position: int, count: int) -> bytes:
        """`count` bytes, or as many as there are."""
        return self.read(position, np.uint8, max(min(count, self.size - position), 0)).tobytes()

    def pieces(self) -> Iterator[np.ndarray]:
        """All the bytes, a few megabytes at a time."""
        for position in range(0, self.size, PIECE_BYTES):
            yield self.read(position, np.uint8, min(PIECE_BYTES, self.size - position))


def _fingerprint(descriptor: int) -> tuple[int, ...]:
    """A file's time has steps of milliseconds, within which it may have been written again."""
    status = os.fstat(descriptor)
    ends = (os.pread(descriptor, 4096, at) for at in (0, max(status.st_size - 4096, 0)))
    return status.st_size, status.st_mtime_ns, *map(zlib.crc32, ends)
