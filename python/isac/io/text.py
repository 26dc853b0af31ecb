"""Text, and the numbers in it, as spreadsheets and instruments write them."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from .containers import Kind, kind_of
from .packed import packed

_MAX_BYTES = 2**26  # more would take minutes to parse
# UTF-32's little-endian mark begins with UTF-16's, and so comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "\u2019": "'", "\ufeff": None, "\u200b": None, "\x1a": None}
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.eE"}  # full width
)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{decimal}]\d*)?")
    for decimal, other in (".,", ",.")
}
_ONE_COMMA_GROUP = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_lines(path: Path) -> Sequence[str]:
    """A text file's lines, with plain spaces and minus signs.

    A file that is not Unicode is read as Windows-1252: numbers are the same in every code page.
    """
    kind = kind_of(path)
    if kind and kind is not Kind.TEXT:
        raise ValueError(f"{path} is {kind.value}, and not a table")
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(
            f"{path} is larger than the {_MAX_BYTES >> 20} MiB that a table may have: "
            "save it as .npy, or if it holds raw samples give --format"
        )
    with path.open("rb") as file:
        start = file.read(4)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        return packed(_lines(path, encoding, "strict"))
    except UnicodeDecodeError:
        return packed(_lines(path, "cp1252", "replace"))


def _lines(path: Path, encoding: str, errors: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors=errors) as file:
        if re.search(r"[\x00-\x08\x0e-\x19]", file.read(65536).rstrip("\0")):
            raise ValueError(f"{path} is not a text file")
        file.seek(0)
        for line in file:
            if not line.isascii() or "\x1a" in line:
                line = line.translate(_PLAIN)
            yield line[:-1] if line[-1:] == "\n" else line.rstrip("\0")


def parse_number(cell: str, decimal: str = ".") -> float | complex | None:
    """The value of "1.5", "1,5", "1 000", "1D-3", "1+2i" or "(1+2j)"; None if it is no number."""
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d{decimal}-]", "", cell)
    elif ("," if decimal == "." else ".") in cell or "_" in cell:
        return None
    cell = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", cell.lower().replace(",", "."))
    try:
        return float(cell)
    except ValueError:
        # A bare "i" or "j" is a column's name, and a spreadsheet's "(1.5)" may be negative.
        if not re.search(r"(\d|nan|inf)[. *]*[ij]\)?$", cell):
            return None
    cell = re.sub(r"\s*([+-])\s*", r"\1", cell).replace("+-", "-")
    try:
        return complex(re.sub(r"\s*\*?i(\)?)$", r"j\1", cell))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some numbers share; None if, as in "1,234", they leave it open."""
    has_point = has_comma = False
    for cell in cells:
        if cell.count(".") > 1 and parse_number(cell, ",") is not None:
            return ","
        if "," not in cell:
            has_point = has_point or ("." in cell and parse_number(cell, ",") is None)
        elif _ONE_COMMA_GROUP.fullmatch(cell):
            has_comma = True
        elif is_number(cell):
            return "." if parse_number(cell) is not None else ","
    return None if has_comma and not has_point else "."
