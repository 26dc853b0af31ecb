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
from typing import IO

STANDARD = Path("-")  # standard input or output

_drafts = count()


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
def opened_stream(path: Path) -> Iterator[IO[bytes]]:
    if is_stdout(path):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with path.open("wb") as file:
            yield file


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
            yield draft
            with draft.open("rb") as whole, opened_stream(path) as stream:
                shutil.copyfileobj(whole, stream)
        return
    target = path.resolve()
    draft = target.with_name(
        f".{target.stem[:40]}.{os.getpid()}.{next(_drafts)}.part{target.suffix}"
    )
    with unwinding_on_termination():
        try:
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        except OSError as error:
            if error.errno and str(error.filename or draft) == str(draft):
                error.filename = str(path)  # the name that the user knows
            raise
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Turns SIGTERM into an exception, so that no draft stays behind."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
