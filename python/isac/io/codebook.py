"""Measured beam patterns in a table."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from ..dsp.phy.codebook import Codebook
from .pipes import as_file
from .printable import printable_errors
from .tables import read_table

_AZIMUTH = re.compile(r"(azimuth|angle)\W*(deg|rad|$)")
_PHASE, _LINEAR = re.compile(r"phase"), re.compile(r"\b(lin(ear)?|mag(nitude)?|amplitude)\b")


@printable_errors()
def read_codebook(path: str | PathLike) -> Codebook:
    """The beams whose measured patterns are the columns of a text table, such as a CSV file.

    The column headed "azimuth" or "angle", or else the first, has degrees in any order. Each other
    one is a beam's gain one way, in dB over any reference, in the order of the beamformer's own
    table. Rows beyond ±90° are left out, as are columns whose heading has the word "phase".
    """
    path = Path(path).expanduser()
    try:
        with as_file(path) as file:
            table = read_table(file)
    except OSError as error:
        raise ValueError(f"cannot read the pattern file {path}: {error.strerror}") from None
    names = table.names or ("",) * table.values.shape[1]
    if np.iscomplexobj(table.values) or any(_LINEAR.search(n) and "db" not in n for n in names):
        raise ValueError(f"{path} must hold gains in dB: convert them, or use Codebook.of_pattern")
    first = next((k for k, name in enumerate(names) if _AZIMUTH.match(name)), 0)
    if re.search(r"\brad", names[first]):
        raise ValueError(f"{path} must hold azimuths in degrees, not {names[first]!r}")
    azimuths, columns = table.values[:, first], enumerate(table.values.T)
    beams = [values for k, values in columns if k != first and not _PHASE.search(names[k])]
    if not beams:
        raise ValueError(f"{path} needs azimuths in degrees, and then a column of dB for each beam")
    if len(odd := azimuths[~(np.abs(azimuths) <= 360)]):
        raise ValueError(f"{path} has an azimuth of {odd[0]:g}, where degrees must be within ±360")
    azimuths = (azimuths + 180) % 360 - 180
    ahead, rows = np.unique(azimuths[np.abs(azimuths) <= 90], return_inverse=True)
    levels_db = np.array(beams)[:, np.abs(azimuths) <= 90]
    if len(ahead) < 3 or np.ptp(ahead) < 10:
        raise ValueError(
            f"{path} must have azimuths in degrees down its first column: three or more within "
            "±90°, over at least 10°"
        )
    if len(wrong := np.argwhere(np.isnan(levels_db) | (levels_db == np.inf))):
        raise ValueError(
            f"{path} has no gain for beam {wrong[0, 0]} at {ahead[rows[wrong[0, 1]]]:g}°"
        )
    if len(rows) > len(ahead) + 1:  # a whole turn ends where it began
        raise ValueError(f"{path} repeats its azimuths: keep one elevation and one frequency")
    gains = np.zeros((len(beams), len(ahead)))
    gains[:, rows] = 10 ** ((levels_db - levels_db.max()) / 20)
    if not np.any(gains.min(axis=1) < gains.max(axis=1) * 0.5**0.5):
        raise ValueError(f"no beam of {path} falls by 3 dB: are its gains in dB?")
    return Codebook.of_pattern(ahead.tolist(), gains)
