"""What kind of file a file is, by its first bytes. Raw samples are what is of no kind."""

import re
from enum import Enum
from pathlib import Path

START_LEN = 4096


class Kind(Enum):
    """The kinds that some reader takes."""

    WAV = "a WAV file"
    FILE_META = "a GNU Radio File Meta file"
    NUMPY = "a NumPy file"
    MATLAB = "a MATLAB file"
    HDF5 = "an HDF5 file"
    SIGMF_ARCHIVE = "a SigMF archive"
    TEXT = "text"


ARRAYS = (Kind.NUMPY, Kind.MATLAB, Kind.HDF5)

_UNPACK = "unpack it"
_CONVERT = "convert it to SigMF, WAV, .npy or .mat"
_READ = {
    Kind.WAV: rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    Kind.FILE_META: rb"(?=[\x07\x09]\x07\x02\x00).{0,140}\x02\x00\x04strt\x0b",
    Kind.NUMPY: rb"\x93NUMPY|PK\x03\x04.{26}[^\x00]{0,200}?\.npy",
    Kind.HDF5: rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n|MATLAB 7\.3",
    Kind.MATLAB: rb"MATLAB \d\.\d MAT-file",
    Kind.SIGMF_ARCHIVE: rb"(?=.{257}ustar|PK\x03\x04).*\.sigmf-(meta|data)",
}
# Each mark is long enough for samples not to have it by chance.
_OTHERS = (
    (rb"PK\x03\x04.*(\[Content_Types|xl/|opendocument)", "a spreadsheet", "save the sheet as CSV"),
    (rb"\xd0\xcf\x11\xe0", "a spreadsheet", "save the sheet as CSV"),
    (
        rb"PK\x03\x04",
        "a ZIP archive",
        "unpack it or, if it is a spreadsheet, save the sheet as CSV",
    ),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"\x1f\x8b\x08[\x00-\x1f].{4}[\x00\x02\x04]", "compressed with gzip", _UNPACK),
    (rb"\xfd7zXZ\x00", "compressed with xz", _UNPACK),
    (rb"BZh\d1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"riff\x2e\x91\xcf\x11", "a Wave64 file", _CONVERT),
    (rb"FORM....AIF[FC]", "an AIFF file", _CONVERT),
    (rb"\.snd\x00\x00", "a Sun audio file", _CONVERT),
    (rb"caff\x00\x01", "a Core Audio file", _CONVERT),
    (rb"fLaC", "a FLAC file", _CONVERT),
    (rb"OggS\x00", "an Ogg file", _CONVERT),
    (rb"ID3[\x02-\x04]\x00", "an MP3 file", _CONVERT),
    (rb"....ftyp", "an MP4 file", _CONVERT),
    (rb"BLUE(IEEE|EEEI)", "a MIDAS BLUE file", _CONVERT),
    (rb"TDSm", "a LabVIEW TDMS file", _CONVERT),
    (rb"\{TYPE: ?SM", "a Rohde & Schwarz waveform", _CONVERT),
    (rb"RSASIQHT|<DataFile", "a Tektronix I/Q file", _CONVERT),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", _CONVERT),
    (rb"PAR1|ARROW1", "a Parquet or Arrow file", _CONVERT),
    (rb"\xd4\xc3\xb2\xa1|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}\x4d\x3c", "a packet capture", _CONVERT),
    (
        rb"\x80[\x04\x05]\x95.{4}\x00{4}|\x80[\x02\x03].{0,99}cnumpy",
        "a pickle, not safe to load",
        _CONVERT,
    ),
    (rb"Octave-1-[LB]|# Created by Octave", "in Octave's own format", "save it with save -v7"),
    (rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)|%PDF-", "a picture", "name the data instead"),
    (rb"version https://git-lfs", "a Git LFS pointer", "get the file itself with git lfs pull"),
    (rb"\s*<(\?xml|!DOCTYPE|!doctype|html)", "XML or a web page", "name the data instead"),
    (rb'\s*\{\s*"collection"', "a SigMF collection", "name one of its recordings"),
)


def kind_of(path: Path) -> Kind | None:
    """Raises a ValueError that names the container, if it is one that nothing here reads."""
    found = _identify(_start(path))
    if isinstance(found, tuple):
        raise ValueError(f"{path} is {found[0]}: {found[1]}")
    return found


def is_raw(path: Path) -> bool:
    return description(_start(path)) is None


def description(start: bytes) -> str | None:
    """What a file that starts with these bytes is; None for raw samples."""
    found = _identify(start)
    if isinstance(found, tuple):
        return found[0]
    return found.value if found else None


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_LEN)


def _identify(start: bytes) -> Kind | tuple[str, str] | None:
    for kind, mark in _READ.items():
        if re.match(mark, start, re.DOTALL):
            return kind
    for mark, what, fix in _OTHERS:
        if re.match(mark, start, re.DOTALL):
            return what, fix
    return Kind.TEXT if _is_text(start) else None


def _is_text(start: bytes) -> bool:
    """Lines with digits, nearly all in ASCII. Weak 8-bit samples are never that."""
    plain = start.replace(b"\x00", b"")  # UTF-16 is half zeros
    if re.search(rb"[\x01-\x08\x0e-\x19]", plain) or not re.search(rb"\d[^\n\r]*[\n\r]", plain):
        return False
    return 2 * len(re.findall(rb"[-+.,;\d\sa-zA-Z]", plain)) > len(plain) >= 16
