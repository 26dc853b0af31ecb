"""Reading SigMF recordings.

The sigmf library's reader is not used. It skips only the first capture's header bytes, rounds u32
before it takes off the midpoint, and unpacks a compressed archive into memory.

Captures are read one after the other, without their header and trailing bytes, and any that start
past the end are ignored. A recording is refused if it ends within a sample, or if it is shorter
than its annotations say and has no checksum to show that it is whole.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..dsp import checks
from ..dsp.phy.codebook import MOST_BEAMS
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from .binary import MAX_CHANNELS, BinarySamples, Datatype
from .containers import START_LEN, description
from .corrections import Corrections
from .progress import progress_bar
from .recording import PLAUSIBLE_HZ, Antennas, Capture, Recording
from .region import Region
from .sigmf_files import CORRECTIONS, DATA, META, Folder

FORMAT_VERSION = 1  # the major version of the extension `isac`
OWN_KEYS = ("waveform", "corrections", "unfinished", "beams", *Antennas._fields)
_MAX_META_BYTES = 2**30
_MAX_INDEX = 2**64  # SigMF's limit
_MAX_TIME = 2**62  # in samples since frame 0, so that a difference of two fits 64 bits
_MAX_ANTENNA_M = 1e6
# SigMF's own extensions that only describe a signal. Its samples read the same without them.
_DESCRIPTIVE = ("adsb", "antenna", "capture_details", "signal", "spatial", "traceability", "wifi")

Fields = Mapping[str, Any]


def read_sigmf(folder: Folder, datatype: Datatype | None) -> Recording:
    """`datatype` holds only if the checksum shows that the samples have been replaced."""
    meta = folder.find(folder.stem + META)
    if meta is None:
        raise ValueError(f"{folder.stem}{META} is not a file")
    try:
        return _described(folder, _parse(meta), datatype)
    except ValueError as error:
        raise ValueError(f"{meta.name}: {error}") from error


def _parse(meta: Region) -> Fields:
    if meta.size > _MAX_META_BYTES:
        raise ValueError("it is too large to be SigMF metadata")
    text = meta.bytes_at(0, meta.size)
    try:
        try:
            document = json.loads(text, parse_int=_integer)  # it knows UTF-16 and byte-order marks
        except UnicodeDecodeError:  # a legacy code page spoils only names and comments
            document = json.loads(text.decode(errors="replace"), parse_int=_integer)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is truncated, or not JSON: {error}") from error
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise ValueError('it has no "global" object, so it is not SigMF metadata')
    return document


def _integer(digits: str) -> int | float:
    """Python refuses, or takes minutes over, thousands of digits. They are infinity here."""
    return int(digits) if len(digits) < 1000 else float(digits)


def _described(folder: Folder, document: Fields, datatype: Datatype | None) -> Recording:
    fields = {key: value for key, value in document["global"].items() if value is not None}
    _check_versions(fields)
    offset = _count(fields, "core:offset")
    captures = _segments(document, "captures", offset)
    data = _dataset(folder, fields)
    stated, checksum = _datatype(fields), fields.get("core:sha512", "")
    if not (isinstance(checksum, str) and re.fullmatch("([0-9a-fA-F]{128})?", checksum)):
        raise ValueError("core:sha512 must be 128 hexadecimal digits: correct it, or remove it")
    if datatype is None or datatype == stated or not checksum or _matches(data, checksum):
        datatype = stated
    headers = [(start, size) for start, c in captures if (size := _count(c, "core:header_bytes"))]
    if not headers and (container := description(data.bytes_at(0, START_LEN))):
        raise ValueError(
            f"{data.name} is {container}, and not bare samples: open it under a name of its own"
        )
    samples = BinarySamples(
        data,
        datatype,
        _count(fields, "core:num_channels", 1, MAX_CHANNELS),
        headers,
        _count(fields, "core:trailing_bytes"),
    )
    notes = []
    if "core:dataset" not in fields and not folder.dataset.endswith(DATA):
        notes.append(f"{folder.stem}{META} is taken to describe {folder.dataset}")
    present = [(start, capture) for start, capture in captures if start < samples.length]
    described = 0
    if _flag(fields, "isac:unfinished"):
        notes.append(f"{data.name} is unfinished, and is read to its end")
    else:
        samples.check_whole()
        segments = present + _segments(document, "annotations", offset)
        described = max((at + _count(s, "core:sample_count") for at, s in segments), default=0)
        if len(present) < len(captures):
            notes.append(f"{data.name} ends before its last capture, so it may be truncated")

    waveform = _waveform(fields["isac:waveform"]) if "isac:waveform" in fields else None
    rate = _number(fields, "core:sample_rate")
    own = {key.removeprefix("isac:"): fields[key] for key in fields if key.startswith("isac:")}
    corrections = _corrections(folder, waveform) if _flag(fields, "isac:corrections") else None
    beams = _schedule(fields.get("isac:beams"))
    antennas_m, phases_deg = (_list(fields, f"isac:{key}") for key in Antennas._fields)
    antennas = Antennas.checked(antennas_m, phases_deg, beams)
    for position_m in antennas.antennas_m:
        checks.number("each of isac:antennas_m", position_m, -_MAX_ANTENNA_M, _MAX_ANTENNA_M)
    if len(antennas.antennas_m) not in (0, samples.channels):
        raise ValueError(
            f"isac:antennas_m has {len(antennas.antennas_m)} positions, "
            f"but core:num_channels is {samples.channels}"
        )
    return Recording(
        samples,
        tuple(folder.paths),
        sample_rate=checks.positive("core:sample_rate", rate) if rate else None,
        carrier=_carrier(present),
        waveform=waveform,
        captures=_captures(present, waveform),
        extra={key: value for key, value in own.items() if key not in OWN_KEYS},
        corrections=corrections,
        notes=notes,
        antennas=antennas,
        beams=beams,
        captured_beams={at: _beams(c) for at, c in present if c.get("isac:burst") is not None},
        verify=partial(_check_intact, data, checksum, samples.length, described),
    )


def _number(fields: Fields, key: str) -> float | None:
    value = fields.get(key)
    return None if value is None else checks.number(key, _no_flag(key, value))


def _count(fields: Fields, key: str, low: int = 0, high: int = _MAX_INDEX) -> int:
    """`low` if it is absent."""
    value = fields.get(key)
    return low if value is None else checks.integer(key, _no_flag(key, value), low, high)


def _list(fields: Fields, key: str) -> list[Any]:
    return [_no_flag(key, value) for value in checks.instance(key, fields.get(key, []), list)]


def _flag(fields: Fields, key: str) -> bool:
    return bool(checks.choice(key, fields.get(key, False), [True, False]))


def _no_flag(key: str, value: Any) -> Any:
    """Python would take true for 1."""
    if isinstance(value, bool):
        raise ValueError(f"{key} cannot be {json.dumps(value)}")
    return value


def _waveform(stored: Any) -> Waveform:
    known = checks.known_fields(Waveform, checks.instance("isac:waveform", stored, dict))
    for key, value in known.items():
        _no_flag(f"isac:waveform's {key}", value)
        if key in ("sample_rate", "carrier"):
            checks.number(f"isac:waveform's {key}", value, *PLAUSIBLE_HZ)
    return Waveform(**known)


def _schedule(stored: Any) -> BeamSchedule | None:
    try:
        return None if stored is None else BeamSchedule.from_dict(stored)
    except ValueError as error:
        raise ValueError(f"isac:beams: {error}") from None


def _beams(capture: Fields) -> tuple[int, int, int]:
    tx, rx = (_count(capture, f"isac:{end}_beam", 0, MOST_BEAMS) for end in ("tx", "rx"))
    return tx, rx, _count(capture, "isac:burst", -_MAX_TIME, _MAX_TIME)


def _check_versions(fields: Fields) -> None:
    if _major(fields.get("core:version", "1")) > 1:
        raise ValueError(f"it is SigMF {fields['core:version']}, and gr-isac reads SigMF 1")
    extensions = fields.get("core:extensions", [])
    if isinstance(extensions, dict):  # as before SigMF 1
        return
    if not isinstance(extensions, list) or not all(isinstance(e, dict | str) for e in extensions):
        raise ValueError("core:extensions must be a list of objects")
    for extension in extensions:
        name = extension.get("name") if isinstance(extension, dict) else None
        if name not in (None, "isac", *_DESCRIPTIVE) and extension.get("optional") is False:
            raise ValueError(
                f"it requires the extension {name!r}, which gr-isac does not know. If that does "
                'not change how the samples are stored, set its "optional" to true'
            )
        if name == "isac" and _major(extension.get("version")) > FORMAT_VERSION:
            raise ValueError(
                f"its format version {extension['version']} is newer than {FORMAT_VERSION}, "
                "which this gr-isac reads: update gr-isac"
            )


def _major(version: Any) -> int:
    major = str(version).lstrip("v").partition(".")[0]
    if not re.fullmatch(r"\d{1,9}", major):
        raise ValueError(f"{version!r} is no version number")
    return int(major)


def _segments(document: Fields, key: str, offset: int) -> list[tuple[int, Fields]]:
    """The captures or annotations, each with its first sample in the dataset, in that order."""
    segments = document.get(key) or []
    if not isinstance(segments, list) or not all(isinstance(s, dict) for s in segments):
        raise ValueError(f'"{key}" must be a list of objects')
    starts = [_count(segment, "core:sample_start") for segment in segments]
    if min(starts, default=0) >= offset:  # some writers count from the file's start regardless
        starts = [start - offset for start in starts]
    return sorted(zip(starts, segments, strict=True), key=lambda pair: pair[0])


def _datatype(fields: Fields) -> Datatype:
    name = fields.get("core:datatype")
    datatype = Datatype.named(str(name))
    if datatype is None:
        raise ValueError(f"core:datatype must be a SigMF datatype such as cf32_le, not {name!r}")
    return datatype


def _dataset(folder: Folder, fields: Fields) -> Region:
    name = fields.get("core:dataset", folder.dataset)
    if not isinstance(name, str) or "/" in name or len(name) > 255:
        raise ValueError(f"core:dataset must name a file in the same folder, not {name!r}")
    if data := folder.find(name):
        return data
    if _flag(fields, "core:metadata_only"):
        raise ValueError("it was published without its samples (core:metadata_only)")
    raise ValueError(f"its samples are missing: there is no {name} beside it")


def _check_intact(data: Region, checksum: str, length: int, described: int) -> None:
    """A right checksum settles it, even if an annotation overshoots."""
    if checksum and _matches(data, checksum):
        return
    if described > length:
        raise ValueError(
            f"{data.name} is truncated: it has {length} samples, and the metadata describes "
            f"{described}"
        )
    if checksum:
        raise ValueError(
            f"wrong checksum: {data.name} was changed, damaged or truncated. "
            "To read it anyway, remove core:sha512 from the metadata"
        )


def _matches(data: Region, checksum: str) -> bool:
    digest = hashlib.sha512()
    with progress_bar(data.size, "checksum", "B") as bar:
        for piece in data.pieces():
            digest.update(piece.data)
            bar.update(len(piece))
    return digest.hexdigest() == checksum.lower()


def _carrier(captures: list[tuple[int, Fields]]) -> float | None:
    stated = (_number(capture, "core:frequency") for _, capture in captures)
    carriers = {hz for hz in stated if hz is not None}
    return max(carriers) if len(carriers) == 1 and max(carriers) > 0 else None


def _captures(captures: list[tuple[int, Fields]], waveform: Waveform | None) -> list[Capture]:
    """Without core:global_index, a capture's index is its core:sample_start.

    But an index cannot be negative, so what we record before frame 0 has none, and marks no gap.
    """
    found, lost, is_early = {0: Capture(0)}, 0, False
    last_frame = _MAX_TIME // (waveform.period_len if waveform else 1)
    for start, capture in captures:
        frame = None
        if capture.get("isac:frame") is not None:
            frame = _count(capture, "isac:frame", -last_frame, last_frame)
            is_early = frame < 0
        if capture.get("core:global_index") is not None:
            lost = _count(capture, "core:global_index") - _count(capture, "core:sample_start")
            is_early = False
        elif not is_early:
            lost = 0
        if start == captures[0][0]:  # nothing says that the samples before it are apart from it
            found[0] = Capture(0, lost=lost)
        found[start] = Capture(start, frame, lost)
    return list(found.values())


def _corrections(folder: Folder, waveform: Waveform | None) -> Corrections:
    region = folder.find(folder.stem + CORRECTIONS)
    if region is None or waveform is None:
        raise ValueError(
            f"its calibration needs isac:waveform and the file {folder.stem}{CORRECTIONS}. "
            "To read it uncalibrated, remove isac:corrections from the metadata"
        )
    return Corrections(region, waveform.active_subcarriers)
