"""Bits: the scrambler, the convolutional code, the interleaver and the scale of soft decisions."""

import hashlib
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...bindings.codes import viterbi
from ..phy.constellations import constellation_points
from .estimation import mean_power

# K = 7, rate 1/2. Bit i of a polynomial taps the input of i steps ago, as in gr-fec.
POLYNOMIALS = (109, 79)
RATE, TAIL_BITS = 1 / 2, 6

# Takes the soft bits of one terminated codeword, from 0 for a sure 0 to 255 for a sure 1, and
# returns its bytes.
Decoder = Callable[[np.ndarray], np.ndarray]

# VOLK's Viterbi kernels add metrics in 8 bits. They lose least when a bit at the code's threshold
# lies about this far from 128: much less drowns in their rounding, and much more saturates.
SOFT_LEVEL = 48
_THRESHOLD_SNR = 2.7
_SUREST_LEVEL = 80


def keystream(name: str, number: int, size: int) -> np.ndarray:
    """`size` pseudo-random bytes: SHAKE128 of a text such as "filler 12"."""
    return np.frombuffer(hashlib.shake_128(f"{name} {number}".encode()).digest(size), np.uint8)


def random_bits(name: str, number: int, count: int) -> np.ndarray:
    return np.unpackbits(keystream(name, number, -(-count // 8)), count=count)


def qpsk(bits: np.ndarray) -> np.ndarray:
    """The symbols of pairs of bits, I then Q, along the last axis."""
    return (_half_amplitude() * (1 - 2 * bits.view(np.int8))).view(np.complex64)


def nearest_qpsk(symbols: np.ndarray) -> np.ndarray:
    return np.copysign(_half_amplitude(), symbols.view(np.float32)).view(np.complex64)


def equalised(cells: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, float]:
    """The symbols, and the power of the cells' distance from QPSK over that of the signal."""
    power = np.abs(gains) ** 2 + np.float32(1e-12)
    symbols = cells * np.conj(gains) / power
    error = mean_power(cells - gains * nearest_qpsk(symbols)) / (mean_power(gains) + 1e-12)
    return symbols, error if mean_power(cells) else np.inf


def _half_amplitude() -> np.float32:
    return constellation_points("qpsk")[0].real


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


def interleave(cells: np.ndarray) -> np.ndarray:
    """Where successive bits go, as indices into [row, column, I or Q], given the cells in use.

    Steps of the golden ratio across the columns spread a fade evenly over the codeword, and some
    jitter keeps them from falling in step with the ripple of any one echo.
    """
    columns, rows = np.nonzero(cells.T)
    places = 2 * (rows * cells.shape[1] + columns)
    ranks = _ranks(2 * len(places))
    return (places[ranks >> 1] + (ranks & 1)).astype(np.uint32)


@lru_cache(maxsize=64)
def _ranks(count: int) -> np.ndarray:
    jitter = keystream("interleaver", 0, 4 * count).view("<u4") >> 3
    keys = np.arange(count, dtype=np.uint32) * np.uint32(0x9E3779B9) + jitter
    ranks = np.empty(count, np.int32)
    ranks[np.argsort(keys, kind="stable")] = np.arange(count)
    return ranks


def soft_weights(gains: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """What turns `gains`·symbol + noise into soft bits less 128: a log-likelihood ratio, capped."""
    power = np.maximum(np.abs(gains) ** 2, np.float32(1e-20))
    level = np.minimum(power * (SOFT_LEVEL / _THRESHOLD_SNR / noise), _SUREST_LEVEL)
    return (np.conj(gains) * (level / power / -_half_amplitude())).astype(np.complex64, copy=False)


def to_bytes(values: np.ndarray) -> np.ndarray:
    """Real soft bits around 0, as the decoder takes them."""
    return np.clip(values + 128, 0, 255).astype(np.uint8)
