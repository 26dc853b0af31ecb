"""Reading SigMF recordings.

The sigmf library's reader is not used. It skips only the first capture's header bytes, rounds u32
before it takes off the midpoint, and unpacks a compressed archive into memory.

Captures are read one after the other, without their header and trailing bytes, and any that start
past the end are ignored. One without a global index follows the one before it. A recording is
refused if it ends within a sample, or if it is shorter than its annotations say and has no checksum
to show that it is whole.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .binary import BinarySamples, Datatype, Region
from .containers import START_LEN, description
from .corrections import Corrections
from .progress import progress_bar
from .recording import Antennas, Capture, Recording
from .sigmf_files import CORRECTIONS, DATA, META, Folder

FORMAT_VERSION = 1  # the major version of the extension `isac`
OWN_KEYS = ("waveform", "corrections", "unfinished", *Antennas._fields)
_MAX_META_BYTES = 2**30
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
            document = json.loads(text)  # which knows UTF-16 and byte-order marks
        except UnicodeDecodeError:  # a legacy code page spoils only names and comments
            document = json.loads(text.decode(errors="replace"))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is truncated, or not JSON: {error}") from error
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise ValueError('it has no "global" object, so it is not SigMF metadata')
    return document


def _described(folder: Folder, document: Fields, datatype: Datatype | None) -> Recording:
    fields = {key: value for key, value in document["global"].items() if value is not None}
    _check_versions(fields)
    offset = _count(fields, "core:offset")
    captures = _segments(document, "captures", offset)
    data = _dataset(folder, fields)
    stated, checksum = _datatype(fields), fields.get("core:sha512")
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
        checks.integer("core:num_channels", fields.get("core:num_channels", 1), 1),
        headers,
        _count(fields, "core:trailing_bytes"),
    )
    notes = []
    if "core:dataset" not in fields and not folder.dataset.endswith(DATA):
        notes.append(f"{folder.stem}{META} is taken to describe {folder.dataset}")
    present = [(start, capture) for start, capture in captures if start < samples.length]
    described = 0
    if not fields.get("isac:unfinished"):
        samples.check_whole()
        segments = present + _segments(document, "annotations", offset)
        described = max((at + _count(s, "core:sample_count") for at, s in segments), default=0)
        if len(present) < len(captures):
            notes.append(f"{data.name} ends before its last capture, so it may be truncated")

    waveform = Waveform.from_dict(fields["isac:waveform"]) if "isac:waveform" in fields else None
    rate = fields.get("core:sample_rate")
    own = {key.removeprefix("isac:"): fields[key] for key in fields if key.startswith("isac:")}
    corrections = _corrections(folder, waveform) if own.get("corrections") else None
    antennas = Antennas.checked(*map(own.get, Antennas._fields))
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
        captures=_captures(present),
        extra={key: value for key, value in own.items() if key not in OWN_KEYS},
        corrections=corrections,
        notes=notes,
        antennas=antennas,
        verify=partial(_check_intact, data, checksum, samples.length, described),
    )


def _count(fields: Fields, key: str) -> int:
    return checks.integer(key, fields.get(key) or 0)


def _check_versions(fields: Fields) -> None:
    if _major(fields.get("core:version", "1")) > 1:
        raise ValueError(f"it is SigMF {fields['core:version']}, and gr-isac reads SigMF 1")
    extensions = fields.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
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
    if not major.isdecimal():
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
    if not isinstance(name, str) or "/" in name:
        raise ValueError(f"core:dataset must name a file in the same folder, not {name!r}")
    if data := folder.find(name):
        return data
    if fields.get("core:metadata_only"):
        raise ValueError("it was published without its samples (core:metadata_only)")
    raise ValueError(f"its samples are missing: there is no {name} beside it")


def _check_intact(data: Region, checksum: Any, length: int, described: int) -> None:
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


def _matches(data: Region, checksum: Any) -> bool:
    digest = hashlib.sha512()
    with progress_bar(data.size, "checksum", "B") as bar:
        for piece in data.pieces():
            digest.update(piece.data)
            bar.update(len(piece))
    return digest.hexdigest() == str(checksum).lower()


def _carrier(captures: list[tuple[int, Fields]]) -> float | None:
    stated = (capture.get("core:frequency") for _, capture in captures)
    carriers = {checks.number("core:frequency", hz) for hz in stated if hz is not None}
    return max(carriers) if len(carriers) == 1 and max(carriers) > 0 else None


def _captures(captures: list[tuple[int, Fields]]) -> list[Capture]:
    """A capture without core:global_index follows the one before it with no gap."""
    found, lost = {0: Capture(0)}, 0
    for start, capture in captures:
        if (index := capture.get("core:global_index")) is not None:
            stated = _count(capture, "core:sample_start")
            lost = checks.integer("core:global_index", index, 0, 2**64) - stated
        frame = capture.get("isac:frame")
        frame = None if frame is None else checks.integer("isac:frame", frame, -(2**63))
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
