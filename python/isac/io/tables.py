"""Tables of numbers in text files, whatever their delimiter, decimal mark and heading."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .doubts import Row, check_point_thousands, check_split_thousands, has_numbered_header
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
    lines = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip(" \t,;|\"'")]
    body = [(n, line) for n, line in lines if not _is_comment(line)]
    delimiter = _delimiter(path, body)
    rows = [(n, _split(line, delimiter)) for n, line in body]
    while rows and not any(re.search(r"\d", cell) or is_number(cell) for cell in rows[-1][1]):
        rows.pop()
    if not rows:
        raise ValueError(f"{path} holds no numbers")

    labels = _row_labels(rows)
    if labels:
        rows = [(n, cells[1:]) for n, cells in rows[-len(labels) :]]
    columns = _numeric_columns(path, rows)
    first = _first_row(rows, columns)
    has_settings = first > 0 and _is_setting(rows, first - 1)
    is_bare = not labels and not any(n < rows[first][0] for n, _ in lines)
    if (is_bare or rows[first][1][:1] == [""]) and has_numbered_header(path, rows[first:], length):
        first += 1
    header_width = len(rows[first - 1][1]) if first and not has_settings else 0
    rows = rows[first:]
    if delimiter in (",", None) and not labels:
        check_split_thousands(path, rows, header_width if delimiter else 0)
    values = _values(path, rows, columns)
    check_point_thousands(path, rows, columns, delimiter)
    above = [] if has_settings else [line for n, line in lines if n < rows[0][0]]
    notes = tuple(line for n, line in lines if n < rows[0][0] or _is_comment(line))
    if labels:
        return Table(values.T, labels, notes)
    return Table(values, _header(above, delimiter, len(rows[0][1]), columns), notes)


def _is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text)


def _delimiter(path: Path, body: list[_Line]) -> str | None:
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


def _has_decimal_commas(path: Path, body: list[_Line]) -> bool:
    """Whether lines such as "1,5" are one column of fractions, and not two of whole numbers."""
    lines = [line.strip() for _, line in body]
    first = next(i for i, line in enumerate(lines) if _DECIMAL_COMMA.fullmatch(line))
    numbers = [line for line in lines[first:] if re.search(r"\d", line)]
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


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        # MATLAB prints "1.0 + 2.0i", and a unit in brackets belongs to the word before it.
        line = re.sub(r"(?<=\d)\s+([+-])\s+(?=[\d.])", r"\1", line)
        cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^\d)\]]*[)\]])?', line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row_labels(rows: list[Row]) -> tuple[str, ...]:
    """The names of a table that lies on its side: a few long rows, each led by a word."""
    labels: list[str] = []
    for _, cells in reversed(rows):
        if len(cells) < 3 or is_number(cells[0]) or not all(map(is_number, cells[1:])):
            break
        labels.insert(0, cells[0].lower())
    above = rows[-len(labels) - 1][1] if len(labels) < len(rows) else []
    is_wide = len(rows[-1][1]) > len(labels) and len(above) != len(rows[-1][1])
    return tuple(labels) if is_wide and all(labels) else ()


def _numeric_columns(path: Path, rows: list[Row]) -> list[int]:
    """The columns that hold a number in any of the last rows, if only a badly written one."""
    last = rows[-min(len(rows) // 2 + 1, _SAMPLE_LEN) :]
    found = {i for _, cells in last for i, cell in enumerate(cells) if _is_meant(cell)}
    if not found:
        raise ValueError(f"{path}, line {rows[-1][0]}: {rows[-1][1][0][:40]!r} is not a number")
    return sorted(found)


def _is_meant(cell: str) -> bool:
    """Whether a cell is a number, or is meant as one, like "3 dB" and "(1.5)"."""
    return is_number(cell) or bool(re.fullmatch(r"\(?[+-]?\d[\d.,]* ?(\)|[^\d\s]{1,4})", cell))


def _first_row(rows: list[Row], columns: list[int]) -> int:
    """Where the numbers begin. A damaged first row counts, so as not to pass for a title."""

    def numbers_in(cells: list[str]) -> int:
        return sum(i < len(cells) and is_number(cells[i]) for i in columns)

    def is_damaged(cells: list[str]) -> bool:
        if len(columns) > 1:
            return numbers_in(cells) > 0 and (len(cells) > columns[-1] or is_number(cells[0]))
        return bool(_DAMAGED.fullmatch(" ".join(cells)))

    def is_title(cells: list[str]) -> bool:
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


def _is_setting(rows: list[Row], place: int) -> bool:
    """Whether a row is a key and its value, and not data with a word for its first number."""

    def is_pair(cells: list[str]) -> bool:
        if list(map(is_number, cells)) not in ([False, True], [False, True, False]):
            return False
        return cells[0][:1].isalpha() and not _DAMAGED.fullmatch(cells[0])

    line, cells = rows[place]
    return is_pair(cells) and bool(
        _SETTING.search(cells[0])
        or rows[place + 1][0] > line + 1
        or (place and is_pair(rows[place - 1][1]) and rows[place - 1][1][0] != cells[0])
    )


def _values(path: Path, rows: list[Row], columns: list[int]) -> np.ndarray:
    width = columns[-1] + 1
    for n, cells in rows:
        if len(cells) < width or (len(cells) > width and any(map(is_number, cells[width:]))):
            raise ValueError(f"{path}, line {n}: {len(cells)} cells, where others have {width}")
    flat = [cells[i] for _, cells in rows for i in columns]
    try:
        if not any("_" in cell for cell in flat):  # Python alone takes 1_0 for ten
            return np.array(list(map(float, flat))).reshape(len(rows), -1)
    except ValueError:
        pass

    decimal = decimal_mark(flat)
    numbers = []
    for place, cell in enumerate(flat):
        number = parse_number(cell, decimal or ".")
        if number is None or (decimal is None and "," in cell):
            fault = "is not a number" if cell else "is an empty cell"
            if number is not None:
                fault = "may have a decimal or a thousands comma. Save it with decimal points"
            raise ValueError(
                f"{path}, line {rows[place // len(columns)][0]}: {cell[:40]!r} {fault}"
            )
        numbers.append(number)
    return np.array(numbers).reshape(len(rows), -1)


def _header(
    above: list[str], delimiter: str | None, width: int, columns: list[int]
) -> tuple[str, ...]:
    """The nearest line above the numbers that is as wide as they are; a comment may serve."""
    headings: list[list[str]] = []
    nearest_first = above[::-1]
    for line in sorted(nearest_first, key=_is_comment):
        text = line.lstrip("#%!/ ") if _is_comment(line) else line
        splits = [_split(text, mark) for mark in (delimiter, ",", None)]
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
