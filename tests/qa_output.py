"""Outputs are written whole or not at all."""

import errno
import signal
import subprocess
import sys

import pytest
from gnuradio.isac.io.output import check_output, whole_file
from harness import PATIENCE_S


def test_an_input_is_spared_under_any_name(tmp_path):
    (source := tmp_path / "input").touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("input", "soft", "hard"):
        with pytest.raises(ValueError, match="will not overwrite"):
            check_output(tmp_path / name, [source])


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (path := tmp_path / ("long" * 63)).touch(mode=0o600)
    (link := tmp_path / "link").symlink_to(path)
    with whole_file(link) as draft:
        draft.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


def test_a_failure_names_the_output_and_keeps_the_old_one(tmp_path):
    (path := tmp_path / "x.csv").write_text("old")
    with pytest.raises(OSError, match=r"x\.csv") as failure, whole_file(path) as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert failure.value.filename == str(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_termination_leaves_no_draft(tmp_path):
    script = (
        "import pathlib, signal\n"
        "from gnuradio.isac.io.output import whole_file\n"
        "with whole_file(pathlib.Path('x.csv')) as draft:\n"
        "    draft.write_text('half')\n"
        "    signal.raise_signal(signal.SIGTERM)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=PATIENCE_S)
    assert (done.returncode, list(tmp_path.iterdir())) == (128 + signal.SIGTERM, [])
