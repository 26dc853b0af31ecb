"""gr_isac doctor. It imports nothing that it examines, and opens no socket."""

import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click

from . import BROKEN_INSTALL, VERSION, _network, _probes
from ._installation import A_BLOCK, blocks_folder, find_companion, site_folder
from ._probes import probe
from ._report import json_option, report

_DEFAULT_RATE = 245.76e6
_SEE_NUMPY = "see NumPy, below"
_REINSTALL = "build and install gr-isac again; in a checkout, remove build/run"


class Finding(NamedTuple):
    """A `status` of "problem" stops gr-isac from working, and a "warning" only some part of it."""

    check: str
    status: str
    detail: str
    fix: str | None = None


class _Library(NamedTuple):
    module: str
    debian_package: str | None
    pip_package: str | None
    optional_for: str | None = None
    oldest_major: int = 0


_LIBRARIES = (
    _Library("scipy.signal", "python3-scipy", "scipy"),
    _Library("matplotlib.figure", "python3-matplotlib", "matplotlib"),
    _Library("tqdm", "python3-tqdm", "tqdm"),
    _Library("threadpoolctl", "python3-threadpoolctl", "threadpoolctl", "full speed", 3),
    _Library("skrf", None, "scikit-rf", "Touchstone files", oldest_major=1),
    _Library("h5py", "python3-h5py", "h5py", "MATLAB v7.3 and HDF5 files"),
    _Library("csiread", None, "csiread", "the logs of Wi-Fi cards"),
    _Library("pandas", "python3-pandas", "pandas", "result tables in Python"),
    _Library("zmq", "python3-zmq", "pyzmq", "the flowgraphs for several computers"),
    _Library("pyqtgraph", "python3-pyqtgraph", "pyqtgraph", "the live display"),
    _Library("gnuradio.uhd", "gnuradio", None, "USRPs"),
)


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Check the installation, and name the cause and the fix of each fault.

    It also tells what sample rate the network port holds, and what duty cycle the CPU does.
    The exit status is 1 if there is a problem, and 0 if there are only warnings.
    """
    findings = list(_examine())
    healthy = all(finding.status != "problem" for finding in findings)
    lines = []
    for check, status, detail, fix in findings:
        lines.append(f"{status:8} {check}: {detail}")
        lines += [f"{'':8} fix: {fix}"] if fix else []
    result = {"ok": healthy, "checks": [finding._asdict() for finding in findings]}
    report(result, "\n".join(lines), as_json)
    if not healthy:
        sys.exit(BROKEN_INSTALL)


def _examine() -> Iterator[Finding]:
    """Leaves out what could only repeat an earlier problem."""
    yield Finding("gr-isac", "ok", VERSION)
    yield Finding("Python", "ok", f"{sys.version.split()[0]}, {sys.executable}")
    yield (gnu_radio := _gnu_radio())
    has_gnu_radio = gnu_radio.status == "ok"
    yield (numpy := _numpy(with_gnu_radio=has_gnu_radio or gnu_radio.fix == _SEE_NUMPY))
    if has_kernels := numpy.status == "ok":
        yield (kernels := _kernels())
        has_kernels = kernels.status == "ok"
    yield _import_path()
    yield _command_path()
    if has_gnu_radio:
        yield _companion()
        yield _blocks()
    if has_gnu_radio and numpy.status == "ok":
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            plots = pool.submit(_plots)
            yield from pool.map(_library, _LIBRARIES)
            yield plots.result()
    for check, read in ("socket buffers", _network.socket_buffers), ("MTU", _network.mtu):
        detail, fix = read()
        yield Finding(check, "warning" if fix else "ok", detail, fix)
    yield Finding("link", "ok", _network.holds(_DEFAULT_RATE))
    if has_kernels:
        yield _cpu()


def _gnu_radio() -> Finding:
    ok, text = probe(_probes.GNU_RADIO)
    if ok and text.lstrip("v").startswith("3.10."):
        return Finding("GNU Radio", "ok", text)
    if ok:
        return Finding("GNU Radio", "problem", f"this is {text}", "install GNU Radio 3.10")
    detail = f"{sys.executable} cannot import it: {text}"
    if "numpy" in text.lower() or "initialization failed" in text:  # pybind11's words for it
        return Finding("GNU Radio", "problem", detail, _SEE_NUMPY)
    candidates = [str(Path(folder, "python3")) for folder in (*os.get_exec_path(), "/usr/bin")]
    others = (path for path in dict.fromkeys(candidates) if os.access(path, os.X_OK))
    other = next((path for path in others if probe(_probes.GNU_RADIO, path, os.environ).ok), None)
    if other is None:
        fix = "install GNU Radio 3.10 with its Python bindings: apt-get install gnuradio"
    else:
        fix = (
            f"{other} has it. Install gr-isac in an environment made with `{other} -m venv "
            f"--system-site-packages`, or with `cmake -DPython_EXECUTABLE={other}`"
        )
    return Finding("GNU Radio", "problem", detail, fix)


def _numpy(with_gnu_radio: bool) -> Finding:
    folders = probe(_probes.NUMPY_FOLDERS).text.splitlines()
    ok, text = probe(_probes.NUMPY)
    detail = f"{text}, {folders[0]}" if folders else text
    if ok and with_gnu_radio:
        ok, text = probe(_probes.NUMPY_IN_GNU_RADIO)
        detail += "" if ok else f", does not match GNU Radio: {text}"
    if ok:
        return Finding("NumPy", "ok", detail)
    if len(folders) > 1:
        fix = f"it hides {folders[-1]}. Remove it: {_pip('uninstall numpy')}"
    else:
        fix = (
            "use the NumPy that GNU Radio was built with: apt-get install --reinstall python3-numpy"
        )
    return Finding("NumPy", "problem", detail, fix)


def _kernels() -> Finding:
    ok, text = probe(_probes.KERNELS)
    if ok:
        return Finding("kernels", "ok", f"they load for {text}, and give three known ISLs")
    built = list(site_folder().glob("gnuradio/isac/bindings/*.so"))
    suffix = sysconfig.get_config_var("EXT_SUFFIX")
    if built and not any(path.name.endswith(suffix) for path in built):
        text += f". {built[0].name} was built for another Python"
    fix = "install FFTW: apt-get install libfftw3-single3" if "libfftw" in text else _REINSTALL
    fix = "correct that variable, or unset it" if "ISAC_" in text else fix
    return Finding("kernels", "problem", text, fix)


def _cpu() -> Finding:
    ok, text = probe(_probes.CAPACITY)
    if ok:
        return Finding("CPU", "ok", f"with the default waveform and 18 frames a map, {text}")
    return Finding("CPU", "warning", f"the radar did not run: {text}", "see the problems above")


def _import_path() -> Finding:
    """The launcher finds the package by itself, but the user's own scripts do not."""
    site = site_folder()
    ok, text = probe(_probes.SITE_FOLDER, environment=os.environ)
    if ok and Path(text) == site:
        return Finding("Python path", "ok", f"gnuradio.isac is in {site}")
    if ok:
        detail = f"scripts and flowgraphs get another gnuradio.isac, from {text}"
        return Finding(
            "Python path", "warning", detail, f"uninstall it, or {_export('PYTHONPATH', site)}"
        )
    detail = f"{site} is not on it, so scripts and flowgraphs cannot import gnuradio.isac"
    return Finding("Python path", "warning", detail, _export("PYTHONPATH", site))


def _command_path() -> Finding:
    launcher, found = Path(os.path.normpath(Path.cwd() / sys.argv[0])), shutil.which("gr_isac")
    if launcher.parts[-2:] != ("bin", "gr_isac"):
        return Finding("PATH", "ok", "gr_isac was not started from an installed prefix")
    if found and launcher.samefile(found):
        return Finding("PATH", "ok", f"gr_isac is {found}")
    detail = f"gr_isac is another copy, {found}" if found else f"{launcher.parent} is not on it"
    return Finding("PATH", "warning", detail, _export("PATH", launcher.parent))


def _companion() -> Finding:
    companion = find_companion()
    if companion is None:
        fix = "apt-get install gnuradio, or put GNU Radio's bin folder on PATH"
        return Finding("Companion", "warning", "there is no gnuradio-companion on PATH", fix)
    ok, text = probe(_probes.GTK)
    if not ok:
        fix = "apt-get install gir1.2-gtk-3.0 python3-gi-cairo"
        return Finding("Companion", "warning", f"it needs GTK 3: {text}", fix)
    return Finding("Companion", "ok", str(companion))


def _blocks() -> Finding:
    ours = blocks_folder()
    if ours is None:
        return Finding("blocks", "warning", f"{A_BLOCK} and the rest are not installed", _REINSTALL)
    ok, text = probe(_probes.BLOCK_PATHS, environment=os.environ)
    if not ok:
        fix = "apt-get install --reinstall gnuradio"
        return Finding("blocks", "warning", f"Companion's settings cannot be read: {text}", fix)
    loaded = [found.parent for line in text.splitlines() for found in Path(line).rglob(A_BLOCK)]
    if loaded and loaded[-1].samefile(ours):
        return Finding("blocks", "ok", f"Companion finds them in {ours}")
    if loaded:
        detail = f"Companion takes those in {loaded[-1]}, not those in {ours}"
        return Finding("blocks", "warning", detail, "uninstall the copy that you do not use")
    fix = f"start it with `gr_isac grc`, or {_export('GRC_BLOCKS_PATH', ours)}"
    return Finding("blocks", "warning", f"Companion does not look in {ours}", fix)


def _library(library: _Library) -> Finding:
    name = library.module if library.pip_package is None else library.module.partition(".")[0]
    ok, text = probe(f"import {library.module}, {name} as m; print(getattr(m, '__version__', ''))")
    if ok and library.oldest_major and int(text.partition(".")[0]) < library.oldest_major:
        ok, text = False, f"version {text} is older than {library.oldest_major}.0"
    if ok:
        return Finding(name, "ok", text or "it imports")
    fixes = [f"apt-get install {library.debian_package}"] if library.debian_package else []
    if library.pip_package:  # which must not bring another NumPy along
        numpy = probe(_probes.NUMPY).text
        fixes.append(_pip(f"install --upgrade {library.pip_package} numpy=={numpy}"))
    fix = ", or ".join(fixes)
    if library.optional_for:
        return Finding(
            name, "warning", f"{text}. It is needed only for {library.optional_for}", fix
        )
    return Finding(name, "problem", text, fix)


def _plots() -> Finding:
    ok, text = probe(_probes.QT_PLOTS)
    if ok:
        return Finding("gnuradio.qtgui", "ok", "it imports")
    fix = "apt-get install gnuradio"
    if "Qt 6" in text:
        fix = "install a Qwt for Qt 5: conda install 'qwt=6.3.0=*_0'"
    return Finding("gnuradio.qtgui", "warning", f"{text}. It is needed only for windows", fix)


def _pip(arguments: str) -> str:
    """Debian's own interpreter lets pip work only with a further flag."""
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    flag = " --break-system-packages" if sys.prefix == sys.base_prefix and marker.exists() else ""
    return f"{shlex.quote(sys.executable)} -m pip {arguments}{flag}"


def _export(variable: str, folder: Path) -> str:
    return f'export {variable}="{folder}${{{variable}:+:${variable}}}"'
