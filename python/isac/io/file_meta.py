"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

A header is two serialised PMT dictionaries, before its segment or in the file NAME.hdr. The few
values that matter are found by their keys, so that reading needs no GNU Radio.

The items of a vector are successive samples.
"""

import math
import struct
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from .binary import BinarySamples, Datatype
from .recording import Capture, Recording
from .region import Region

DETACHED = ".hdr"
_HEADER_LEN = 149
_COMPONENTS = ("i8", "i16", "i32", "i32", None, "f32", "f64")  # by gr_file_types
# A serialised value's tag, and what follows it. A time is a tuple of seconds and their fraction.
_LAYOUTS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q", 12: ">5xQxd"}


class _Segment(NamedTuple):
    header_len: int
    length: int
    datatype: Datatype
    rate: float
    carrier: float | None
    time: tuple[int, float]
    is_finished: bool


def read_file_meta(path: Path, detached: Path | None) -> Recording:
    data = Region.of_file(path)
    headers = Region.of_file(detached) if detached else data
    try:
        segments = list(_segments(headers, data))
    except (struct.error, TypeError, IndexError):
        raise ValueError(f"{headers.name} has a damaged or truncated File Meta header") from None
    filled = [segment for segment in segments if segment.length] or segments
    if len({segment.datatype for segment in filled}) > 1:
        raise ValueError(f"{headers.name} changes its datatype between segments")
    starts = accumulate((segment.length for segment in segments), initial=0)
    inline = [(start, s.header_len) for start, s in zip(starts, segments, strict=False)]
    samples = BinarySamples(data, filled[0].datatype, 1, [] if detached else inline)
    rate = _only({segment.rate for segment in filled})
    return Recording(
        samples,
        (path, detached) if detached else (path,),
        sample_rate=rate,
        carrier=_only({segment.carrier for segment in filled}),
        captures=_captures(headers.name, filled, rate) if rate else [Capture(0)],
        notes=[f"{path} is unfinished, and is read to its end"] * (not filled[-1].is_finished),
    )


def _only(values: set[Any]) -> float | None:
    value = values.pop() if len(values) == 1 else 0
    return float(value) if type(value) in (int, float) and 0 < value < math.inf else None


def _value(header: bytes, key: str) -> Any:
    _, found, rest = header.partition(b"\x02" + struct.pack(">H", len(key)) + key.encode())
    if not found or rest[0] not in _LAYOUTS:
        return rest[0] == 0 if found else None  # the tag 0 is true
    values = struct.unpack_from(_LAYOUTS[rest[0]], rest, 1)
    return values if len(values) > 1 else values[0]


def _whole(header: bytes, key: str) -> int:
    value = _value(header, key)
    if type(value) is not int or value < 0:
        raise TypeError(key)
    return value


def _segments(headers: Region, data: Region) -> Iterator[_Segment]:
    at = used = 0
    while at < headers.size:
        header = headers.bytes_at(at, _HEADER_LEN)
        header_len, size, kind, item_size = (
            _whole(header, key) for key in ("strt", "bytes", "type", "size")
        )
        if header_len < _HEADER_LEN or at + header_len > headers.size:
            raise IndexError
        extra = headers.bytes_at(at + _HEADER_LEN, min(header_len - _HEADER_LEN, 2**20))
        component = _COMPONENTS[kind]
        datatype = Datatype.named(f"{'c' if _value(header, 'cplx') else 'r'}{component}")
        if datatype is None or item_size % datatype.size:
            raise ValueError(
                f"{headers.name} has items of {item_size} bytes, of a type that does "
                "not fit them or is not read: set the File Meta Sink's type to that of its input"
            )
        at += header_len
        left = data.size - (at if headers is data else used)
        if size > left:
            raise ValueError(
                f"{data.name} is truncated: its last segment lacks {size - left} bytes"
            )
        # A sink that was killed has not written the size of its last segment.
        is_finished = size > 0 or _value(headers.bytes_at(at, _HEADER_LEN), "strt") is not None
        size = size if is_finished else left
        seconds, fraction = _value(header, "rx_time")
        rate, carrier = _value(header, "rx_rate"), _value(extra, "rx_freq")
        length, time = size // datatype.size, (seconds, fraction)
        yield _Segment(header_len, length, datatype, rate, carrier, time, is_finished)
        used += size
        at += size if headers is data else 0


def _captures(name: str, segments: list[_Segment], rate: float) -> list[Capture]:
    """After an overflow, a radio tags the next sample with its time.

    Other headers repeat the time of the one before, or add that segment's duration to it.
    """

    def between(early: _Segment, late: _Segment) -> float:
        seconds = late.time[0] - early.time[0] + (late.time[1] - early.time[1])
        if not abs(seconds * rate) < 2**62:
            raise ValueError(f"{name} is damaged: its rx_time steps by {seconds:g} s")
        return seconds * rate

    captures, start = [Capture(0)], 0
    for before, segment in pairwise(segments):
        start += before.length
        step = between(before, segment)
        if step and abs(step - before.length) > 0.5:
            captures.append(Capture(start, lost=round(between(segments[0], segment)) - start))
    return captures
