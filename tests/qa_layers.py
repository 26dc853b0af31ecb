"""Imports point one way, and the mathematics needs no GNU Radio, Qt or file code."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from harness import ROOT

PACKAGE = ROOT / "python" / "isac"
LAYERS = ["bindings", "dsp", "io blocks", "sensing radio figures gui", "api", "cli"]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer.split()}
GNU_RADIO, QT = {"gnuradio", "pmt"}, {"PyQt5", "pyqtgraph"}
BARRED = {
    "dsp": GNU_RADIO | QT | {"matplotlib", "pathlib", "os", "io", "json", "sigmf", "skrf", "click"},
    "io": GNU_RADIO | QT | {"isac.blocks", "click"},
    "sensing": GNU_RADIO | QT | {"isac.blocks", "matplotlib", "click"},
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


def test_importing_dsp_loads_no_runtime():
    code = "import sys, gnuradio.isac.dsp; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"gnuradio.gr", "pmt", "PyQt5", "matplotlib"} & set(loaded)
