"""The convolutional code, and its Viterbi decoder."""

from collections.abc import Callable

import numpy as np

from ....bindings.codes import viterbi

# K = 7, rate 1/2. Bit i of a polynomial taps the input of i steps ago, as in gr-fec.
POLYNOMIALS = (109, 79)
RATE, TAIL_BITS = 1 / 2, 6

# Takes the soft bits of one terminated codeword, from 0 for a sure 0 to 255 for a sure 1, and
# returns its bytes.
Decoder = Callable[[np.ndarray], np.ndarray]


def coded_len(size: int) -> int:
    """The bits in the codeword of `size` bytes."""
    return 2 * (8 * size + TAIL_BITS)


def message_len(bits: int) -> int:
    """The most bytes whose codeword fits in `bits`."""
    return (bits // 2 - TAIL_BITS) // 8


def encode(data: np.ndarray) -> np.ndarray:
    """The bits of the terminated codeword of some bytes, which go most significant bit first."""
    bits = np.unpackbits(data)
    streams = np.zeros((2, len(bits) + TAIL_BITS), np.uint8)
    for stream, polynomial in zip(streams, POLYNOMIALS, strict=True):
        for age in range(TAIL_BITS + 1):
            if polynomial >> age & 1:
                stream[age : age + len(bits)] ^= bits
    return np.stack(list(streams), axis=-1).ravel()


def decode(soft: np.ndarray) -> np.ndarray:
    """The Decoder that is built in."""
    return np.packbits(viterbi(POLYNOMIALS, soft))
