"""The other files test the kernels as they load. Each other build of them must agree with those."""

import os
import subprocess
import sys

import kernel_outputs
import numpy as np
import pytest
from gnuradio.isac import bindings
from gnuradio.isac.bindings import samples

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


@pytest.mark.parametrize(("threads", "helpers"), [("1", 0), ("", 1)])
def test_the_second_thread_can_be_switched_off(threads, helpers):
    code = """
import os, numpy
from gnuradio.isac.dsp import isl
before = len(os.listdir("/proc/self/task"))
isl(numpy.ones((256, 1024), "c8"))
print(len(os.listdir("/proc/self/task")) - before)
"""
    assert int(python("-c", code, ISAC_THREADS=threads).stdout) == helpers


@pytest.mark.parametrize("variable", ["ISAC_SIMD", "ISAC_THREADS"])
@pytest.mark.parametrize("value", ["mmx", "16", "1x", "0", "-1", "1.5", "../baseline"])
def test_a_wrong_setting_is_named(variable, value, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ValueError, match=f"{variable} must be .*, not '{value}'"):
        bindings._load()


def test_a_command_refuses_a_wrong_setting_as_it_does_an_option(tmp_path):
    np.ones(2, np.complex64).tofile(tmp_path / "x.cf32")
    done = python("-m", "gnuradio.isac.cli", "analyze", tmp_path / "x.cf32", ISAC_THREADS="16")
    assert (done.returncode, done.stderr) == (2, "gr_isac: ISAC_THREADS must be 1 or 2, not '16'\n")


def test_kernels_that_would_misread_numpy_2_are_refused(monkeypatch):
    for pybind11, numpy in ((2, 11), "1.26.4"), ((2, 12), "2.0.0"), ((3, 0), "2.4.6"):
        monkeypatch.setattr(samples, "PYBIND11", pybind11)
        monkeypatch.setattr(np, "__version__", numpy)
        bindings._check_numpy()
    monkeypatch.setattr(samples, "PYBIND11", (2, 9))
    with pytest.raises(ImportError, match=r"pybind11 2\.9, which gives wrong numbers with NumPy 2"):
        bindings._check_numpy()
