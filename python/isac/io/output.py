"""Writing files so that a failure leaves nothing half done, and no input is overwritten."""

import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

_drafts = count()


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises a ValueError if `path` cannot be written, or is one of `inputs` under any name."""
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise ValueError(f"will not overwrite the input {path}: choose another output")


@contextmanager
def whole_file(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Gives a path to write to, with the same suffix. It becomes `path` only if all went well."""
    check_output(path, inputs)
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
        yield path
        return
    target = path.resolve()
    draft = target.with_name(
        f".{target.stem[:40]}.{os.getpid()}.{next(_drafts)}.part{target.suffix}"
    )
    with _unwinding_on_termination():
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
def _unwinding_on_termination() -> Iterator[None]:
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
