"""Between PMT messages and Python values.

Bytes and floats travel by way of PMT's wire format. PMT's own conversions make a Python object of
every element, which for a map or a packet takes longer than computing it. Complex vectors do not:
their wire format differs between releases of GNU Radio 3.10.
"""

import struct
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pmt

# A uniform vector's mark, the code of its type, its length, and one byte of padding, announced.
_HEADER = struct.Struct(">BBIBx")
_UNIFORM = 0x0A
_TYPES: dict[int, np.dtype] = {0x00: np.dtype("u1"), 0x08: np.dtype(">f4")}
_CODES = {dtype.char: code for code, dtype in _TYPES.items()}
# PMT's own conversions try one type after another, which for a map's targets takes milliseconds.
_PLAIN = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double}
_symbol = cache(pmt.intern)


def to_message(fields: Mapping[str, Any], vector: np.ndarray | None = None) -> Any:
    """A PMT dictionary of plain Python values or, with a vector, a PDU."""
    dictionary = pmt.make_dict()
    for key, value in fields.items():
        dictionary = pmt.dict_add(dictionary, _symbol(key), to_value(value))
    return dictionary if vector is None else pmt.cons(dictionary, to_vector(vector))


def to_value(value: Any) -> Any:
    """As `pmt.to_pmt`. What is a PMT already stays as it is."""
    if convert := _PLAIN.get(type(value)):
        return convert(value)
    if isinstance(value, dict):
        return to_message(value)
    if isinstance(value, list):
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, to_value(item))
        return vector
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return to_vector(value)
    return value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)


def fields_of(message: Any, *keys: str, optional: Iterable[str] = ()) -> dict[str, Any]:
    """The values under those keys, or else all, in a dictionary or in that of a PDU."""
    is_pdu = pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message))
    dictionary = pmt.car(message) if is_pdu else message
    if not (
        pmt.is_dict(dictionary) and all(pmt.dict_has_key(dictionary, _symbol(k)) for k in keys)
    ):
        raise ValueError(f"expected a dictionary{' with ' * bool(keys)}{', '.join(keys)}")
    if not keys:
        return _from_value(dictionary) or {}
    keys += tuple(key for key in optional if pmt.dict_has_key(dictionary, _symbol(key)))
    return {key: _from_value(pmt.dict_ref(dictionary, _symbol(key), pmt.PMT_NIL)) for key in keys}


def _from_value(value: Any) -> Any:
    """As `pmt.to_python`."""
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_vector(value):
        return [_from_value(pmt.vector_ref(value, index)) for index in range(pmt.length(value))]
    if not pmt.is_dict(value) or pmt.is_null(value):
        return pmt.to_python(value)
    keys, values = pmt.dict_keys(value), pmt.dict_values(value)
    return {
        pmt.write_string(pmt.nth(index, keys)): _from_value(pmt.nth(index, values))
        for index in range(pmt.length(keys))
    }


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


def to_pdu(payload: bytes) -> Any:
    """A PDU of bytes without metadata, in half the time that `to_message` takes."""
    header = _HEADER.pack(_UNIFORM, _CODES["B"], len(payload), 1)
    return pmt.cons(pmt.PMT_NIL, pmt.deserialize_str(header + payload))


def bytes_of(message: Any) -> bytes:
    """The payload of a PDU of bytes, or of a bare vector of them."""
    vector = pmt.cdr(message) if pmt.is_pair(message) else message
    if not pmt.is_u8vector(vector):
        raise ValueError("expected a PDU of bytes")
    return pmt.serialize_str(vector)[_HEADER.size :]
