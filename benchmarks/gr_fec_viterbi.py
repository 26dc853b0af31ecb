"""gr-fec's Viterbi decoder, driven without a flowgraph: a `decoder` for a LinkReceiver."""

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from gnuradio import fec
from gnuradio.isac.dsp.link.fec.convolutional import POLYNOMIALS, TAIL_BITS, coded_len, message_len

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
        return self._decoder_for(size)(soft)


def _decoder(size: int) -> Callable[[np.ndarray], np.ndarray]:
    """A decoder for `size` bytes, with buffers of its own, whose capsules are made only once."""
    decoder = fec.cc_decoder.make(
        8 * size, TAIL_BITS + 1, 2, list(POLYNOMIALS), 0, 0, fec.CC_TERMINATED, False
    )
    codeword, bits = np.empty(coded_len(size), np.uint8), np.empty(8 * size, np.uint8)
    pointers = _pointer(codeword), _pointer(bits)

    def decode(soft: np.ndarray) -> np.ndarray:
        codeword[:] = soft
        decoder.generic_work(*pointers)
        return np.packbits(bits)

    return decode


def _pointer(array: np.ndarray) -> Any:
    return _capsule(array.ctypes.data, None, None)
