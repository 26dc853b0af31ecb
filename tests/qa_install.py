"""Installing and uninstalling with CMake, and `doctor` and `grc` on good and broken installs."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from gnuradio.isac.cli import _network, _probes
from harness import BUILD, PATIENCE_S, ROOT


def call(*command, cwd, **variables):
    """Runs a command as from a shell that knows nothing of the checkout or its build."""
    environment = dict(os.environ)
    for name in ("PYTHONPATH", "GRC_BLOCKS_PATH"):
        folders = environment.pop(name, "").split(os.pathsep)
        outside = [f for f in folders if f and not any(map(Path(f).is_relative_to, (ROOT, BUILD)))]
        environment[name] = os.pathsep.join(filter(None, [str(variables.pop(name, "")), *outside]))
    environment.update({name: str(value) for name, value in variables.items()})
    options = {"capture_output": True, "text": True, "timeout": 2 * PATIENCE_S}
    return subprocess.run(list(map(str, command)), cwd=cwd, env=environment, **options)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A prefix and its manifest. The build folder's own manifest is left as it is."""
    if not (BUILD / "cmake_install.cmake").exists():
        pytest.skip("gnuradio.isac was not imported from a build folder")
    folder = tmp_path_factory.mktemp("install")
    prefix, component = folder / "a prefix", "Unspecified"
    done = call(
        "cmake", "--install", BUILD, "--prefix", prefix, "--component", component, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    manifest = BUILD / f"install_manifest_{component}.txt"
    return prefix, Path(shutil.move(manifest, folder))


@pytest.fixture
def prefix(installed, tmp_path):
    """A copy of the prefix: it must work wherever it is moved."""
    return shutil.copytree(installed[0], tmp_path / "moved prefix")


def gr_isac(prefix, *arguments, **variables):
    return call(prefix / "bin" / "gr_isac", *arguments, cwd=prefix.parent, **variables)


def doctor(prefix, **variables):
    done = gr_isac(prefix, "doctor", "--json", **variables)
    result = json.loads(done.stdout)
    assert done.returncode == (0 if result["ok"] else 1)
    return {check["check"]: check for check in result["checks"]}


def package(prefix):
    (found,) = prefix.glob("lib*/**/gnuradio/isac")
    return found


def shadow(folder, module, code):
    """A folder for PYTHONPATH, with a module that hides the real one."""
    (folder / "shadow" / module).mkdir(parents=True)
    (folder / "shadow" / module / "__init__.py").write_text(code)
    return folder / "shadow"


def test_a_private_prefix_works_whatever_python3_is(prefix, tmp_path):
    (tmp_path / "python3").symlink_to(shutil.which("false"))
    (tmp_path / "numpy.py").write_text("raise SystemExit('the current folder was imported')")
    np.ones(2, np.complex64).tofile(tmp_path / "x.cf32")
    done = gr_isac(prefix, "analyze", "x.cf32", "--json", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert json.loads(done.stdout)["isl"] == pytest.approx(1 / 4)
    for source, target in [("grc", "grc/blocks"), ("apps", "examples/isac")]:
        patterns = "*.yml", "*.grc", "notebooks/*.py"
        wanted = {file.name for pattern in patterns for file in (ROOT / source).glob(pattern)}
        assert {file.name for file in (prefix / "share/gnuradio" / target).rglob("*.*")} == wanted


def test_the_version_is_that_of_the_packages_and_the_citation(prefix):
    name, version = gr_isac(prefix, "--version").stdout.split()
    assert f'name = "{name}"\nversion = "{version}"' in (ROOT / "pyproject.toml").read_text()
    assert (ROOT / "debian/changelog").read_text().startswith(f"{name} ({version}) ")
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def test_doctor_names_paths_and_a_missing_library_and_its_fixes_work(prefix, tmp_path):
    without_skrf = shadow(tmp_path, "skrf", "raise ModuleNotFoundError('no skrf')")
    checks = doctor(prefix, PYTHONPATH=without_skrf)
    assert {checks[name]["status"] for name in ("GNU Radio", "NumPy", "kernels")} == {"ok"}
    assert "rmem_max is" in checks["socket buffers"]["detail"] and "MTU" in checks
    assert checks["skrf"]["status"] == "warning"
    assert "Touchstone" in checks["skrf"]["detail"]
    assert f"scikit-rf numpy=={np.__version__}" in checks["skrf"]["fix"]
    if "another" in checks["Python path"]["detail"] or "takes" in checks["blocks"]["detail"]:
        pytest.skip("another gr-isac is installed")
    paths = ("Python path", "PATH", "blocks")
    assert {checks[name]["status"] for name in paths} == {"warning"}

    exports = [checks[name]["fix"][checks[name]["fix"].index("export") :] for name in paths]
    done = call("sh", "-c", "; ".join([*exports, "gr_isac doctor"]), cwd=tmp_path)
    assert all(f"ok       {name}:" in done.stdout for name in paths), done.stdout


def test_an_interpreter_without_gnu_radio(prefix, tmp_path):
    assert call(sys.executable, "-m", "venv", "--without-pip", "bare", cwd=tmp_path).returncode == 0
    command = [tmp_path / "bare/bin/python", prefix / "bin/gr_isac", "doctor"]
    if call(command[0], "-c", "import gnuradio.gr", cwd=tmp_path).returncode == 0:
        pytest.skip("GNU Radio is on PYTHONPATH")
    assert "python3-click" in call(*command, cwd=tmp_path).stderr

    (site,) = tmp_path.glob("bare/lib/*/site-packages")
    (site / "click").symlink_to(Path(click.__file__).parent)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = call(*command, cwd=tmp_path, PATH=path)
    assert done.returncode == 1
    assert f"problem  GNU Radio: {command[0]} cannot import it" in done.stdout
    assert "-m venv --system-site-packages" in done.stdout


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise ImportError('a page\\n\\nwrong ABI')", "wrong ABI"),
        ("__version__ = '9.0'", "does not match GNU Radio"),
        ("import os; os.kill(os.getpid(), 9)", "crashes"),
    ],
)
def test_a_numpy_that_does_not_match(prefix, tmp_path, code, cause):
    numpy = doctor(prefix, PYTHONPATH=shadow(tmp_path, "numpy", code))["NumPy"]
    assert (numpy["status"], cause in numpy["detail"]) == ("problem", True)
    assert "-m pip uninstall numpy" in numpy["fix"]


def test_gnu_radio_built_for_another_numpy(prefix, tmp_path):
    """What GNU Radio for NumPy 1 prints under NumPy 2: the last line does not mention NumPy."""
    folder = shadow(tmp_path, "gnuradio", f"__path__.append({str(package(prefix).parent)!r})")
    (folder / "gnuradio" / "gr.py").write_text(
        "import sys; print('AttributeError: _ARRAY_API not found', file=sys.stderr)\n"
        "raise ImportError('initialization failed')"
    )
    checks = doctor(prefix, PYTHONPATH=folder)
    assert "built for another NumPy" in checks["GNU Radio"]["detail"]
    assert checks["NumPy"]["status"] == "problem"


def test_a_kernel_that_does_not_load_is_never_swallowed(prefix, tmp_path):
    for module in package(prefix).glob("bindings/*.so"):
        module.rename(module.with_name(f"{module.name.partition('.')[0]}.cpython-39-other.so"))
    np.ones(2, np.complex64).tofile(tmp_path / "x.cf32")
    done = gr_isac(prefix, "analyze", "x.cf32")
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert "gnuradio.isac.bindings" in line
    assert "gr_isac doctor" in line
    kernels = doctor(prefix)["kernels"]
    assert (kernels["status"], "for another Python" in kernels["detail"]) == ("problem", True)


def test_doctor_notices_kernels_that_give_each_row_the_same_result(monkeypatch):
    """So does a pybind11 that is too old for NumPy, whose arrays have a stride of zero."""
    monkeypatch.setattr("gnuradio.isac.dsp.correlation.isl", lambda rows: np.full(3, 6 / 169))
    with pytest.raises(AssertionError, match="three rows"):
        exec(_probes.KERNELS, {})


def test_doctor_notices_plots_that_load_two_versions_of_qt(monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio.qtgui", sys)

    def examine(loaded):
        exec(_probes.QT_PLOTS, {"open": lambda _: io.StringIO(loaded)})

    examine("libQt5Core.so.5")
    with pytest.raises(AssertionError, match="both Qt 5 and Qt 6"):
        examine("libQt5Core.so.5 libQt6Core.so.6")


def test_the_build_refuses_a_pybind11_that_is_too_old_for_numpy(tmp_path):
    (tmp_path / "pybind11Config.cmake").touch()
    (tmp_path / "pybind11ConfigVersion.cmake").write_text(
        "set(PACKAGE_VERSION 2.11.1)\n"
        "if(NOT PACKAGE_FIND_VERSION VERSION_GREATER 2.11.1)\n"
        "set(PACKAGE_VERSION_COMPATIBLE TRUE)\nendif()"
    )
    (tmp_path / "FindPython.cmake").touch()
    (tmp_path / "pybind11.py").write_text(f"def get_cmake_dir(): return {str(tmp_path)!r}")
    (tmp_path / "numpy.py").write_text("__version__ = '2.0.0'")
    places = ("SYSTEM_ENVIRONMENT_PATH", "CMAKE_SYSTEM_PATH", "CMAKE_PATH")
    options = [f"-DCMAKE_FIND_USE_{place}=OFF" for place in places]
    options += [f"-DPython_EXECUTABLE={sys.executable}", f"-DCMAKE_MODULE_PATH={tmp_path}"]
    done = call("cmake", *options, "-P", ROOT / "cmake/Interpreter.cmake", cwd=tmp_path)
    assert (done.returncode, "NumPy 2.0.0 needs pybind11 2.12" in done.stderr) == (1, True)


def test_doctor_reads_what_an_x410_needs_of_the_network(tmp_path):
    def write(folder, **files):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (tmp_path / folder / name).write_text(f"{value}\n")

    assert "rmem_max is unreadable" in _network.socket_buffers(tmp_path)[0]
    write("proc/sys/net/core", rmem_max=212992, wmem_max=25_000_000)  # 20 ms of 10 Gbit/s
    write("sys/class/net/bridge", type=1, mtu=9000, speed=100_000)
    write("sys/class/net/office", type=1, mtu=1500, speed=1000, device="")
    assert _network.socket_buffers(tmp_path)[1].endswith("-w net.core.rmem_max=25000000")
    assert "PORT mtu 9000" in _network.mtu(tmp_path)[1]
    assert _network.most_sample_rate(tmp_path) == 10e6
    write("sys/class/net/qsfp", type=1, mtu=8000, speed=10_000, device="")
    detail, fix = _network.mtu(tmp_path)
    assert detail.startswith("office has 1500 at 1 Gbit/s, qsfp has 8000 at 10 Gbit/s. ")
    assert fix.endswith(", sudo ip link set qsfp mtu 9000")
    write("proc/sys/net/core", rmem_max=25_000_000)
    write("sys/class/net/qsfp", mtu=9000)
    assert (_network.socket_buffers(tmp_path)[1], _network.mtu(tmp_path)[1]) == (None, None)
    write("sys/class/net/qsfp", speed=100_000)
    assert _network.socket_buffers(tmp_path)[1].count("mem_max=250000000") == 2
    assert 0.95 < _network.most_sample_rate(tmp_path) * 32 / 100e9 < 1
    for rate, kind in (7.68e6, 1), (245.76e6, 10), (491.52e6, 100):
        assert _network.holds(rate, tmp_path).endswith(f"needs {kind} GbE")


def test_help_outlives_a_command_that_cannot_be_imported(prefix):
    (package(prefix) / "cli" / "analyze.py").write_text("import absent_library")
    done = gr_isac(prefix, "--help")
    assert done.returncode == 0
    assert "'absent_library'. For the fix, run: gr_isac doctor" in " ".join(done.stdout.split())


def test_grc_copies_an_example_out_and_opens_it(prefix, tmp_path):
    example = prefix / "share/gnuradio/examples/isac/sample.grc"
    example.write_text("options: {parameters: {title: A sample}}")
    listed = json.loads(gr_isac(prefix, "grc", "--list", "--json").stdout)["examples"]
    assert {"name": "sample", "title": "A sample", "file": str(example)} in listed
    assert "sample" in gr_isac(prefix, "grc", "absent").stderr
    assert "DISPLAY" in gr_isac(prefix, "grc", "sample", DISPLAY="", WAYLAND_DISPLAY="").stderr
    assert gr_isac(prefix, "grc", "sample", "--copy-only").returncode == 0
    assert (tmp_path / "sample.grc").read_text() == example.read_text()
    (tmp_path / "sample.grc").write_text("edited")
    assert "will not overwrite" in gr_isac(prefix, "grc", "sample.grc", "--copy-only").stderr

    stand_in = tmp_path / "gnuradio-companion"
    stand_in.write_text(
        "#!/absent/python3\nimport os, sys, gnuradio.isac\n"
        "print(open(sys.argv[1]).read(), gnuradio.isac.__path__, os.environ['GRC_BLOCKS_PATH'])"
    )
    stand_in.chmod(0o755)
    done = gr_isac(prefix, "grc", "sample", PATH=tmp_path, DISPLAY=":0")
    blocks = prefix / "share/gnuradio/grc/blocks"
    assert done.stdout.startswith(f"edited {[str(package(prefix))]} {blocks}"), done.stderr


def test_uninstalling_leaves_only_what_is_not_ours(installed, tmp_path):
    original, manifest = installed
    prefix = shutil.copytree(original, tmp_path / original.relative_to("/"))
    assert (
        gr_isac(prefix, "--help", PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX="").returncode
        == 0
    )
    assert list(prefix.rglob("__pycache__"))
    (mine := prefix / "share/gnuradio/examples/isac/mine.grc").touch()
    script = ROOT / "cmake" / "uninstall.cmake"
    done = call("cmake", f"-DMANIFEST={manifest}", "-P", script, cwd=tmp_path, DESTDIR=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path for path in prefix.rglob("*") if path.is_file()] == [mine]
    assert not list(prefix.glob("lib*/**/isac"))
