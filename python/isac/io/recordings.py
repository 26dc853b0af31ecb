"""Opening a recording in whatever format it has, and writing one."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .arrays import ARRAY_SUFFIXES
from .binary import MAX_CHANNELS, BinarySamples, Datatype
from .containers import ARRAYS, Kind, kind_of
from .file_meta import DETACHED, read_file_meta
from .iq_arrays import read_array_file, read_iq_table
from .pipes import as_file
from .printable import printable, printable_errors
from .recording import PLAUSIBLE_HZ, Recording
from .region import Region
from .sidecars import data_beside, metadata_of
from .sigmf_files import ARCHIVES, DATA, META, folder_in_archive, folder_on_disk, sibling
from .sigmf_reader import read_sigmf
from .sigmf_writer import RecordingWriter
from .tables import TABLE_SUFFIXES
from .wav import read_wav

__all__ = ["Recording", "RecordingWriter", "open_recording"]

_FORMATS = "cf32, ci16, ci8, cu8 or another SigMF datatype"


@printable_errors()
def open_recording(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    channel: int | None = None,
    num_channels: int = 1,
    verify: bool = True,
) -> Recording:
    """Opens a recording, and checks that it is intact. Raw and SigMF integers are scaled to ±1.

    A SigMF archive may be x.sigmf, x.sigmf.gz, x.sigmf.xz or x.sigmf.zip. Any other container, such
    as gzip, ZIP, FLAC, TDMS, MIDAS BLUE or a Git LFS pointer, is refused with its name, and so is a
    pickle. A WAV file may hold PCM of 8 to 32 bits or floats. WAV and File Meta files are read to
    their end even if their recorder was killed, with a note.

    Args:
        path: SigMF by either file, by their stem or as an archive; raw samples; a WAV, File Meta,
            NumPy, MATLAB or HDF5 file; or a text table. FILE:NAME picks a recording of an archive,
            or a variable. "-" is standard input, which like a pipe is first read to its end.
        format: The datatype of raw samples, in place of the one that their suffix gives. Files that
            state their own datatype keep it.
        sample_rate: Samples a second, in place of the rate that the file states.
        channel: Which of several channels to read, counted from 0; by default the first.
        num_channels: How many channels are interleaved in a raw file.
        verify: False leaves the checksum, which reads the whole file, to the result's `verify`.
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise ValueError(f"path must name a recording, not {path!r}")
    datatype = None if format is None else Datatype.named(str(format))
    if format is not None and datatype is None:
        raise ValueError(f"format must be {_FORMATS}, not {format!r}")
    num_channels = checks.integer("num_channels", num_channels, 1, MAX_CHANNELS)
    with as_file(Path(path)) as file:
        recording = _open(*_locate(file), datatype, num_channels)
    notes = [note.replace(str(file), str(path)) for note in recording.notes]
    recording = replace(
        recording,
        files=recording.files if file == Path(path) else (Path(path),),
        notes=[*map(printable, notes + _remarks(path, recording, datatype))],
    )
    if num_channels not in (1, count := recording.samples.channels):
        raise ValueError(
            f"{path} is not raw, and has {count} channel{'s' * (count > 1)} by its own account, "
            f"not {num_channels}"
        )
    if len(recording) == 0:
        raise ValueError(f"{path} is empty: it holds no samples")
    if channel is not None:
        recording = _on_channel(path, recording, channel)
    if sample_rate is not None:
        recording = replace(recording, sample_rate=checks.positive("sample_rate", sample_rate))
    elif recording.sample_rate is not None:
        checks.number(f"{path}: its sample rate", recording.sample_rate, *PLAUSIBLE_HZ)
    if recording.carrier is not None:
        checks.number(f"{path}: its carrier", recording.carrier, *PLAUSIBLE_HZ)
    if verify:
        recording.verify()
    return recording


@printable_errors()
def open_recordings(
    paths: Sequence[Path], channels: Sequence[int], num_channels: Sequence[int], **options: Any
) -> list[Recording]:
    """Opens a channel of each. A path that is named twice is read once, as a pipe must be."""
    counts: dict[Path, int] = {}
    for path, count in zip(paths, num_channels, strict=True):
        if counts.setdefault(path, count) != count:
            raise ValueError(f"{path} cannot have both {counts[path]} and {count} channels")
    opened = {path: open_recording(path, num_channels=n, **options) for path, n in counts.items()}
    return [_on_channel(p, opened[p], channel) for p, channel in zip(paths, channels, strict=True)]


@printable_errors()
def check_waveform(recording: Recording, waveform: Waveform) -> None:
    """Raises a ValueError if it states another waveform, or another sample rate."""
    recorded = recording.waveform
    stated = recorded.to_dict() if recorded else {"sample_rate": recording.sample_rate}
    for name, value in stated.items():
        if value not in (None, getattr(waveform, name)):
            raise ValueError(
                f"waveform has {name} {getattr(waveform, name)}, "
                f"but {recording.files[0]} was recorded with {value}"
            )


def _on_channel(path: str | os.PathLike, recording: Recording, channel: int) -> Recording:
    last = recording.samples.channels - 1
    return replace(recording, channel=checks.integer(f"{path}: channel", channel, 0, last))


def _remarks(path: str | os.PathLike, recording: Recording, datatype: Datatype | None) -> list[str]:
    remarks, samples = [], recording.samples
    if datatype and not (isinstance(samples, BinarySamples) and samples.datatype == datatype):
        remarks.append(f"{path} states its own datatype, which --format {datatype} does not change")
    stretches = recording.stretches()
    if (gaps := len(stretches) - 1) and not recording.frames():
        lost = stretches[-1].time - stretches[0].time - stretches[-1].start
        amount = f"{lost:,} samples were lost" if lost > 0 else "its time steps back"
        remarks.append(
            f"{path} has {gaps:,} gap{'s' * (gaps > 1)}, "
            f"from sample {stretches[1].start:,} on: {amount}"
        )
    return remarks


def _locate(path: Path) -> tuple[Path, str | None]:
    """The file that a user means, and the name of what they want from inside it."""
    for candidate in (path, sibling(path, META), *(sibling(path, end) for end in ARCHIVES)):
        if candidate.is_file():
            return candidate, None
    container, _, name = str(path).rpartition(":")
    if Path(container).is_file() and (
        container.lower().endswith(ARCHIVES + ARRAY_SUFFIXES)
        or kind_of(Path(container)) in (*ARRAYS, Kind.SIGMF_ARCHIVE)
    ):
        return Path(container), name
    if path.is_dir():
        raise ValueError(f"{path} is a folder: name a recording in it")
    raise ValueError(f"{path}: no such file")


def _open(path: Path, name: str | None, datatype: Datatype | None, num_channels: int) -> Recording:
    """Metadata beside a file comes first, then the file's content, and last its name."""
    if path.name.lower().endswith(ARCHIVES):
        return read_sigmf(folder_in_archive(path, name), datatype)
    if path.suffix in (META, DATA) and sibling(path, META).exists():
        meta = sibling(path, META)
        return read_sigmf(folder_on_disk(meta, data_beside(meta)), datatype)
    if name is None and (sidecar := metadata_of(path)):
        return read_sigmf(folder_on_disk(sidecar, path), datatype)
    kind, suffix = kind_of(path), path.suffix.lower()
    if kind is Kind.SIGMF_ARCHIVE:
        return read_sigmf(folder_in_archive(path, name), datatype)
    if kind is Kind.WAV:
        return read_wav(path, is_real=datatype is not None and not datatype.is_complex)
    if kind is Kind.FILE_META:
        is_detached = suffix == DETACHED and path.with_suffix("").is_file()
        return read_file_meta(*((path.with_suffix(""), path) if is_detached else (path, None)))
    if kind in ARRAYS or (kind is None and suffix in ARRAY_SUFFIXES):
        return read_array_file(path, name)
    is_table = suffix in TABLE_SUFFIXES and suffix != ".dat" and datatype is None
    if kind is Kind.TEXT or is_table:
        return read_iq_table(path)
    header = path.with_name(path.name + DETACHED)
    if header.is_file() and kind_of(header) is Kind.FILE_META:
        return read_file_meta(path, header)
    return _open_raw(path, datatype or Datatype.named(suffix[1:]), num_channels)


def _open_raw(path: Path, datatype: Datatype | None, num_channels: int) -> Recording:
    if datatype is None and path.suffix == DATA:
        raise ValueError(
            f"there is no {sibling(path, META).name} to describe {path}: "
            "give --format to read the samples without it"
        )
    if datatype is None and path.stat().st_size:
        raise ValueError(f"the name of {path} does not tell its format: give --format {_FORMATS}")
    if datatype is None:
        raise ValueError(f"{path} is empty: it holds no samples")
    samples = BinarySamples(Region.of_file(path), datatype, num_channels)
    samples.check_whole()
    return Recording(samples, (path,))
