"""Power files: an allocation that a source or a transmitter can load."""

import re
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .channels import power_of, stated_meaning
from .columns import Column, read_columns
from .output import whole_file
from .pipes import as_file
from .printable import printable, printable_errors

VERSION = 1


def write_power(
    path: Path, power: np.ndarray, frequencies: np.ndarray | None, inputs: Iterable[Path] = ()
) -> None:
    """Writes a table of the power and its frequencies or, to a .npy path, the bare vector."""
    check_power_suffix(path)
    with whole_file(path, inputs) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, power)
            return
        columns = {"power": power}
        if frequencies is not None:
            columns = {"frequency_hz": frequencies} | columns
        header = f"# gr-isac power file version {VERSION}\n{','.join(columns)}"
        np.savetxt(
            file, np.transpose([*columns.values()]), "%.15g", ",", header=header, comments=""
        )


def check_power_suffix(path: Path) -> None:
    """Raises a ValueError if the name promises a format that `write_power` does not write."""
    if re.fullmatch(r"\.(mat|npz|json|xlsx?|png|pdf|svg|s\d+p|ts)", path.suffix.lower()):
        raise ValueError(f"cannot write a power file as {path.suffix}: name it .csv or .npy")


@printable_errors()
def read_power(path: str | PathLike, waveform: Waveform) -> np.ndarray:
    """The power of each of the waveform's active subcarriers, with mean 1.

    The file's values go onto the subcarriers one for one, and are never resampled: an allocation is
    only right for the grid that it was made on. Another count is refused. Another spacing, if the
    file states one, gives a warning.

    The carrier is not compared, since a frequency converter may lie in between. A file of a newer
    version is refused.
    """
    path = Path(path).expanduser()
    try:
        with as_file(path) as file:
            columns = read_columns(file, length=waveform.active_subcarriers)
    except OSError as error:
        raise ValueError(f"cannot read the power file {path}: {error.strerror}") from None
    for note in columns.notes:
        stated = re.search(r"gr-isac power file\W+version\s+(\d{1,9})", note, re.IGNORECASE)
        if stated and int(stated[1]) > VERSION:
            raise ValueError(
                f"{path} is a power file of version {stated[1]}, and this gr-isac reads up to "
                f"{VERSION}: upgrade it"
            )
    for assumption in columns.assumptions:
        warnings.warn(printable(f"power file: {assumption}"), stacklevel=3)
    power = _power_in(path, columns.values)

    count = waveform.active_subcarriers
    remake = (
        f"make one for this waveform with: gr_isac allocate CHANNEL --subcarriers {count} "
        f"--bandwidth {waveform.bandwidth:.10g} --fft-len {waveform.fft_len}"
    )
    if len(power) != count:
        raise ValueError(
            f"{path} has power for {len(power)} subcarriers, but the waveform has {count}; {remake}"
        )
    if columns.grid is not None and columns.unit is not None:
        misfit = np.ptp(columns.grid * columns.unit - waveform.frequencies)
        if misfit > waveform.subcarrier_spacing:
            warnings.warn(
                f"{printable(path)} was made for other frequencies than the waveform's, and is "
                f"applied subcarrier for subcarrier; {remake}",
                stacklevel=3,
            )
    return checks.power(power, count)


def _power_in(path: Path, columns: list[Column]) -> np.ndarray:
    """The column named power or, if there is none, the only one."""
    named = [column for column in columns if column.role == "power"] or columns
    if len(named) > 1:
        raise ValueError(f"{path} has {len(named)} columns of values: head one of them 'power'")
    (column,) = named
    if column.role in ("real", "imag") or column.values.imag.any():
        raise ValueError(f"{path} holds a channel: gr_isac allocate makes a power file of it")
    if column.role == "loss":
        raise ValueError(f"{path}: {column.label!r} has no unit: head it 'loss (dB)' or 'power'")
    return power_of(path, column, stated_meaning(column) or "power", "head the column 'power_db'")
