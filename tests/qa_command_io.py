"""Pipes, standard output, absurd sizes, and whose fault an error is."""

import csv
import io
import os
import shutil
import subprocess
import sys
import tarfile
import threading
from pathlib import Path

import numpy as np
import pytest
from command_line import call, refusal_of, result_of
from gnuradio import isac
from gnuradio.isac.dsp.survey import SidelobeSurvey
from harness import PATIENCE_S, complex_noise
from recording_files import write_sigmf

X = complex_noise(np.random.default_rng(0), 4000)
LAYOUT = "--fft-len", 64, "--subcarriers", 48, "--cp-len", 16, "--symbols", 40
SONAR = "--sample-rate", 1e3, "--wave-speed", 100, "--max-range", 5
CHANNEL = b"freq_hz,gain_db\n1e9,0\n2e9,-10\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.tofile("x.cf32")
    noise = complex_noise(np.random.default_rng(1), len(X))
    (np.pad(X, (20, 0))[:-20] / 4 + noise / 10).tofile("y.cf32")
    Path("h.csv").write_bytes(CHANNEL)


def test_a_file_goes_through_a_pipeline():
    sent = call("transmit", "-", "-o", "-", *LAYOUT, stdin=b"hello")
    assert len(sent.out) == 40 * 80 * 8
    back = call("receive", "-", "--format", "cf32", "-o", "-", *LAYOUT, stdin=sent.out)
    assert (back.status, back.out) == (0, b"hello")
    assert "frames found 1" in back.err
    assert {path.name for path in Path().iterdir()} == {"x.cf32", "y.cf32", "h.csv"}


def test_standard_output_under_another_name_is_appended_to():
    call("transmit", "-", "-o", "t", *LAYOUT, stdin=b"hello")
    Path("log").write_bytes(b"before ")
    command = [sys.executable, "-m", "gnuradio.isac.cli", "receive", "t", "-o", "/dev/stdout"]
    with Path("log").open("ab") as log:
        subprocess.run(command, stdout=log, check=True, timeout=PATIENCE_S)
    assert Path("log").read_bytes() == b"before hello"


def test_recordings_come_through_pipes():
    array, archive = io.BytesIO(), io.BytesIO()
    np.save(array, X)
    write_sigmf(Path("s"), X)
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.add("s.sigmf-data"), tar.add("s.sigmf-meta")
    psl = abs(np.correlate(X, X, "full")[len(X) :]).max() ** 2 / np.vdot(X, X).real ** 2
    os.mkfifo("pipe.cf32")
    threading.Thread(target=Path("pipe.cf32").write_bytes, args=[X.tobytes()], daemon=True).start()
    for name, stdin in ("pipe.cf32", b""), ("-", array.getvalue()), ("-", archive.getvalue()):
        result = result_of("analyze", name, stdin=stdin)
        assert result["samples"] == len(X)
        assert result["psl"] == pytest.approx(psl, 1e-3)
    assert "of standard input does not tell" in refusal_of("analyze", "-", stdin=X.tobytes())
    assert "standard input is empty" in refusal_of("analyze", "-")


def test_two_channels_of_one_pipe():
    array = io.BytesIO()
    np.save(array, [X, np.fromfile("y.cf32", np.complex64)])
    options = "--channels", 0, 1, *SONAR
    (target,) = result_of("sense", "-", "-", *options, stdin=array.getvalue())["targets"]
    assert target["range_m"] == pytest.approx(100 * 20 / 1e3 / 2, abs=0.01)
    np.stack([X, np.fromfile("y.cf32", np.complex64)], 1).tofile("both.cf32")
    both = "both.cf32", "both.cf32"
    assert result_of("sense", *both, *options, "--num-channels", 2, 2)["targets"] == [target]
    sonar = {"sample_rate": 1e3, "wave_speed": 100, "max_range_m": 5}
    (found,) = isac.sense(*both, channels=(0, 1), num_channels=(2, 2), **sonar).targets
    assert found.range_m == target["range_m"]


def test_a_power_file_or_a_plot_is_alone_on_standard_output():
    done = call("allocate", "-", "--snr-db", 10, "--max-variance", 0, "-o", "-", stdin=CHANNEL)
    assert np.loadtxt(io.BytesIO(done.out), delimiter=",", skiprows=2).tolist() == [
        [1e9, 1],
        [2e9, 1],
    ]
    picture = call("analyze", "x.cf32", "--plot", "-").out
    assert picture.startswith(b"\x89PNG") and picture.endswith(b"IEND\xaeB`\x82")
    allocate = "allocate", "h.csv", "--snr-db", 10, "-o", "-"
    assert "--output and --json cannot share" in refusal_of(*allocate, "--json")
    assert "--output and --plot cannot share" in refusal_of(*allocate, "--plot", "-")


def test_sense_writes_csv():
    sense = "sense", "x.cf32", "y.cf32", *SONAR
    (target,) = result_of(*sense, "--csv", "a.csv")["targets"]
    assert call(*sense, "--csv", "-").out == Path("a.csv").read_bytes()
    (row,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert {key: float(cell) if cell else None for key, cell in row.items()} == target
    assert (float(row["range_m"]), row["velocity_mps"]) == (pytest.approx(1, abs=0.01), "")
    assert "will not overwrite" in refusal_of(*sense, "--csv", "y.cf32")


def test_a_name_in_any_encoding_is_printed_and_plotted():
    X.tofile(name := os.fsdecode(b"caf\xe9\x01.cf32"))
    done = call("analyze", name, "--plot", "a.svg")
    assert (done.status, done.out[:3]) == (0, b"caf")
    assert b"\x01" not in Path("a.svg").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("transmit", "h.csv", "-o", "t", "--frame-period", 1e300), "frame_period_s"),
        (("transmit", "h.csv", "-o", "t", "--frame-period", 1e6), "needs 1.97e+06 GB"),
        (("transmit", "h.csv", "-o", "t", "--symbols", 10**400), "too large"),
        (("sense", "x.cf32", "y.cf32", "--sample-rate", 1e300), "sample_rate must be from"),
        (("sense", "x.cf32", "y.cf32", *SONAR, "--carrier", 1e-300), "carrier must be from"),
        (("transmit", "/dev/zero", "-o", "t"), "device"),
        (("allocate", "/dev/zero", "--snr-db", 0), "device"),
        (("allocate", "h.csv", "--snr-db", 0, "--plot", "a.doc"), "cannot save a plot as .doc"),
        (("sense", "x.cf32", "y.cf32", "--plot", "a.doc"), "cannot save a plot as .doc"),
    ],
)
def test_absurd_requests_are_refused_before_anything_is_written(arguments, cause):
    assert cause in refusal_of(*arguments)
    assert len(list(Path().iterdir())) == 3


def test_neither_a_pipe_nor_an_archive_fills_the_disk(monkeypatch):
    write_sigmf(Path("s"), X)
    with tarfile.open("s.sigmf.gz", "w:gz") as tar:
        tar.add("s.sigmf-data"), tar.add("s.sigmf-meta")
    usage = shutil.disk_usage(".")._replace(free=X.nbytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert "set TMPDIR" in refusal_of("analyze", "-", "--format", "cf32", stdin=X.tobytes())
    assert "needs 0.032 MB" in refusal_of("analyze", "s.sigmf.gz")


@pytest.mark.parametrize(
    "bug",
    [
        ("add", lambda self, frames: np.ones(2) + np.ones(3)),
        ("add", lambda self, frames: np.stack([])),
        ("add", lambda self, frames: {}["key"]),
        ("isl", "text"),  # this one fails within the package
    ],
)
def test_an_internal_error_is_not_reported_as_bad_input(monkeypatch, bug):
    monkeypatch.setattr(SidelobeSurvey, *bug)
    done = call("analyze", "x.cf32")
    assert done.status == 70
    assert "Traceback" in done.err and "internal error" in done.err.splitlines()[-1]
