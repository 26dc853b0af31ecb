"""Input from `-` and from pipes. Readers need to seek, so it goes through a temporary file."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

from .output import STANDARD, naming, unwinding_on_termination
from .region import PIECE_BYTES
from .space import check_disk


@contextmanager
def as_file(path: Path) -> Iterator[Path]:
    """The path itself or, for a pipe, a copy of all that comes through it, with the same suffix.

    The copy is removed on leaving, but stays readable through what has it open.
    """
    if path == STANDARD:
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("- is standard input, and nothing is piped into it")
    elif path.is_char_device() or path.is_block_device() or path.is_socket():
        if path != Path("/dev/stdin") or os.isatty(0):
            raise ValueError(f"{path} is a device: name a file or a pipe")
    elif not path.is_fifo():
        yield path
        return
    name = "standard input" if path == STANDARD else str(path)
    with unwinding_on_termination(), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(name).name)
        source = nullcontext(sys.stdin.buffer) if path == STANDARD else path.open("rb")
        with naming(copy), source as pipe, copy.open("wb") as file:
            _copy(name, pipe, file)
        try:
            yield copy
        except ValueError as error:
            error.args = (str(error).replace(str(copy), name),)
            raise


def _copy(name: str, source: IO[bytes], file: IO[bytes]) -> None:
    """Stops before the disk is full, as a source may have no end."""
    while piece := source.read(PIECE_BYTES):
        try:
            check_disk(name, len(piece), Path(tempfile.gettempdir()))
        except ValueError:
            raise ValueError(
                f"{name} does not end within the {file.tell():,} bytes that "
                f"{tempfile.gettempdir()} has room for: shorten it, or set TMPDIR"
            ) from None
        file.write(piece)
