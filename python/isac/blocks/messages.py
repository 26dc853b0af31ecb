"""Between PMT messages and Python values.

Bytes and floats travel by way of PMT's wire format. PMT's own conversions make a Python object of
every element, which for a map or a packet takes longer than computing it. Complex vectors do not:
their wire format differs between releases of GNU Radio 3.10.
"""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

# A uniform vector's mark, the code of its type, its length, and one byte of padding, announced.
_HEADER = struct.Struct(">BBIBx")
_UNIFORM = 0x0A
_TYPES: dict[int, np.dtype] = {0x00: np.dtype("u1"), 0x08: np.dtype(">f4")}
_CODES = {dtype.char: code for code, dtype in _TYPES.items()}
# pmt.to_pmt would try one type after another.
_PLAIN = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double}


def to_message(fields: Mapping[str, Any], vector: np.ndarray | None = None) -> Any:
    """A PMT dictionary of plain Python values or, with a vector, a PDU."""
    dictionary = pmt.make_dict()
    for key, value in fields.items():
        convert = _PLAIN.get(type(value), pmt.to_pmt)
        dictionary = pmt.dict_add(dictionary, pmt.intern(key), convert(value))
    return dictionary if vector is None else pmt.cons(dictionary, to_vector(vector))


def to_vector(values: np.ndarray) -> Any:
    if not values.size or values.dtype.char not in _CODES:
        return pmt.to_pmt(values)
    code = _CODES[values.dtype.char]
    header = _HEADER.pack(_UNIFORM, code, values.size, 1)
    return pmt.deserialize_str(header + values.astype(_TYPES[code]).tobytes())


def vector_of(message: Any) -> np.ndarray:
    """The numbers in a PDU or a bare PMT vector."""
    payload = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_u8vector(payload) or pmt.is_f32vector(payload):
        wire = pmt.serialize_str(payload)
        dtype = _TYPES[_HEADER.unpack_from(wire)[1]]
        return np.frombuffer(wire, dtype, offset=_HEADER.size).astype(dtype.char)
    if pmt.is_uniform_vector(payload) or pmt.is_vector(payload) or pmt.is_tuple(payload):
        vector = np.asarray(pmt.to_python(payload))
        if vector.dtype.kind in "iufc":
            return vector
    raise ValueError("expected a vector of numbers, or a PDU that holds one")
