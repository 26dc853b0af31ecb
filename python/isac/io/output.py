"""Writing files so that a failure leaves nothing half done, and no input is overwritten."""

import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO, Any

from .printable import printable_errors

STANDARD = Path("-")  # standard input or output
STDOUT_NAME = "standard output"

_drafts = count()
_ENDINGS = (signal.SIGTERM, signal.SIGHUP)


def is_stdout(path: Path) -> bool:
    """Whether what is written there would mix with what is printed."""
    try:
        is_same = os.path.samestat(path.stat(), os.fstat(1)) and not path.samefile(os.devnull)
    except OSError:
        is_same = False
    return is_same or path == STANDARD


def is_stream(path: Path) -> bool:
    """Standard output, a pipe or a device: it is written to, and never replaced."""
    return is_stdout(path) or (path.exists() and not path.is_file() and not path.is_dir())


@contextmanager
def naming(path: Path, draft: Path | None = None) -> Iterator[None]:
    """A failed write names no file, or else its draft. This gives it the name that users know."""
    try:
        yield
    except OSError as error:
        if error.errno and str(error.filename or draft) == str(draft):
            error.filename = STDOUT_NAME if path == STANDARD else str(path)
        raise


@contextmanager
def opened_stream(path: Path) -> Iterator[IO[bytes]]:
    with naming(path):
        if is_stdout(path):
            if sys.stdout is None:
                raise ValueError(f"cannot write to {STDOUT_NAME}: it is closed")
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        else:
            with path.open("wb") as file:
                yield file


@printable_errors()
def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises a ValueError if `path` cannot be written, or is one of `inputs` under any name."""
    if path == STANDARD:
        return
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")
    if path.is_file() and any(other.exists() and path.samefile(other) for other in inputs):
        raise ValueError(f"will not overwrite the input {path}: choose another output")


@contextmanager
def whole_file(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Gives a path to write to, with the same suffix. It becomes `path` only if all went well."""
    check_output(path, inputs)
    if is_stream(path):
        with unwinding_on_termination(), tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "draft" + path.suffix)
            with naming(draft):
                yield draft
            with draft.open("rb") as whole, opened_stream(path) as stream:
                shutil.copyfileobj(whole, stream)
        return
    target = path.resolve()
    draft = target.with_name(
        f".{target.stem[:40]}.{os.getpid()}.{next(_drafts)}.part{target.suffix}"
    )
    with unwinding_on_termination(), naming(path, draft):
        try:
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Turns SIGTERM and SIGHUP into an exception, so that no draft stays behind."""
    is_main = threading.current_thread() is threading.main_thread()
    endings = [number for number in _ENDINGS if signal.getsignal(number) is signal.SIG_DFL]

    def handle_with(handler: Any) -> None:
        for number in endings if is_main else ():
            signal.signal(number, handler)

    def unwind(number: int, _: Any) -> None:
        handle_with(lambda *_: None)  # a terminal and its shell each send a hang-up
        sys.exit(128 + number)

    handle_with(unwind)
    try:
        yield
    finally:
        handle_with(signal.SIG_DFL)
