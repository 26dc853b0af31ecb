"""Running gr_isac within the test's process, with its real exit status and both its streams."""

import io
import json
import os
import sys
from typing import NamedTuple
from unittest import mock

import pytest
from gnuradio.isac import cli


class Done(NamedTuple):
    status: int
    out: bytes
    err: str


def call(*arguments, stdin=b""):
    streams = [io.TextIOWrapper(io.BytesIO(data), "utf-8") for data in (stdin, b"", b"")]
    streams[2].reconfigure(errors="backslashreplace")
    replaced = dict(zip(("stdin", "stdout", "stderr"), streams, strict=True))
    with (
        mock.patch.multiple(sys, argv=["gr_isac", *map(str, arguments)], **replaced),
        mock.patch.dict(os.environ),
        pytest.raises(SystemExit) as end,
    ):
        cli.main()
    for stream in streams[1:]:
        stream.flush()
    out, err = (stream.buffer.getvalue() for stream in streams[1:])
    return Done(end.value.code or 0, out, err.decode())


def result_of(*arguments, stdin=b""):
    done = call(*arguments, "--json", stdin=stdin)
    assert done.status == 0, done.err
    return json.loads(done.out)


def refusal_of(*arguments, stdin=b""):
    done = call(*arguments, stdin=stdin)
    assert (done.status, done.out) == (2, b""), done.err
    (line,) = done.err.splitlines()
    return line
