"""Running gr_isac within the test's process, with its real exit status and both its streams."""

import io
import json
import os
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest
from gnuradio.isac import cli


class Done(NamedTuple):
    status: int
    out: bytes
    err: str


@contextmanager
def _within(folder):
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def call(*arguments, stdin=b"", cwd="."):
    streams = [io.TextIOWrapper(io.BytesIO(data), "utf-8") for data in (stdin, b"", b"")]
    streams[2].reconfigure(errors="backslashreplace")
    replaced = dict(zip(("stdin", "stdout", "stderr"), streams, strict=True))
    with (
        mock.patch.multiple(sys, argv=["gr_isac", *map(str, arguments)], **replaced),
        mock.patch.dict(os.environ),
        _within(cwd),
        pytest.raises(SystemExit) as end,
    ):
        cli.main()
    for stream in streams[1:]:
        stream.flush()
    out, err = (stream.buffer.getvalue() for stream in streams[1:])
    return Done(end.value.code or 0, out, err.decode())


def result_of(*arguments, **options):
    done = call(*arguments, "--json", **options)
    assert done.status == 0, done.err
    return json.loads(done.out, parse_constant=lambda name: pytest.fail(f"{name} is no JSON"))


def refusal_of(*arguments, **options):
    done = call(*arguments, **options)
    assert (done.status, done.out) == (2, b""), done.err
    (line,) = done.err.splitlines()
    return line
