"""Files and pipes that grow while a flowgraph runs, and hold only whole records."""

import errno
import os
import select
import time
from contextlib import suppress
from pathlib import Path

from .output import naming

# How long a pipe may keep a flowgraph waiting for its reader.
PATIENCE_S = 5.0
_FLAGS = os.O_WRONLY | os.O_APPEND | os.O_NONBLOCK | os.O_NOCTTY
_CLOSED = -1


def append_records(path: Path, records: bytes | memoryview, record_len: int) -> None:
    """On a full disk the file keeps the records that fit, and no part of another."""
    with naming(path), path.open("ab", buffering=0) as file:
        start, left = file.tell(), memoryview(records).cast("B")
        try:
            while left:
                left = left[file.write(left) :]
        except OSError:
            with suppress(OSError):
                file.truncate(file.tell() - (file.tell() - start) % record_len)
            raise


class LinePipe:
    """A named pipe or a device. It opens once it has a reader, and never waits for long."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor = _CLOSED

    def has_reader(self) -> bool:
        try:
            if self._descriptor == _CLOSED:
                self._descriptor = os.open(self._path, _FLAGS)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
        return self._descriptor != _CLOSED

    def write(self, text: str) -> None:
        """A pipe takes a line whole or not at all, since that is shorter than PIPE_BUF."""
        with naming(self._path):
            deadline = time.monotonic() + PATIENCE_S
            while not self.has_reader():
                if time.monotonic() > deadline:
                    raise TimeoutError(errno.ETIMEDOUT, "nothing reads the pipe")
                time.sleep(0.01)
            room = select.poll()
            room.register(self._descriptor, select.POLLOUT)
            for line in text.encode().splitlines(keepends=True):
                while line:
                    if not room.poll(1e3 * PATIENCE_S):
                        raise TimeoutError(errno.ETIMEDOUT, "its reader has stopped reading")
                    line = line[os.write(self._descriptor, line) :]

    def close(self) -> None:
        if self._descriptor != _CLOSED:
            os.close(self._descriptor)
            self._descriptor = _CLOSED
