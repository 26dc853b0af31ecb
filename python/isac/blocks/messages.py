"""Between PMT messages and Python values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt


def to_message(fields: Mapping[str, Any], vector: np.ndarray | None = None) -> Any:
    """A PMT dictionary of plain Python values or, with a vector, a PDU."""
    dictionary = pmt.to_pmt(dict(fields))
    return dictionary if vector is None else pmt.cons(dictionary, pmt.to_pmt(vector))


def vector_of(message: Any) -> np.ndarray:
    """The numbers in a PDU or a bare PMT vector."""
    payload = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_uniform_vector(payload) or pmt.is_vector(payload) or pmt.is_tuple(payload):
        vector = np.asarray(pmt.to_python(payload))
        if vector.dtype.kind in "iufc":
            return vector
    raise ValueError("expected a vector of numbers, or a PDU that holds one")
