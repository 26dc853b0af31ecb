"""Tables that can be read in two ways. Each check raises a ValueError that names the fix.

They are bare lines such as 1,5, numbers that may have thousands separators, and a first line of 0
or 0,1, which pandas writes as a header.
"""

import re
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path

from .packed import Mapped
from .text import is_number, parse_number

Row = tuple[int, Sequence[str]]  # the line's number, from 1, and its cells

_WHOLE = re.compile(r"[+-]?\d+")
_LEADING_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}")
_LATER_GROUP = re.compile(r"\d{3}([.,]\d*)?")
_POINT_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def has_numbered_header(path: Path, rows: Sequence[Row], length: int | None) -> bool:
    """Whether the first row is the 0,1,2… that pandas writes over columns without names.

    `length`, the number of rows of data that there should be, settles a doubt.
    """
    (line, first), below = rows[0], Mapped(lambda row: row[1], rows[1:])
    if not below or any(cell != str(k) for k, cell in enumerate(first[not first[0] :])):
        return False
    if not first[0] or below[0][0].startswith("("):  # its index, or its complex numbers
        return True
    if length is not None:
        return len(below) == length
    # A column that pandas wrote has a point in every number, or in none.
    is_mixed = any(
        bool(_WHOLE.fullmatch(cell)) != bool(_WHOLE.fullmatch(above))
        for cells, top in zip(below, repeat(below[0]))
        for cell, above in zip(cells, top, strict=False)
    )
    times = [parse_number(cells[0]) for cells in below[:2]]
    if is_mixed or (len(first) > 1 and times[0] and times[1:] == [2 * times[0]]):
        return False
    raise ValueError(
        f"{path}, line {line}: {' '.join(first)[:40]!r} may be data, or the header that pandas "
        "writes. Remove it if it is a header, and if not put a header with names above it"
    )


def check_split_thousands(path: Path, rows: Sequence[Row], header_width: int) -> None:
    """Where commas or spaces part the cells, they may also have cut 2,400,000 into three."""
    width = len(rows[0][1])
    for k in (k for k, cell in enumerate(rows[0][1]) if k and _LATER_GROUP.fullmatch(cell)):
        pairs = (cells[k - 1 : k + 1] for _, cells in rows)
        if not all(len(p) == 2 and is_number(p[0]) and _LATER_GROUP.fullmatch(p[1]) for p in pairs):
            continue
        if not all(_LEADING_GROUP.fullmatch(cells[k - 1]) for _, cells in rows):
            continue
        if 0 < header_width < width or any(cells[k].startswith("0") for _, cells in rows):
            line, cells = rows[0]
            raise ValueError(
                f"{path}, line {line}: {cells[k - 1]} and {cells[k]} may be one number with a "
                "thousands mark. Save it without, or add a header that names every column"
            )


def check_point_thousands(
    path: Path, rows: Sequence[Row], columns: Sequence[int], delimiter: str | None
) -> None:
    """1.234 may be a thousand and more, if nothing else has a decimal mark.

    That is so where semicolons part the cells, or where 1.200 stands among whole numbers.
    """
    cells = (row[k] for _, row in rows for k in columns)
    if delimiter == "," or not all(_WHOLE.fullmatch(c) or _POINT_GROUP.fullmatch(c) for c in cells):
        return
    if not any("." in row[k] for _, row in rows for k in columns):
        return
    for k in columns:
        line, cell = next(((line, row[k]) for line, row in rows if "." in row[k]), (0, ""))
        is_padded = any("." not in row[k] for _, row in rows) and any(
            "." in row[k] and row[k].endswith("0") for _, row in rows
        )
        if cell and (delimiter == ";" or is_padded):
            raise ValueError(
                f"{path}, line {line}: {cell!r} may have a decimal or a "
                "thousands point. Save it without thousands marks, or with more decimals"
            )
