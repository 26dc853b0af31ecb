"""WAV files, as SDR programs and sound cards write them.

SciPy's reader is not used. It loads 24-bit files whole, and reads neither RF64 nor the unfinished
header that a recorder leaves when it is killed or writes to a pipe.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .binary import BinarySamples, Datatype
from .recording import Recording
from .region import Region

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "V3",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_ID3_LEN = 128  # of the tag that some programs add to a file's end


class _Packed24(Datatype):
    """Little-endian integers of three bytes."""

    def decode(self, stored: np.ndarray, out: np.ndarray) -> None:
        wide = np.zeros((*stored.shape, 4), np.uint8)
        wide[..., 1:] = np.ascontiguousarray(stored).view(np.uint8).reshape(*stored.shape, 3)
        Datatype(np.dtype("<i4"), self.is_complex).decode(wide.view("<i4")[..., 0], out)


def read_wav(path: Path, is_real: bool) -> Recording:
    """Two channels are I and Q, unless `is_real`. Any other number are real channels."""
    region = Region.of_file(path)
    order = ">" if region.bytes_at(0, 4) == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    for name, at, size in _chunks(region, order, 12):
        if name == b"data":
            break
        chunks[name] = region.bytes_at(at, min(size, 256))
    else:
        raise ValueError(f"{path} is a truncated WAV file: it has no data chunk")
    if len(layout := chunks.get(b"fmt ", b"")) < 16:
        raise ValueError(f"{path} is a damaged WAV file: no fmt chunk precedes its data")
    code, channels, rate, _, stride = struct.unpack_from(order + "HHIIH", layout)
    if code == _EXTENSIBLE and len(layout) >= 28:
        (code,) = struct.unpack_from(order + "I", layout, 24)
    width, spare = divmod(stride, channels or 1)
    component = _COMPONENTS.get((code, width))
    if component is None or spare or not channels or (width, order) == (3, ">"):
        raise ValueError(
            f"{path} is a WAV file of encoding {code}, with {channels} channels in {stride} bytes: "
            "convert it to PCM of 16 or 32 bits, or to float"
        )

    notes, room = [], region.size - at
    if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    following = _following(region, order, at + size) if 0 < size <= room else None
    if following is None or (room > 2**32 and b"ds64" not in chunks):
        notes.append(f"{path} is unfinished or truncated, and is read to its end")
        size = room
    elif following & {b"RIFF", b"RF64", b"data"}:
        notes.append(f"{path} holds several recordings, and only the first is read")
    is_pair = channels == 2 and not is_real
    if is_pair:
        notes.append(f"left and right of {path} are read as I and Q (--format ri16 parts them)")
    datatype = (_Packed24 if width == 3 else Datatype)(np.dtype(order + component), is_pair)
    samples = BinarySamples(region, datatype, 1 if is_pair else channels, [(0, at)], room - size)
    carrier = _carrier(chunks.get(b"auxi", b""))
    return Recording(
        samples, (path,), sample_rate=float(rate) or None, carrier=carrier, notes=notes
    )


def _following(region: Region, order: str, end: int) -> set[bytes] | None:
    """The chunks after data that are said to `end` there; None if samples go on instead."""
    riff_end = 8 + struct.unpack(order + "I", region.bytes_at(4, 4))[0]
    last = region.size - _ID3_LEN
    last = last if last >= end and region.bytes_at(last, 3) == b"TAG" else region.size
    for start in end + end % 2, end:  # not every writer pads
        names, reach = set(), start
        for name, at, size in _chunks(region, order, start):
            if reach >= last or not re.fullmatch(rb"[ -~]{4}", name):
                break
            names.add(name)
            reach = at + size + size % 2
        # Samples may spell a chunk's name, but its size will not end with the file or the RIFF.
        if reach - last in (0, 1) or (names and reach - riff_end in (0, 1)):
            return names
    return set() if re.match(rb"ID3[\x02-\x04]\x00", region.bytes_at(end + end % 2, 5)) else None


def _chunks(region: Region, order: str, at: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, first byte and stated size of each, from `at` on."""
    while at + 8 <= region.size:
        name, size = struct.unpack(order + "4sI", region.bytes_at(at, 8))
        if not any(name):
            return
        yield name, at + 8, size
        at += 8 + size + size % 2


def _carrier(auxi: bytes) -> float | None:
    """SpectraVue's chunk has two dates, and then the frequency. Others put XML in its place."""
    if len(auxi) < 36 or not 1 <= struct.unpack_from("<H", auxi, 2)[0] <= 12:  # the month
        return None
    return float(struct.unpack_from("<I", auxi, 32)[0]) or None
