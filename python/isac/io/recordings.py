"""Opening a recording in whatever format it has, and writing one."""

import os
import re
from dataclasses import replace
from pathlib import Path

from ..dsp import checks
from .arrays import ARRAY_SUFFIXES
from .binary import BinarySamples, Datatype, Region
from .iq_arrays import read_array_file, read_iq_table
from .recording import Recording
from .sigmf_files import ARCHIVES, DATA, META, folder_in_archive, folder_on_disk, sibling
from .sigmf_reader import read_sigmf
from .sigmf_writer import RecordingWriter
from .tables import TABLE_SUFFIXES

__all__ = ["Recording", "RecordingWriter", "open_recording"]

_FORMATS = "cf32, ci16, ci8, cu8 or another SigMF datatype"


def open_recording(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    channel: int | None = None,
    verify: bool = True,
) -> Recording:
    """Opens a recording, and checks that it is intact. Raw and SigMF integers are scaled to ±1.

    Args:
        path: SigMF by either file, by their stem or as an archive; raw samples; a .npy or .mat
            file; or a text table. FILE:NAME picks a recording of an archive, or a MATLAB variable.
        format: The datatype of raw samples, in place of the one that their suffix gives. Files that
            state their own datatype keep it.
        sample_rate: Samples a second, in place of the rate that the file states.
        channel: Which of several channels to read, counted from 0; by default the first.
        verify: False leaves the checksum, which reads the whole file, to the result's `verify`.
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise ValueError(f"path must name a recording, not {path!r}")
    datatype = None if format is None else Datatype.named(str(format))
    if format is not None and datatype is None:
        raise ValueError(f"format must be {_FORMATS}, not {format!r}")
    recording = _open(*_locate(Path(path)), datatype)
    if len(recording) == 0:
        raise ValueError(f"{path} is empty: it holds no samples")
    if channel is not None:
        last = recording.samples.channels - 1
        recording = replace(recording, channel=checks.integer(f"{path}: channel", channel, 0, last))
    if sample_rate is not None:
        recording = replace(recording, sample_rate=checks.positive("sample_rate", sample_rate))
    if verify:
        recording.verify()
    return recording


def _locate(path: Path) -> tuple[Path, str | None]:
    """The file that a user means, and the name of what they want from inside it."""
    for candidate in (path, sibling(path, META), *(sibling(path, end) for end in ARCHIVES)):
        if candidate.is_file():
            return candidate, None
    container, _, name = str(path).rpartition(":")
    if container.lower().endswith(ARCHIVES + ARRAY_SUFFIXES) and Path(container).is_file():
        return Path(container), name
    if path.is_dir():
        raise ValueError(f"{path} is a folder: name a recording in it")
    if path.exists():
        raise ValueError(f"{path} is a pipe or a device: save its samples to a file first")
    raise ValueError(f"{path}: no such file")


def _open(path: Path, name: str | None, datatype: Datatype | None) -> Recording:
    if path.name.lower().endswith(ARCHIVES):
        return read_sigmf(folder_in_archive(path, name))
    is_described = datatype is None or sibling(path, META).exists()
    if path.suffix == META or (path.suffix == DATA and is_described):
        return read_sigmf(folder_on_disk(path))
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        return read_array_file(path, name)
    if suffix in TABLE_SUFFIXES and (suffix != ".dat" or (datatype is None and _is_text(path))):
        return read_iq_table(path)
    datatype = datatype or Datatype.named(suffix[1:])
    if datatype is None:
        raise ValueError(f"the name of {path} does not tell its format: give --format {_FORMATS}")
    samples = BinarySamples(Region.of_file(path), datatype)
    samples.check_whole()
    return Recording(samples, (path,))


def _is_text(path: Path) -> bool:
    """UHD and GNU Radio save raw samples as .dat, and instruments save tables."""
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"")  # UTF-16 is half zeros
    return bool(re.search(rb"\d", start)) and not re.search(rb"[\x01-\x08\x0e-\x19]", start)
