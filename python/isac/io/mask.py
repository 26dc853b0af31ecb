"""Spectral masks: the most power that each subcarrier may have."""

import re
from pathlib import Path

import numpy as np

from ..dsp.units import to_db
from .channels import power_of, stated_meaning
from .columns import read_columns
from .headings import words_of
from .pipes import as_file

# Stands in for no power at all, which has no level in dB.
_NOTHING = 1e-300
# Such as dBm/MHz, dBr and mW, which count from something other than the mean power.
_OTHER_REFERENCE = re.compile(r"\b(db[a-zµ]+|[mµunk]?w|watts?)\b")


def read_mask(
    path: Path, count: int, frequencies: np.ndarray | None
) -> tuple[np.ndarray, list[str]]:
    """The ceiling of each of `count` subcarriers over the mean power, and what was assumed.

    A table over frequency holds the mask's corners, which straight lines in dB join. Any other
    holds one value for each subcarrier.

    A step needs two different frequencies. A mask whose linear mean is below 1 has no room for the
    total power, and cannot be met.
    """
    try:
        with as_file(path) as file:
            columns = read_columns(file)
    except OSError as error:
        raise ValueError(f"cannot read the mask {path}: {error.strerror}") from None
    if len(columns.values) != 1:
        raise ValueError(f"{path} has {len(columns.values)} columns of values, and a mask has one")
    (column,) = columns.values
    if _OTHER_REFERENCE.search(words_of(column.label)):
        raise ValueError(
            f"{path} has {column.label!r}, but a mask counts from the signal's mean power density: "
            "convert it to dB over that, and head it 'dB'"
        )
    if (meaning := stated_meaning(column)) not in ("db", "power", "amplitude"):
        if column.role or column.values.imag.any() or columns.grid is not None:
            raise ValueError(f"{path} does not say what its values are: head them 'dB' or 'power'")
        meaning = "power"
    ceiling = power_of(path, column, meaning, "head the column 'dB'")

    notes = [f"mask: {assumption}" for assumption in columns.assumptions]
    if columns.grid is None:
        if len(ceiling) != count:
            raise ValueError(
                f"{path} has {len(ceiling)} values and no frequencies, "
                f"but there are {count} subcarriers"
            )
        return ceiling, notes
    if columns.unit is None:
        raise ValueError(f"{path} does not give its frequencies' unit: head them 'freq (MHz)'")
    if frequencies is None:
        raise ValueError(f"the mask {path} needs the channel's frequencies in Hz: give --span")

    corners = columns.grid * columns.unit
    if corners[0] < 0 <= frequencies[0]:
        centre = frequencies[count // 2]
        notes.append(f"the mask's frequencies are taken as offsets from {centre / 1e6:.9g} MHz")
        corners = corners + centre
    rounding = 1e-9 * np.abs(frequencies).max()
    if corners[0] > frequencies[0] + rounding or corners[-1] < frequencies[-1] - rounding:
        raise ValueError(
            f"the mask {path} covers {corners[0]:.10g} to {corners[-1]:.10g} Hz, and not the "
            f"subcarriers from {frequencies[0]:.10g} to {frequencies[-1]:.10g}"
        )
    levels_db = np.interp(frequencies, corners, to_db(np.maximum(ceiling, _NOTHING)))
    return np.where(levels_db > to_db(_NOTHING) / 10, 10 ** (levels_db / 10), 0), notes
