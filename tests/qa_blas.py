"""BLAS has one thread while our work runs, and the user's number again afterwards."""

import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import blocks, isac
from harness import running, top_block

threadpoolctl = pytest.importorskip("threadpoolctl")
LIBRARIES = threadpoolctl.ThreadpoolController().select(user_api="blas")
USERS = 3


def threads():
    return max(library["num_threads"] for library in LIBRARIES.info())


@pytest.fixture(autouse=True)
def users_threads():
    if not LIBRARIES.info():
        pytest.skip("this BLAS has no threads")
    with LIBRARIES.limit(limits=USERS):
        yield
        assert threads() == USERS


def endless():
    graph = top_block()
    graph.connect(isac.ofdm_source(isac.Waveform(symbols_per_frame=2)), blocks.null_sink(8))
    return graph


def test_it_lasts_until_the_last_flowgraph_stops():
    with running(endless()):
        with running(second := endless()):
            second.lock()
            second.unlock()
            assert threads() == 1
        assert threads() == 1


def test_a_trial_has_one_thread():
    study = isac.run_study(lambda rng, x: {"threads": threads()}, {"x": [0]}, 4)
    assert study.values("threads").tolist() == [1] * 4


def test_a_detector_that_fails_leaves_no_limit_behind():
    class Failing:
        def find_targets(self, measurement):
            raise KeyError(f"with {threads()} thread")

    channel = np.random.default_rng(0).normal(size=(32, 32)) + 0j
    with pytest.raises(Exception, match="with 1 thread"):
        isac.sense_channel(channel, np.linspace(5e9, 5.1e9, 32), 1e-3, detector=Failing())


def test_the_radar_runs_without_threadpoolctl(tmp_path):
    (tmp_path / "threadpoolctl.py").write_text("raise ModuleNotFoundError('it is absent')")
    code = """
from gnuradio import blocks, gr, isac
graph, sink = gr.top_block(), blocks.vector_sink_c()
graph.connect(isac.ofdm_source(isac.Waveform(symbols_per_frame=2), frames=1), sink)
graph.run()
print(len(sink.data()))
"""
    path = os.pathsep.join([str(tmp_path), *sys.path])
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path}
    )
    assert int(printed) == isac.Waveform(symbols_per_frame=2).frame_len
