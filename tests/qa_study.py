"""isac.run_study: its estimates and intervals, its executors, and its file."""

import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import sys
import termios
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac.dsp import intervals
from gnuradio.isac.studies import workers
from harness import PATIENCE_S
from pytest import approx
from scipy import stats

SWEEP = {"level": [0.5, 2], "kind": {"narrow": 1, "wide": 3}}
# What version 1 wrote for `constant`, with keys that a later release might add.
STORED = """\
{"format": "gr-isac study", "version": 1, "function": "constant", "seed": 0, "sweep": {"x": [7]}, "y": 1}
{"point": 0, "trial": 0, "outcome": {"x2": [14.0], "even": [true, false], "lost": [NaN]}, "y": 1}
{"point": 0, "trial": 1, "outcome": {"x2": [14.0], "even": [true, false], "lost": [NaN]}}
{"point": 0, "trial": 2, "outcome": {"x2": [14.0], "even": [true, false], "lost": [NaN]}}
{"point": 0, "trial": 3, "outcome": {"x2": [19.0], "even": [true, false], "lost": []}}
"""  # noqa: E501


def noisy(rng, level, kind):
    x = kind * rng.standard_normal()
    return {"found": x < level, "error": x if x < level else None, "blocks": rng.random(5) < 0.2}


def constant(rng, x):
    return {"x2": 2 * x, "even": [True, False], "lost": np.nan}


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setattr(workers, "THREADS", 1)


@pytest.fixture
def plain():
    return isac.run_study(noisy, SWEEP, 40, rms="error")


def test_the_table_holds_the_textbooks_estimates_and_intervals():
    result = isac.run_study(noisy, SWEEP, 400)
    assert [(row["level"], row["kind"]) for row in result.rows][1:3] == [
        (0.5, "wide"),
        (2, "narrow"),
    ]
    row, where = result.rows[1], {"level": 0.5, "kind": "wide"}
    found, errors = result.values("found", **where), result.values("error", **where)
    assert (row["trials"], len(errors)) == (400, found.sum())
    assert row["found_low"] < stats.norm.cdf(0.5 / 3) < row["found_high"]
    exact = stats.binomtest(found.sum(), 400).proportion_ci()
    assert (row["found_low"], row["found_high"]) == approx(exact)
    student = stats.t.interval(0.95, len(errors) - 1, errors.mean(), stats.sem(errors))
    assert (row["error_low"], row["error_high"]) == approx(student)
    assert result.table().to_dict("records") == result.rows
    assert f"{found.mean():.4g} ({exact.low:.4g} to {exact.high:.4g})" in str(result)


def test_rms_is_the_root_mean_square(plain):
    errors = plain.values("error", level=2, kind="wide")
    assert plain.rows[3]["error"] == approx(np.linalg.norm(errors) / np.sqrt(len(errors)))


def test_the_intervals_cover_the_truth_also_if_a_trials_values_go_together():
    rng, ones = np.random.default_rng(0), np.ones(100)
    fades = rng.beta(0.5, 4.5, (1000, 100))  # each frame's own block error rate
    for estimate, sums, counts, truth in [
        (intervals.share, rng.binomial(50, 0.1, fades.shape), 50 * ones, 0.1),
        (intervals.share, rng.binomial(50, fades), 50 * ones, 0.1),
        (intervals.root_mean, rng.normal(0, 3, fades.shape) ** 2, ones, 3),
    ]:
        _, low, high = np.transpose([estimate(each, counts) for each in sums])
        assert np.mean((low < truth) & (truth < high)) == approx(0.95, abs=0.025)


def test_certain_and_missing_values():
    (row,) = isac.run_study(
        lambda _: {"no": False, "zero": 0, "lost": None}, {}, 100, rms="zero"
    ).rows
    assert [row[f"no{end}"] for end in ("", "_low", "_high")] == approx([0, 0, 1 - 0.025**0.01])
    assert row["zero"] == row["zero_high"] == 0
    assert np.isnan(row["lost"])
    (row,) = isac.run_study(constant, {"x": [1]}, 1, rms="x2").rows
    assert row["x2"] == 2
    assert np.isnan(row["x2_low"])


def test_points_share_their_draws_and_seeds_do_not(plain):
    narrow, wide = (plain.values("blocks", level=2, kind=kind) for kind in SWEEP["kind"])
    assert np.array_equal(narrow, wide)
    assert len(set(plain.values("error", level=2, kind="narrow"))) > 30
    other = isac.run_study(noisy, SWEEP, 40, seed=1)
    assert not set(other.values("error")) & set(plain.values("error"))


def test_cores_take_a_closure_and_give_the_same_results(plain, monkeypatch):
    monkeypatch.setattr(workers, "THREADS", 3)
    together = get_context("fork").Barrier(3)
    sweep = {"wait": [lambda: together.wait(PATIENCE_S)]}  # which cannot be pickled

    def meeting(_, wait):
        wait()
        return {
            "process": os.getpid(),
            "inner": isac.run_study(constant, {"x": [1]}, 2).values("x2"),
        }

    assert len({*isac.run_study(meeting, sweep, 3).values("process"), os.getpid()}) == 4
    assert isac.run_study(noisy, SWEEP, 40, rms="error").rows == plain.rows


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_gives_the_same_results(plain, kind):
    with kind(2) as executor:
        assert isac.run_study(noisy, SWEEP, 40, rms="error", executor=executor).rows == plain.rows


def test_a_dask_cluster_gives_the_same_results_and_resumes(tmp_path):
    distributed = pytest.importorskip("distributed")

    def ranging(rng, snr_db):
        waveform = isac.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=1)
        sent = isac.dsp.ofdm_modulate(waveform, isac.dsp.Constellation("16qam").draw(rng, (1, 48)))
        scene = isac.dsp.Scene(waveform, [(3, 0, 0)], noise_db=-snr_db, seed=rng.integers(2**31))
        return {"peak": abs(isac.dsp.cross_correlation(sent, scene.receive(sent))).max()}

    study = ranging, {"snr_db": [0, 10]}
    expected = isac.run_study(*study, 12)
    isac.run_study(*study, 5, path=tmp_path / "s")
    place = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    place["scheduler_kwargs"] = {"dashboard": False}  # it still serves its metrics at that address
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **place
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        found = isac.run_study(*study, 12, path=tmp_path / "s", executor=client.get_executor())
        assert np.array_equal(found.values("peak"), expected.values("peak"))
        assert found.rows == expected.rows
        pids = isac.run_study(lambda _: {"pid": os.getpid()}, {}, 4, executor=client.get_executor())
        assert os.getpid() not in pids.values("pid")
        with pytest.raises(ValueError, match="get_executor"):
            isac.run_study(*study, 12, executor=client)


def test_an_interrupted_study_runs_only_what_is_missing(tmp_path, plain):
    calls, path = [], tmp_path / "study.jsonl"

    def counted(rng, **point):
        calls.append(point)
        if len(calls) == 101:
            raise KeyboardInterrupt
        return noisy(rng, **point)

    with pytest.raises(KeyboardInterrupt):
        isac.run_study(counted, SWEEP, 40, path=path)
    path.write_bytes(path.read_bytes()[:-9])  # as a kill leaves it
    assert isac.run_study(counted, SWEEP, 40, rms="error", path=path).rows == plain.rows
    assert len(calls) == 101 + (160 - 99) + 4 * 3  # and three again at each point
    assert isac.run_study(counted, SWEEP, 40, rms="error", path=path).rows == plain.rows
    assert len(calls) == 174 + 4 * 3
    for trials in 50, 10:
        expected = isac.run_study(noisy, SWEEP, trials).rows
        assert isac.run_study(counted, SWEEP, trials, path=path).rows == expected


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_script_shows_its_bar_and_ends_with_its_workers(tmp_path, ending):
    """Its trials at 8 never end. They hold the pipe, which closes only once they are gone."""
    (tmp_path / "script.py").write_text(
        "import signal, threading\n"
        "from gnuradio import isac\n"
        "from gnuradio.isac.studies import workers\n"
        "workers.THREADS = 2\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def constant(rng, x):\n"
        "    threading.Event().wait(0.6 if x == 7 else None)  # until the bar is due\n"
        "    return {'x2': 2 * x}\n"
        "isac.run_study(constant, {'x': [7, 8]}, 2, path='s')\n"
    )
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    pipes = {"stdout": subprocess.PIPE, "stderr": terminal}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, **pipes) as script:
        try:
            shown = b""
            while b"/4 " not in shown:
                assert select.select([screen], [], [], PATIENCE_S)[0], shown
                shown += os.read(screen, 4096)
            with pytest.raises(ValueError, match="still running"):
                isac.run_study(constant, {"x": [7, 8]}, 2, path=tmp_path / "s")
            script.send_signal(ending)
            script.communicate(timeout=PATIENCE_S)
        finally:
            script.kill()
            os.close(screen), os.close(terminal)
    assert script.returncode == -ending
    assert json.loads((tmp_path / "s").read_text().splitlines()[1])["outcome"] == {"x2": [14]}


def test_a_file_of_version_1_is_read(tmp_path):
    (tmp_path / "s").write_text(STORED)
    result = isac.run_study(constant, {"x": [7]}, 5, path=tmp_path / "s")
    assert result.values("x2").tolist() == [14, 14, 14, 19, 14]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STORED.replace('"seed": 0', '"seed": 4'), "another study: its seed is 4, not 0"),
        (STORED.replace("[7]", "[7, 8]"), "another study: its sweep"),
        (STORED.replace("constant", "other"), "another study: its function"),
        (STORED.replace("14.0", "21.0"), "another study: trial 0 .* another x2"),
        (STORED.replace('"version": 1', '"version": 2'), "version 2"),
        ("my notes", "not a study's file"),
        ("[1]\n", "not a study's file"),
    ],
    ids=["seed", "sweep", "function", "code", "version", "text", "json"],
)
def test_another_file_is_refused_and_left_as_it_is(tmp_path, text, cause):
    (tmp_path / "s").write_text(text)
    with pytest.raises(ValueError, match=cause):
        isac.run_study(constant, {"x": [7]}, 5, path=tmp_path / "s")
    assert (tmp_path / "s").read_text() == text


@pytest.mark.parametrize("cores", [1, 2])
def test_a_trial_that_fails_is_named(cores, monkeypatch):
    monkeypatch.setattr(workers, "THREADS", cores)
    calls = []
    with pytest.raises(RuntimeError, match=r"trial \d at \{'x': 0\} failed: ZeroDivisionError"):
        isac.run_study(lambda _, x: calls.append(x) or {"y": 1 / x}, {"x": [1, 0, 2]}, 9)
    assert calls == [1, 0] * (cores == 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trial": 3}, "must be a function"),
        ({"trial": lambda _, x: 3}, "must return a dictionary"),
        ({"trial": lambda _, x: {"y": 1j}}, "y must be a boolean"),
        ({"trial": lambda _, x: {"x": 1}}, "two columns 'x'"),
        ({"sweep": [1, 2]}, "sweep must be like"),
        ({"sweep": {"x": 1}}, "x must be a list"),
        ({"sweep": {"x": "qpsk"}}, "x must be a list"),
        ({"sweep": {"x": []}}, "no values"),
        ({"sweep": {"x": [1, 1]}}, "has 1 twice"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"path": "/no/such/folder"}, "there is no folder"),
        ({"path": os.devnull}, "read again"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        isac.run_study(**{"trial": constant, "sweep": {"x": [1]}, "trials": 2} | changes)


def test_a_misspelt_rms_is_refused_before_the_trials_are_spent():
    calls = []
    with pytest.raises(ValueError, match="rms names 'eror'"):
        isac.run_study(lambda _: calls.append(1) or {"error": 1}, {}, 64, rms="eror")
    assert len(calls) == 1
