"""Touchstone files, through scikit-rf's text parser.

skrf.Network is never used: given a path, it first tries to unpickle the file.
"""

import io
import math
import re
import warnings
from itertools import takewhile
from pathlib import Path

import numpy as np

from .columns import Column, Columns, ascending
from .text import read_lines

_NUMBERS = re.compile(r"[-+.,\deE\s;]+")
_SUFFIX = re.compile(r"\.([syzgh]\d+p|ts)")
_OPTIONS = re.compile(rb"^\s*#\s*[kmg]?hz\s+[syzgh]\s+(ma|db|ri)\s+r\b", re.I | re.M)


def is_touchstone(path: Path) -> bool:
    """By its suffix or, under another, by an option line before its numbers."""
    if _SUFFIX.fullmatch(path.suffix.lower()):
        return True
    with path.open("rb") as file:
        return bool(_OPTIONS.search(file.read(2**16)))


def read_touchstone(path: Path) -> Columns:
    """Every S-parameter, labelled S11, S12 and so on. A noise block is left out."""
    try:
        from skrf.io.touchstone import Touchstone
    except ModuleNotFoundError:
        raise ValueError("reading Touchstone needs scikit-rf: pip install scikit-rf") from None

    lines = _clean_lines(path)
    text = io.StringIO("\n".join(lines) + "\n")
    text.name = "network" + _suffix(path, lines)  # which gives the number of ports
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies, parameters = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser has no exception of its own
        raise ValueError(
            f"{path} is truncated, or is not the Touchstone that its suffix says: {error}"
        ) from None
    if not len(frequencies):
        raise ValueError(f"{path} holds no data")

    order, ports = ascending(path, frequencies), parameters.shape[1]
    between = "" if ports < 10 else ","
    links = [
        Column(f"S{i + 1}{between}{j + 1}", parameters[order, i, j], "complex")
        for i, j in np.ndindex(ports, ports)
    ]
    columns = Columns(links, frequencies[order], 1.0)
    if not any(line.startswith("#") for line in lines):
        columns.assumptions.append("there is no option line, so the standard's GHz and MA apply")
    for line in filter(_is_mixed_mode_order, lines):
        columns.assumptions.append(f"the ports are mixed modes: {line.partition(']')[2].strip()}")
    return columns


def _suffix(path: Path, lines: list[str]) -> str:
    if _SUFFIX.fullmatch(path.suffix.lower()):
        return path.suffix.lower()
    if any(line.startswith("[") for line in lines):
        return ".ts"
    # Only the first line of a frequency has an odd number of values.
    counts = [len(line.split()) for line in lines if not line.startswith("#")] or [0]
    values = counts[0] + sum(takewhile(lambda count: count % 2 == 0, counts[1:]))
    return f".s{math.isqrt(values // 2)}p"


def _is_mixed_mode_order(line: str) -> bool:
    return line.lower().startswith("[mixed-mode order]")


def _clean_lines(path: Path) -> list[str]:
    """The lines that matter, as the standard has them: no comments, no title, decimal points."""
    stripped = (line.partition("!")[0].strip(" \t;") for line in read_lines(path))
    lines = [(n, line) for n, line in enumerate(stripped, 1) if line]
    first = next((i for i, (_, line) in enumerate(lines) if line.startswith(("#", "["))), 0)
    if any(_NUMBERS.fullmatch(line) for _, line in lines[:first]):
        raise ValueError(f"{path}, line {lines[first][0]}: the option line must precede the data")
    clean = []
    for n, line in lines[first:]:
        line = line.replace(";", " ")
        if not _is_mixed_mode_order(line):  # its commas pair the ports
            line = line.replace(",", " " if "." in line or not re.search(r"\s", line) else ".")
        if line.startswith("#"):
            line = _option_line(path, n, line)
        elif not line.startswith("[") and not _NUMBERS.fullmatch(line.lower().replace("inf", "")):
            raise ValueError(f"{path}, line {n}: {line[:40]!r} is not a row of numbers")
        clean.append(line)
    return clean


def _option_line(path: Path, n: int, line: str) -> str:
    """The standard lets the options stand in any order, or be left out; the parser does not."""
    options = line[1:].lower()
    resistance = re.search(r"\br\s+[^a-z\s].*?(?=\s+[a-z]|$)", options)
    words = (options.replace(resistance[0], "") if resistance else options).split()
    words = [word for word in words if word != "r"]  # field solvers give the ports' in comments
    kinds = ("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")
    if unknown := [word for word in words if not any(word in kind for kind in kinds)]:
        raise ValueError(f"{path}, line {n}: {unknown[0]!r} is not a Touchstone option")
    chosen = [next((word for word in words if word in kind), kind[0]) for kind in kinds]
    return " ".join(["#", *chosen, resistance[0] if resistance else "r 50"])
