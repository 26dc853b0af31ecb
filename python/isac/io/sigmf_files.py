"""Finding the files of a SigMF recording, side by side or in an archive."""

import gzip
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeVar

from .region import Region
from .space import check_disk

META, DATA, CORRECTIONS = ".sigmf-meta", ".sigmf-data", ".isac-corrections"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_DAMAGE = (
    EOFError,
    RuntimeError,  # zipfile's, for a password or an unknown compression
    gzip.BadGzipFile,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)
T = TypeVar("T")


def sibling(path: Path, suffix: str) -> Path:
    """The file with that suffix of the recording named by either file or by their stem."""
    stem = path.stem if path.suffix in (META, DATA) else path.name
    return path.with_name(stem + suffix)


@dataclass
class Folder:
    """The folder that holds a recording, on disk or in an archive.

    Attributes:
        stem: The name of the recording's files, without their suffixes.
        find: Gives the file of a name, or None if there is none.
        paths: The files on disk that have been found.
        dataset: The name of the data file, if the metadata does not give it.
    """

    stem: str
    find: Callable[[str], Region | None]
    paths: list[Path]
    dataset: str


def folder_on_disk(path: Path, data: Path | None) -> Folder:
    paths = []

    def find(name: str) -> Region | None:
        if not (file := path.parent / name).is_file():
            return None
        paths.append(file)
        return Region.of_file(file)

    return Folder(sibling(path, "").name, find, paths, (data or sibling(path, DATA)).name)


def folder_in_archive(path: Path, wanted: str | None) -> Folder:
    """The folder of the archive's only recording, or of the one that is `wanted`."""
    members = _guarded(path, lambda: _members(path))
    meta = _choose(path, members, wanted)

    def find(name: str) -> Region | None:
        member = members.get(meta.parent / name)
        return _guarded(path, member) if member else None

    return Folder(meta.stem, find, [path], meta.stem + DATA)


def _choose(path: Path, members: Collection[PurePosixPath], wanted: str | None) -> PurePosixPath:
    # macOS adds a file ._NAME beside each NAME.
    metas = [name for name in members if name.suffix == META and not name.name.startswith("._")]
    if not metas:
        raise ValueError(f"{path} holds no {META} file")
    names = {meta: str(meta.with_suffix("")) for meta in metas}
    chosen = [meta for meta in metas if wanted in (None, meta.stem, names[meta])]
    if len(chosen) != 1:
        raise ValueError(
            f"{path} holds the recordings {', '.join(sorted(names.values()))}: "
            f"name one as {path}:NAME"
        )
    return chosen[0]


def _members(path: Path) -> dict[PurePosixPath, Callable[[], Region]]:
    """How to open each file of an archive. Nothing is ever written under a name that it holds."""

    def from_zip(member: zipfile.ZipInfo) -> Region:
        with zipfile.ZipFile(path) as archive:
            return _unpacked(f"{path}:{member.filename}", archive.open(member), member.file_size)

    def from_tar(member: tarfile.TarInfo) -> Region:
        name = f"{path}:{member.name}"
        with path.open("rb") as file, tarfile.open(fileobj=file) as archive:
            if archive.fileobj is file and not member.issparse():  # it can be read where it lies
                return Region(name, file, member.offset_data, member.size)
            return _unpacked(name, archive.fileobject(archive, member), member.size)

    with path.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
    if is_zip:
        with zipfile.ZipFile(path) as zipped:
            return {PurePosixPath(m.filename): partial(from_zip, m) for m in zipped.infolist()}
    with tarfile.open(path) as tar:
        return {PurePosixPath(m.name): partial(from_tar, m) for m in tar if m.isfile()}


def _unpacked(name: str, packed: IO[bytes], size: int) -> Region:
    check_disk(f"unpacking {name}", size, Path(tempfile.gettempdir()))
    with packed, tempfile.TemporaryFile() as file:
        shutil.copyfileobj(packed, file)
        file.flush()
        return Region(name, file, 0, file.tell())


def _guarded(path: Path, action: Callable[[], T]) -> T:
    try:
        return action()
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise ValueError(f"{path} is truncated, or no SigMF archive: {cause}") from error
