"""The other files test the kernels as they load. Each other build of them must agree with those."""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import kernel_outputs
import numpy as np
import pytest
from gnuradio.isac import bindings, dsp
from gnuradio.isac.bindings import samples
from gnuradio.isac.bindings.threads import most_threads

OTHERS = [name for name in bindings.INSTRUCTION_SETS if name != bindings.INSTRUCTION_SET]


def python(*arguments, **variables):
    command, environment = [sys.executable, *map(str, arguments)], os.environ | variables
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def expected():
    return kernel_outputs.outputs()


@pytest.mark.parametrize("name", OTHERS)
def test_an_instruction_set_gives_the_same_results(name, expected, tmp_path):
    done = python(kernel_outputs.__file__, tmp_path / "x.npz", ISAC_SIMD=name, ISAC_THREADS="1")
    assert done.returncode == 0, done.stderr
    found = np.load(tmp_path / "x.npz")
    assert found["instruction_set"] == name
    for key, value in expected.items():
        assert value.size and found[key].shape == value.shape, key
        assert np.allclose(found[key], value, rtol=0, atol=1e-4), key


@pytest.mark.parametrize("name", bindings.INSTRUCTION_SETS)
def test_only_the_chosen_build_is_loaded(name):
    code = "from gnuradio.isac.bindings import ofdm; print(open('/proc/self/maps').read())"
    words = python("-c", code, ISAC_SIMD=name).stdout.split()
    assert {word.split("/")[-2] for word in words if "libisac_kernels" in word} == {name}


@pytest.mark.parametrize("limit", [1, 2, 64])
def test_the_pool_has_a_thread_for_each_cpu_up_to_the_limit(limit):
    code = """
import os, numpy
from gnuradio.isac.dsp import isl
from threading import Thread
before = len(os.listdir("/proc/self/task"))
for _ in range(3):
    caller = Thread(target=isl, args=[numpy.ones((1024, 1024), "c8")])
    caller.start(), caller.join()
    while os.path.exists(f"/proc/self/task/{caller.native_id}"): pass
print(len(os.listdir("/proc/self/task")) - before)
"""
    expected = min(limit, most_threads()) - 1
    assert int(python("-c", code, ISAC_THREADS=str(limit)).stdout) == expected


def test_a_containers_quota_limits_the_pool(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32))
    monkeypatch.delenv("ISAC_THREADS", raising=False)
    assert most_threads(tmp_path) == 32
    for threads, files in [
        (
            8,
            {"sys/fs/cgroup/cpu/cpu.cfs_quota_us": 800, "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100},
        ),
        (8, {"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/b/cpu.max": "max 100000"}),
        (3, {"sys/fs/cgroup/a/cpu.max": "250000 100000"}),
    ]:
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        assert most_threads(tmp_path) == threads


@pytest.mark.parametrize("threads", [1, 7])
def test_the_number_of_threads_changes_no_bit(threads, expected):
    samples.set_threads(threads)
    try:
        found = kernel_outputs.outputs()
    finally:
        samples.set_threads(bindings.THREADS)
    assert [key for key in expected if not np.array_equal(found[key], expected[key])] == []


def test_a_forked_child_has_a_pool_of_its_own():
    x = np.random.default_rng(0).normal(size=(512, 1024)).astype(np.complex64)
    expected = dsp.isl(x)
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        np.testing.assert_array_equal(pool.submit(dsp.isl, x).result(60), expected)


@pytest.mark.parametrize("variable", ["ISAC_SIMD", "ISAC_THREADS"])
@pytest.mark.parametrize("value", ["mmx", "1x", "0", "-1", "1.5", "../baseline"])
def test_a_wrong_setting_is_named(variable, value, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ValueError, match=f"{variable} must be .*, not '{value}'"):
        bindings._load(), most_threads()


def test_a_command_refuses_a_wrong_setting_as_it_does_an_option(tmp_path):
    np.ones(2, np.complex64).tofile(tmp_path / "x.cf32")
    done = python("-m", "gnuradio.isac.cli", "analyze", tmp_path / "x.cf32", ISAC_THREADS="0")
    message = "gr_isac: ISAC_THREADS must be a whole number from 1 up, not '0'\n"
    assert (done.returncode, done.stderr) == (2, message)


def test_kernels_that_would_misread_numpy_2_are_refused(monkeypatch):
    for pybind11, numpy in ((2, 11), "1.26.4"), ((2, 12), "2.0.0"), ((3, 0), "2.4.6"):
        monkeypatch.setattr(samples, "PYBIND11", pybind11)
        monkeypatch.setattr(np, "__version__", numpy)
        bindings._check_numpy()
    monkeypatch.setattr(samples, "PYBIND11", (2, 9))
    with pytest.raises(ImportError, match=r"pybind11 2\.9, which gives wrong numbers with NumPy 2"):
        bindings._check_numpy()
