"""A study's file: a line of JSON that describes the study, and then one for each finished trial."""

import fcntl
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..io.output import check_output, is_stream, naming
from .outcomes import Outcome, checked_outcome

FORMAT = "gr-isac study"
VERSION = 1
Outcomes = dict[tuple[int, int], Outcome]  # by the number of the point and of the trial
_LONGEST_HEADER = 2**26


class Journal:
    """An open file, and the trials that were `stored` in it before."""

    def __init__(self, path: Path, file: IO[bytes], study: Mapping[str, Any]) -> None:
        self._path, self._file = path, file
        self.stored: Outcomes = {}
        header = _line({"format": FORMAT, "version": VERSION, **study})
        file.seek(0)
        first = file.readline(_LONGEST_HEADER)
        if first == header[: min(len(first), len(header) - 1)]:  # new, or cut short
            self._write(header[len(first) :])
            return
        self._check(first, study)
        self._is_line_open = not first.endswith(b"\n")
        for line in file:
            self._is_line_open = not line.endswith(b"\n")
            try:
                record = json.loads(line)
                self.stored[record["point"], record["trial"]] = checked_outcome(record["outcome"])
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill or a full disk, so its trial runs again

    def add(self, outcomes: Outcomes) -> None:
        records = ({"point": p, "trial": t, "outcome": each} for (p, t), each in outcomes.items())
        self._write(b"\n" * self._is_line_open + b"".join(map(_line, records)))

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"{self._path} holds another study: {cause}. Choose another path, or delete it"
        )

    def _write(self, lines: bytes) -> None:
        with naming(self._path):
            self._file.write(lines)
            self._file.flush()
        self._is_line_open = False

    def _check(self, line: bytes, study: Mapping[str, Any]) -> None:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(f"{self._path} is not a study's file: choose another path")
        if header.get("version") != VERSION:
            raise ValueError(
                f"{self._path} is of version {header.get('version')!r}, but this gr-isac reads "
                f"only version {VERSION}: upgrade it"
            )
        for key, value in study.items():
            if (theirs := json.dumps(header.get(key))) != (ours := json.dumps(value)):
                raise self.refusal(f"its {key} is {theirs:.200}, not {ours:.200}")


@contextmanager
def opened_journal(path: Path, study: Mapping[str, Any]) -> Iterator[Journal]:
    """Makes the file if there is none. Nothing in it is ever overwritten."""
    check_output(path)
    if is_stream(path):
        raise ValueError(f"path must be a file that can be read again, which {path} is not")
    with path.open("a+b") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"{path} is in use by a study that is still running") from None
        except OSError:  # a cluster's file system may have no locks
            pass
        yield Journal(path, file, study)


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
