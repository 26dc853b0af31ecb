"""The decisions of ./run, in a checkout of its own where every tool is a stand-in that logs."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from harness import PATIENCE_S, ROOT

REAL_TOOLS = "bash sh cat cksum cmp cp dirname env find grep ln ls mkdir readlink rm sort touch"
STAND_INS = {
    "c++": "",
    "ctest": 'echo "$PYTEST_ADDOPTS"',
    "make": "",
    "nproc": "echo 2",
    "pkg-config": "",
    "cmake": '[ "$1" != -S ] || echo "CMAKE_HOME_DIRECTORY:INTERNAL=$2" >"$4/CMakeCache.txt"',
    "python3": """case "$*" in
        "-m venv "*) mkdir -p "$4/bin" && ln -s "$0" "$4/bin/python" ;;
        *requirements.py*) echo scikit-rf ;;
        *apps/gr_isac*) echo ran ;;
        esac""",
}
# It is killed, or fails, when told to for a command line that holds the given words.
LOGGER = """#!/bin/sh
echo "${0##*/} $*" >>"$LOG"
case "${0##*/} $*" in *"$KILL_AT"*) kill -9 $PPID; exit ;; *"$FAIL_AT"*) exit 1 ;; esac
"""


class Machine:
    def __init__(self, folder):
        self.checkout, self.tools, self.log = folder / "a checkout", folder / "bin", folder / "log"
        shutil.copytree(ROOT, self.checkout, ignore=shutil.ignore_patterns("build*", ".*", "docs"))
        self.tools.mkdir()
        for name in REAL_TOOLS.split():
            (self.tools / name).symlink_to(shutil.which(name))
        for name, script in STAND_INS.items():
            self.add(name, script)

    def add(self, name, script=""):
        (self.tools / name).write_text(LOGGER + script)
        (self.tools / name).chmod(0o755)

    def add_apt(self, lacking):
        """The package that it lacks is installed once a file has its name, after the log's."""
        listing = 'shift 3; for p; do [ "$p" = {} -a ! -e "$LOG.$p" ] || echo "installed $p"; done'
        self.add("dpkg-query", listing.format(lacking))
        self.add("apt-get"), self.add("dpkg"), self.add("sudo", '"$@"')

    def run(self, command="demo", kill_at="never", fail_at="never", **others):
        """The finished process, and the log of the tools that it called."""
        self.log.write_text("")
        variables = {"PATH": self.tools, "LOG": self.log, "KILL_AT": kill_at, "FAIL_AT": fail_at}
        done = subprocess.run(
            [self.checkout / "run", command],
            env=variables | others,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        return done, self.log.read_text()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_second_run_only_runs(machine):
    done, log = machine.run()
    assert (done.stdout, "pip install" in log, "cmake --build" in log) == ("ran\n", True, True)
    done, log = machine.run()
    assert (done.stdout, done.stderr, len(log.splitlines())) == ("ran\n", "", 1)
    (machine.checkout / "lib" / "new.cc").touch()
    (built := machine.checkout / "build/run/old.o").touch()
    assert "cmake --build" in machine.run()[1] and built.exists()


def test_without_apt_it_lists_what_is_missing(machine):
    (machine.tools / "cmake").unlink()
    done, _ = machine.run(fail_at="import gnuradio")
    assert (done.returncode, done.stdout) == (1, "")
    assert "found no GNU Radio for a python3 on PATH, cmake, and there is no apt" in done.stderr
    assert "libfftw3-dev" in done.stderr


def test_it_announces_and_installs_only_what_is_missing(machine):
    machine.add_apt(lacking="cmake")
    done, log = machine.run()
    assert "apt-get: cmake\n" in done.stderr
    assert re.search(r"^apt-get install .*=300 cmake$", log, re.MULTILINE)
    assert ("sudo" in log) == (os.geteuid() != 0)


@pytest.mark.parametrize(
    ("step", "redone", "kept"),
    [
        ("=300 cmake", "dpkg --configure", None),
        ("-m venv", "-m venv", None),
        ("pip install", "-m venv", None),
        ("cmake --build", "cmake --build", "-m venv"),
    ],
)
def test_an_interrupted_step_is_redone(machine, step, redone, kept):
    machine.add_apt(lacking="cmake")
    assert machine.run(kill_at=step)[0].stdout == ""
    (remains := machine.checkout / "build/run/half-written.o").touch()
    done, log = machine.run()
    assert (done.stdout, redone in log, remains.exists()) == ("ran\n", True, False)
    assert kept is None or kept not in log


def test_a_moved_checkout_is_rebuilt_without_pip(machine, tmp_path):
    machine.run()
    (machine.checkout / "build/run/old.o").touch()
    machine.checkout = machine.checkout.rename(tmp_path / "moved")
    done, log = machine.run()
    assert not (machine.checkout / "build/run/old.o").exists()
    assert (done.stdout, "pip install" in log, f"cmake -S {machine.checkout}" in log) == (
        "ran\n",
        False,
        True,
    )


def test_it_goes_on_without_pip_but_not_without_a_build(machine):
    done, _ = machine.run(fail_at="pip install")
    assert (done.stdout, "going on without scikit-rf" in done.stderr) == ("ran\n", True)
    (machine.checkout / "lib" / "new.cc").touch()
    for _ in range(2):
        done, _ = machine.run(fail_at="cmake --build")
        assert (done.returncode, done.stdout) == (1, "")


def test_a_package_that_arrives_later_is_configured_for(machine):
    machine.add_apt(lacking="libuhd-dev")
    machine.run()
    assert "cmake -S" not in machine.run()[1]
    machine.log.with_suffix(".libuhd-dev").touch()
    assert "cmake -S" in machine.run()[1]


def test_the_tests_look_for_uhd_again_and_may_skip_only_without_apt(machine):
    machine.run()
    done, log = machine.run("test")
    assert ("cmake -S" in log, "--skips-fail" in done.stdout) == (True, False)
    machine.add_apt(lacking="none")
    assert "--skips-fail" in machine.run("test")[0].stdout


def test_a_wrong_setting_is_refused(machine):
    done, log = machine.run(ISAC_WERROR="maybe")
    assert (done.returncode, log, "ISAC_WERROR must be ON or OFF" in done.stderr) == (2, "", True)


def test_a_skip_is_named_and_one_for_want_of_a_library_fails(tmp_path):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_file.py").write_text("import pytest; pytest.importorskip('absent')")
    (tmp_path / "test_some.py").write_text(
        "import pytest\n"
        "def test_library(): pytest.importorskip('absent')\n"
        "def test_machine(): pytest.skip('unshare -n is unavailable')\n"
    )
    options = ["--skips-fail", "--skips-to=log", "--continue-on-collection-errors"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "1 failed, 1 skipped, 1 error" in done.stdout, done.stdout
    named = "Skipped test_some.py::test_machine: unshare -n is unavailable\n"
    assert (tmp_path / "log").read_text() == named
