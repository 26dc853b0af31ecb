"""Reading what GNU Radio's ZeroMQ sinks send, from a peer that may send anything.

PMT's own reader believes every length and follows any depth, so a few bytes can end the process.
"""

import struct
from typing import Any

import pmt

_SYMBOL, _UNIFORM = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
# The bytes that follow the mark of true, false, int32, double, complex, nil, uint64 and int64.
_SCALAR_LENS = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
# Each entry of a list or a dictionary lies one deeper than the last.
_MAX_DEPTH = 1000
_STREAM_HEADER, _TAG_OFFSET = struct.Struct("=HBQQ"), struct.Struct("=Q")
_STREAM_MARK = 0x5FF0, 1


def _item_lens() -> dict[int, int]:
    """By a uniform vector's type code. Those of floats differ between releases of GNU Radio."""
    kinds = "u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"
    makers = (getattr(pmt, f"make_{kind}vector") for kind in kinds)
    pairs = ([pmt.serialize_str(make(count, 0)) for count in (1, 2)] for make in makers)
    return {one[1]: len(two) - len(one) for one, two in pairs}


_ITEM_LENS = _item_lens()


def read_message(data: bytes) -> Any:
    """The PMT from a message sink. Raises a ValueError for anything else."""
    value, end = _read_pmt(data, 0)
    if end != len(data):
        raise ValueError("it is not one PMT")
    return value


def read_stream(data: bytes) -> tuple[list[tuple[int, str, Any]], memoryview]:
    """The tags (item, key, value) and the items' bytes, from a stream sink that passes tags."""
    try:
        mark, version, first, count = _STREAM_HEADER.unpack_from(data)
        if (mark, version) != _STREAM_MARK:
            raise ValueError("it is not a stream with tags")
        tags, at = [], _STREAM_HEADER.size
        for _ in range(count):
            (offset,) = _TAG_OFFSET.unpack_from(data, at)
            key, at = _read_pmt(data, at + _TAG_OFFSET.size)
            value, at = _read_pmt(data, at)
            at = _end_of_pmt(data, at)  # its source
            tags.append((offset - first, pmt.write_string(key), value))
    except struct.error:
        raise ValueError("it is cut short") from None
    except UnicodeError:
        raise ValueError("a tag's key is not text") from None
    return tags, memoryview(data)[at:]


def _read_pmt(data: bytes, start: int) -> tuple[Any, int]:
    end = _end_of_pmt(data, start)
    try:
        return pmt.deserialize_str(data[start:end]), end
    except (RuntimeError, TypeError, ValueError):
        raise ValueError("it holds a malformed PMT") from None


def _end_of_pmt(data: bytes, at: int) -> int:
    """Walks over a serialised PMT without building it."""
    due = [1]  # the values still to come at each depth
    try:
        while due:
            if not due[-1]:
                due.pop()
                continue
            due[-1] -= 1
            mark, at = data[at], at + 1
            if mark in _PAIRS:
                due.append(2)
            elif mark == _SYMBOL:
                at += 2 + struct.unpack_from(">H", data, at)[0]
            elif mark in _SEQUENCES:
                due.append(struct.unpack_from(">I", data, at)[0])
                at += 4
            elif mark == _UNIFORM:
                code, count, padding = struct.unpack_from(">BIB", data, at)
                at += 6 + padding + count * _ITEM_LENS[code]
            else:
                at += _SCALAR_LENS[mark]
            if len(due) > _MAX_DEPTH:
                raise ValueError("it is nested too deeply")
    except KeyError:
        raise ValueError("it holds a malformed PMT") from None
    except (IndexError, struct.error):
        at = len(data) + 1
    if at > len(data):
        raise ValueError("it is cut short")
    return at
