"""Outputs are written whole or not at all."""

import csv
import errno
import io
import os
import resource
import signal
import sys
import threading
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from command_line import refusal_of
from gnuradio import isac
from gnuradio.isac import cli
from gnuradio.isac.blocks.messages import to_message
from gnuradio.isac.dsp.radar import Detection
from gnuradio.isac.io import appending
from gnuradio.isac.io.detections import DetectionWriter
from gnuradio.isac.io.output import check_output, whole_file
from gnuradio.isac.io.recording import Antennas
from gnuradio.isac.io.sigmf_writer import LiveWriter
from harness import PATIENCE_S
from recording_files import SMALL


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


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_termination_and_a_hang_up_leave_no_draft(tmp_path, ending):
    before = signal.signal(ending, signal.SIG_DFL)
    try:
        with pytest.raises(SystemExit) as end, whole_file(tmp_path / "x.csv") as draft:
            draft.write_text("half")
            assert signal.getsignal(ending) is not signal.SIG_DFL
            try:
                signal.raise_signal(ending)
            finally:
                signal.raise_signal(ending)  # a second one must not cut the cleaning short
        assert signal.getsignal(ending) is signal.SIG_DFL
    finally:
        signal.signal(ending, before)
    assert (end.value.code, list(tmp_path.iterdir())) == (128 + ending, [])


@contextmanager
def room_for(size):
    """Files then end as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def detection(range_m, **more):
    measured = {"velocity_mps": 1.0, "velocity_std_mps": 0.1, "range_std_m": 0.1, "snr_db": 20.0}
    return Detection(range_m=range_m, time_s=0.5, doppler_hz=9.0, **measured, **more)


@pytest.mark.parametrize("name", ["x.csv", "x.jsonl"])
def test_a_full_disk_leaves_whole_detections(tmp_path, name):
    writer = DetectionWriter(path := tmp_path / name)
    writer.write([detection(1)])
    before = path.read_bytes()
    with pytest.raises(OSError, match=name), room_for(len(before) + 10):
        writer.write([detection(2)])
    assert path.read_bytes() == before


def test_a_full_disk_leaves_whole_samples(tmp_path):
    writer = LiveWriter(tmp_path / "x", SMALL, antennas=Antennas((0, 0.01)))
    writer.open()
    writer.write(np.ones((2, 2)))
    with pytest.raises(OSError, match=r"x\.sigmf-data"), room_for(16 * 5 + 11):
        writer.write(np.ones((2, 20)))
    assert (tmp_path / "x.sigmf-data").stat().st_size == 16 * 5
    assert "unfinished" in isac.open_recording(tmp_path / "x").notes[0]


def test_every_row_has_the_columns_of_the_header(tmp_path):
    writer = DetectionWriter(tmp_path / "x.csv")
    writer.write([detection(1)])
    writer.write([detection(2), detection(3, azimuth_deg=30.0, azimuth_std_deg=1.0)])
    writer.write([detection(4)])
    rows = csv.DictReader((tmp_path / "x.csv").read_text().splitlines())
    found = [(row["range_m"], row["azimuth_deg"]) for row in rows]
    assert found == [("1.0", ""), ("2.0", ""), ("3.0", "30.0"), ("4.0", "")]


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "x.csv")
    return tmp_path / "x.csv"


def test_a_pipe_gets_every_detection_and_then_its_end(pipe):
    sink, read = isac.detection_sink(pipe), []
    sink._write([])  # as at the start, when there may be no reader yet
    reader = threading.Thread(target=lambda: read.append(pipe.read_text()), daemon=True)
    reader.start()
    for range_m in 1.0, 2.0:
        sink._take(to_message({"targets": [detection(range_m).to_dict()]}))
    sink.stop()
    reader.join(PATIENCE_S)
    assert [row["range_m"] for row in csv.DictReader(read[0].splitlines())] == ["1.0", "2.0"]


def test_a_pipe_is_not_waited_for_without_end(pipe, monkeypatch):
    monkeypatch.setattr(appending, "PATIENCE_S", 0)
    writer = DetectionWriter(pipe)
    with pytest.raises(OSError, match=r"nothing reads the pipe.*x\.csv"):
        writer.write([detection(1)])
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:  # noqa: PTH123
        with pytest.raises(OSError, match=r"stopped reading.*x\.csv"):
            writer.write([detection(1)] * 3000)
        assert reader.read().endswith(b"\n")
    with pytest.raises(BrokenPipeError, match=r"x\.csv"):
        writer.write([detection(1)])
    writer.close()
    with pytest.raises(ValueError, match=r"y\.sigmf-data: it is a pipe"):
        isac.recording_sink(pipe.rename(pipe.with_name("y.sigmf-data")).with_suffix(""), SMALL)


def test_a_command_names_the_stream_that_failed(pipe):
    transmit = "transmit", "-", "--symbols", 40, "-o"
    assert "/dev/full: No space" in refusal_of(*transmit, "/dev/full", stdin=b"a")
    threading.Thread(target=lambda: pipe.open().close(), daemon=True).start()
    assert "x.csv: its reader left" in refusal_of(*transmit, pipe, stdin=b"a")


def test_a_short_write_to_unbuffered_standard_output_is_an_error(tmp_path, monkeypatch):
    with io.FileIO(tmp_path / "out", "w") as raw:
        unbuffered = io.TextIOWrapper(raw, write_through=True)
        monkeypatch.setattr(sys, "stdout", unbuffered)
        monkeypatch.setattr(sys, "stderr", said := io.StringIO())
        monkeypatch.setattr(sys, "argv", ["gr_isac", "plan", "--json"])
        with mock.patch.dict(os.environ), pytest.raises(SystemExit) as end, room_for(10):
            cli.main()
        monkeypatch.undo()
    assert (end.value.code, said.getvalue()) == (2, "gr_isac: standard output: File too large\n")
