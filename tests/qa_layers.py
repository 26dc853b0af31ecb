"""Imports point one way, link formats stand apart, and dsp needs no GNU Radio, Qt or files."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from harness import ROOT

PACKAGE = ROOT / "python" / "isac"
LINK = PACKAGE / "dsp" / "link"
LAYERS = ["bindings", "dsp", "io blocks", "studies", "sensing radio figures gui", "api", "cli"]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer.split()}
GNU_RADIO, QT = {"gnuradio", "pmt"}, {"PyQt5", "pyqtgraph"}
BARRED = {
    "dsp": GNU_RADIO | QT | {"matplotlib", "pathlib", "os", "io", "json", "sigmf", "skrf", "click"},
    "io": GNU_RADIO | QT | {"isac.blocks", "click"},
    "sensing": GNU_RADIO | QT | {"isac.blocks", "matplotlib", "click"},
    "studies": GNU_RADIO | QT | {"isac.blocks", "matplotlib", "click"},
    "blocks": QT | {"matplotlib", "click"},
    "radio": QT | {"matplotlib", "click"},
    "api": GNU_RADIO | QT | {"isac.blocks", "click"},
    "figures": GNU_RADIO | QT | {"click"},
}


def imported_by(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def files_imported_by(path):
    """Ours. A name that is no module stands for the module that it is taken from."""
    for name in imported_by(path):
        stem = PACKAGE.parent.joinpath(*name.split("."))
        files = (f for s in (stem, stem.parent) for f in (s / "__init__.py", s.with_suffix(".py")))
        if file := next(filter(Path.exists, files), None):
            yield file


def format_of(path):
    return next((folder.name for folder in path.parents if folder.parent == LINK / "formats"), None)


def test_every_package_has_a_rank():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(RANK)


@pytest.mark.parametrize("layer", RANK)
def test_imports_point_down(layer):
    barred = BARRED.get(layer, set()) | {f"isac.{up}" for up in RANK if RANK[up] > RANK[layer]}
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imported_by(path)
        if any(f"{name}.".startswith(f"{prefix}.") for prefix in barred)
    ]
    assert wrong == []


def test_no_link_format_is_imported_by_another_or_by_what_they_share():
    """Shared are channel/, fec/ and all that these or a format import, however indirectly."""
    paths = [path for part in ("channel", "fec", "formats") for path in (LINK / part).rglob("*.py")]
    assert {format_of(path) for path in paths} >= {None, "v1", "v2"}
    wrong = []
    for path in paths:  # which grows by the shared modules as they are met
        for file in files_imported_by(path):
            if format_of(file) not in (None, format_of(path)):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {file.relative_to(PACKAGE)}")
            if file not in paths:
                paths.append(file)
    assert wrong == []


def test_importing_dsp_loads_no_runtime():
    code = "import sys, gnuradio.isac.dsp; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"gnuradio.gr", "pmt", "PyQt5", "matplotlib"} & set(loaded)


def test_behind_the_modem_nothing_knows_of_prefixes():
    """But for the clean-up of samples, which works in front of the grid."""
    knowing = {
        path.name
        for path in (PACKAGE / "dsp" / "radar").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and node.attr in ("cp_len", "symbol_len")
    }
    assert knowing == {"held.py"}
