"""Tables of numbers in text files, whatever their delimiter, decimal mark and heading."""

import csv
import re
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from .doubts import Row, check_point_thousands, check_split_thousands, has_numbered_header
from .packed import Mapped, packed
from .text import decimal_mark, is_number, parse_number, read_lines

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc")

_COMMENT_MARKS = ("#", "%", "!", "//")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
# In a single column, what stands for a number and not for a heading.
_DAMAGED = re.compile(r"\(?[+-]?\d*[.,]\d(?!\d* [a-z]).*|#\S+|n/?a|null|none|-", re.IGNORECASE)
# The keys of the settings that instruments write above their numbers.
_SETTING = re.compile(r"rate|freq|sampl|points|values|count|length|span|level|^fs$|^fc$", re.I)
# How many lines, from the end of the file, show what the delimiter is.
_SAMPLE_LEN = 200
# A longer line is split only once, and its cells are kept packed.
_LONG_LINE = 1024

_Line = tuple[int, str]  # with its number, from 1


@dataclass(frozen=True)
class Table:
    """The numbers of a text file.

    Attributes:
        values: [row, column], float64, or complex128 if any cell is complex. If each line of the
            file begins with a name, the lines are the columns.
        names: Each column's heading in lower case, with its unit if that has a row of its own.
            Empty if there is no header.
        notes: The comments, and the lines above the numbers.
    """

    values: np.ndarray
    names: tuple[str, ...]
    notes: tuple[str, ...]


def read_table(path: Path, length: int | None = None) -> Table:
    """Reads a table, or raises a ValueError that names the line at fault.

    Cells are parted by commas, semicolons, tabs, bars or spaces. Titles, comments, blank rows,
    columns that hold no number and closing words are left out. NaN and Inf are numbers.
    `length` is the number of rows that there should be, if that is known.
    """
    lines, filled, comments = read_lines(path), array("I"), array("I")
    for n, line in enumerate(lines, 1):
        if line.strip(" \t,;|\"'"):
            (comments if _is_comment(line) else filled).append(n)
    delimiter = _delimiter(path, Mapped(lambda n: (n, lines[n - 1]), filled))
    rows = _rows(lines, memoryview(filled), delimiter)
    while rows and not any(re.search(r"\d", cell) or is_number(cell) for cell in rows[-1][1]):
        rows = rows[:-1]
    if not rows:
        raise ValueError(f"{path} holds no numbers")

    labels = _row_labels(rows)
    if labels:
        rows = [(n, cells[1:]) for n, cells in rows[-len(labels) :]]
    columns = _numeric_columns(path, rows)
    first = _first_row(rows, columns)
    has_settings = first > 0 and _is_setting(rows, first - 1)
    is_bare = not labels and min(filled[:1] + comments[:1]) == rows[first][0]
    if (is_bare or [*rows[first][1][:1]] == [""]) and has_numbered_header(
        path, rows[first:], length
    ):
        first += 1
    header_width = len(rows[first - 1][1]) if first and not has_settings else 0
    rows = rows[first:]
    if delimiter in (",", None) and not labels:
        check_split_thousands(path, rows, header_width if delimiter else 0)
    values = _values(path, rows, columns)
    check_point_thousands(path, rows, columns, delimiter)
    top = rows[0][0]
    noted = sorted(filled[: bisect_left(filled, top)] + comments)
    notes = tuple(lines[n - 1] for n in noted)
    above = () if has_settings else notes[: bisect_left(noted, top)]
    if labels:
        return Table(values.T, labels, notes)
    return Table(values, _header(above, delimiter, len(rows[0][1]), columns), notes)


def _rows(lines: Sequence[str], numbers: Sequence[int], delimiter: str | None) -> Sequence[Row]:
    """Split as they are asked for: all their cells would take thirty times the file's size."""
    kept: dict[int, Sequence[str]] = {}

    def row(n: int) -> Row:
        if n in kept:
            return n, kept[n]
        cells = _split(line := lines[n - 1], delimiter)
        if len(line) > _LONG_LINE:
            kept[n] = cells
        return n, cells

    return Mapped(row, numbers)


def _is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text)


def _delimiter(path: Path, body: Sequence[_Line]) -> str | None:
    """None stands for runs of spaces."""
    numeric = [line.strip() for _, line in body[-_SAMPLE_LEN:] if re.search(r"\d", line)]
    sample = [re.sub(r'"[^"]*"', "quoted", line) for line in numeric[len(numeric) // 2 :]]
    for mark in ";\t|":
        if sum(mark in line for line in sample) * 2 > len(sample):
            return mark
    if not any("," in line for line in sample):
        return None
    if all(
        re.search(r"\d\s+[\d+-]", line) and not re.search(r",\s|\s,|\.", line) for line in sample
    ):
        return None  # spaces between numbers with decimal commas
    if all(re.fullmatch(r"\(?[+-]?\d+,\d+\S*[+-]\d+,\d+\S*[ij]\)?", line) for line in sample):
        return None  # a column of complex numbers with decimal commas
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in sample):
        return ","
    return None if _has_decimal_commas(path, body) else ","


def _has_decimal_commas(path: Path, body: Sequence[_Line]) -> bool:
    """Whether lines such as "1,5" are one column of fractions, and not two of whole numbers."""
    lines = Mapped(lambda line: line[1].strip(), body)
    first = next(i for i, line in enumerate(lines) if _DECIMAL_COMMA.fullmatch(line))
    numbers = packed(line for line in lines[first:] if re.search(r"\d", line))
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in numbers):
        return not any(re.search(r",-|\.", line) for line in numbers)
    if any("," not in line or re.search(r",0\d|^-0,", line) for line in numbers):
        return True
    if first:
        return "," not in lines[first - 1]
    raise ValueError(
        f"{path}, line {body[0][0]}: {lines[0]!r} may be one number or two. "
        "Add a header line that names the one column or the two"
    )


def _split(line: str, delimiter: str | None) -> Sequence[str]:
    found: Iterable[str]
    is_long = len(line) > _LONG_LINE
    if delimiter is None:
        # MATLAB prints "1.0 + 2.0i", and a unit in brackets belongs to the word before it.
        line = re.sub(r"(?<=\d)\s+([+-])\s+(?=[\d.])", r"\1", line)
        found = (m[0] for m in re.finditer(r'"[^"]*"|\S+(?:\s+[(\[][^\d)\]]*[)\]])?', line))
    elif '"' in line:
        try:
            found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            found = [line]
    elif is_long:
        found = (m[1] for m in re.finditer(f"([^{delimiter}]*).?", line))
    else:
        found = line.split(delimiter)
    stripped = (cell.strip(" \t\"'") for cell in found)
    cells = packed(stripped) if is_long else list(stripped)
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _row_labels(rows: Sequence[Row]) -> tuple[str, ...]:
    """The names of a table that lies on its side: a few long rows, each led by a word."""
    labels: list[str] = []
    for _, cells in reversed(rows):
        if len(cells) < 3 or is_number(cells[0]) or not all(map(is_number, cells[1:])):
            break
        labels.insert(0, cells[0].lower())
        if len(labels) >= len(rows[-1][1]):
            return ()
    above = rows[-len(labels) - 1][1] if len(labels) < len(rows) else []
    is_wide = len(rows[-1][1]) > len(labels) and len(above) != len(rows[-1][1])
    return tuple(labels) if is_wide and all(labels) else ()


def _numeric_columns(path: Path, rows: Sequence[Row]) -> Sequence[int]:
    """The columns that hold a number in any of the last rows, if only a badly written one."""
    last = rows[-min(len(rows) // 2 + 1, _SAMPLE_LEN) :]
    found = bytearray(max(len(cells) for _, cells in last))
    for _, cells in last:
        for i, cell in enumerate(cells):
            found[i] = found[i] or _is_meant(cell)
    if not any(found):
        raise ValueError(f"{path}, line {rows[-1][0]}: {rows[-1][1][0][:40]!r} is not a number")
    return array("I", compress(range(len(found)), found))


def _is_meant(cell: str) -> bool:
    """Whether a cell is a number, or is meant as one, like "3 dB" and "(1.5)"."""
    return is_number(cell) or bool(re.fullmatch(r"\(?[+-]?\d[\d.,]* ?(\)|[^\d\s]{1,4})", cell))


def _first_row(rows: Sequence[Row], columns: Sequence[int]) -> int:
    """Where the numbers begin. A damaged first row counts, so as not to pass for a title."""

    def numbers_in(cells: Sequence[str]) -> int:
        return sum(i < len(cells) and is_number(cells[i]) for i in columns)

    def is_damaged(cells: Sequence[str]) -> bool:
        if len(columns) > 1:
            return numbers_in(cells) > 0 and (len(cells) > columns[-1] or is_number(cells[0]))
        return bool(_DAMAGED.fullmatch(" ".join(cells)))

    def is_title(cells: Sequence[str]) -> bool:
        return len(cells) > len(rows[-1][1]) and not all(map(is_number, cells))

    whole = (i for i, (_, cells) in enumerate(rows) if numbers_in(cells) == len(columns))
    first = next(whole, None)
    if first is None:
        return next(i for i, (_, cells) in enumerate(rows) if any(map(_is_meant, cells)))
    if len(columns) == 1:  # a title such as "60 GHz" begins with a number too
        while first + 1 < len(rows) and is_title(rows[first][1]):
            first = next(whole, first + 1)
    while first and is_damaged(rows[first - 1][1]) and not _is_setting(rows, first - 1):
        first -= 1
    return first


def _is_setting(rows: Sequence[Row], place: int) -> bool:
    """Whether a row is a key and its value, and not data with a word for its first number."""

    def is_pair(cells: Sequence[str]) -> bool:
        if list(map(is_number, cells[:4])) not in ([False, True], [False, True, False]):
            return False
        return cells[0][:1].isalpha() and not _DAMAGED.fullmatch(cells[0])

    line, cells = rows[place]
    return is_pair(cells) and bool(
        _SETTING.search(cells[0])
        or rows[place + 1][0] > line + 1
        or (place and is_pair(rows[place - 1][1]) and rows[place - 1][1][0] != cells[0])
    )


def _values(path: Path, rows: Sequence[Row], columns: Sequence[int]) -> np.ndarray:
    def flat() -> Iterator[str]:
        width = columns[-1] + 1
        for n, cells in rows:
            if len(cells) != width and (len(cells) < width or any(map(is_number, cells[width:]))):
                raise ValueError(f"{path}, line {n}: {len(cells)} cells, where others have {width}")
            yield from cells if len(cells) == len(columns) else (cells[i] for i in columns)

    def refusal(place: int, cell: str, fault: str) -> str:
        return f"{path}, line {rows[place // len(columns)][0]}: {cell[:40]!r} {fault}"

    count = len(rows) * len(columns)
    try:  # Python alone takes 1_0 for ten
        values = np.fromiter((float(cell.replace("_", "?")) for cell in flat()), float, count)
    except ValueError:
        decimal, values = decimal_mark(flat()), np.zeros(count)
        for place, cell in enumerate(flat()):
            number = parse_number(cell, decimal or ".")
            if number is None or (decimal is None and "," in cell):
                fault = "is not a number" if cell else "is an empty cell"
                if number is not None:
                    fault = "may have a decimal or a thousands comma. Save it with decimal points"
                raise ValueError(refusal(place, cell, fault)) from None
            if isinstance(number, complex):
                values = values.astype(complex, copy=False)
            values[place] = number
    if (is_infinite := np.isinf(values)).any():
        for place, cell in compress(enumerate(flat()), is_infinite):
            if "inf" not in cell.lower():
                raise ValueError(refusal(place, cell, "is too large"))
    return values.reshape(len(rows), -1)


def _header(
    above: Sequence[str], delimiter: str | None, width: int, columns: Sequence[int]
) -> tuple[str, ...]:
    """The nearest line above the numbers that is as wide as they are; a comment may serve."""
    headings: list[list[str]] = []
    nearest_first = above[::-1]
    for line in sorted(nearest_first, key=_is_comment):
        text = line.lstrip("#%!/ ") if _is_comment(line) else line
        is_padded = delimiter is not None and text.rstrip(" ").endswith(delimiter)  # as a title is
        splits = [_split(text, mark) for mark in (delimiter, ",", None)[: 1 if is_padded else 3]]
        if width == 1 and not _is_comment(line):
            splits.append([text.strip(' \t",;')])
        is_own = delimiter is not None and not _is_comment(line) and len(splits[0]) > width
        cells = splits[0] if is_own else next((s for s in splits if len(s) == width), None)
        if cells is None:
            continue
        headings.insert(0, [cells[i].lower() for i in columns])
        if not all(map(_is_unit, headings[0])):
            break
    return tuple(" ".join(parts).strip() for parts in zip(*headings, strict=True))


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[(\[]?([kmg]?hz|dbm?|deg|°|rad|m?[vws]|lin|linear|-*)[)\]]?", cell))
