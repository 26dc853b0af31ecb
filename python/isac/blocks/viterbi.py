"""gr-fec's Viterbi decoder, driven without a flowgraph."""

import ctypes
from functools import lru_cache
from typing import Any

import numpy as np
from gnuradio import fec

from ..dsp.link.coding import POLYNOMIALS, TAIL_BITS, coded_len, message_len

# The decoder's one method takes two void pointers, which pybind11 accepts only in capsules.
_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class Viterbi:
    """Turns the soft bits of a terminated K = 7 codeword into its bytes. Use one for each thread.

    gr-fec holds the GIL while it decodes, so other Python blocks run only between codewords.
    """

    def __init__(self) -> None:
        self._decoder_for = lru_cache(maxsize=8)(_decoder)

    def __call__(self, soft: np.ndarray) -> np.ndarray:
        size = message_len(soft.size)
        if soft.dtype != np.uint8 or size < 1 or soft.shape != (coded_len(size),):
            raise ValueError(f"soft must be one codeword of uint8, not {soft.dtype} {soft.shape}")
        soft, bits = np.ascontiguousarray(soft), np.empty(8 * size, np.uint8)
        self._decoder_for(size).generic_work(_pointer(soft), _pointer(bits))
        return np.packbits(bits)


def _decoder(size: int) -> Any:
    return fec.cc_decoder.make(
        8 * size, TAIL_BITS + 1, 2, list(POLYNOMIALS), 0, 0, fec.CC_TERMINATED, False
    )


def _pointer(array: np.ndarray) -> Any:
    return _capsule(array.ctypes.data, None, None)
